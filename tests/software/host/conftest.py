import contextlib
import json
import threading
from typing import NamedTuple

import pytest

from tieline.cli import main
from tieline.host.virtual import VirtualBoard, start_simulation
from tieline_sim.scenario import Scenario


class WatchedBoard(VirtualBoard):
    """Notes the terminals whose trip pins were ever high. No pulse is as short as a step."""

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.tripped = set()

    def step(self):
        super().step()
        self.tripped |= {t.number for t in self.simulation.terminals if t.pins.trip}


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture(scope="session")
def armed_line():
    return start_simulation(Scenario(), engine="fast")


@pytest.fixture
def serve(armed_line):
    """Starts virtual boards whose terminals are already armed, and stops them after the test."""
    with contextlib.ExitStack() as stack:

        def start(scenario=None, line=None, **options):
            board = stack.enter_context(WatchedBoard(line or armed_line.fork(scenario), **options))
            stop = threading.Event()
            server = threading.Thread(target=board.serve, args=[stop])
            server.start()
            stack.callback(server.join)
            stack.callback(stop.set)
            return board

        yield start


@pytest.fixture
def tieline(capsys):
    def run(*arguments):
        return Outcome(main([str(argument) for argument in arguments]), *capsys.readouterr())

    return run
