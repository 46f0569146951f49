"""Merging units on a real interface, and relays for them in a network of their own."""

import contextlib
import gc
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NoReturn

import tomli_w
from open61850.ethernet import ETHERTYPE_GOOSE

from tieline_gateware.errors import BadInput, Unavailable
from tieline_sim.scenario import DERIVED_SETTINGS, Scenario

from ..files import write_atomically
from . import sockets
from .merging_units import MergingUnits, bases

_STEP_S = 1e-3
#: Relays that share a computer with their merging units must allow for waiting their turn.
_SHARED_DELAY_MS = 10.0
_TIELINE = [sys.executable, "-c", "import sys, tieline.cli; sys.exit(tieline.cli.main())"]


def play(
    make_units: Callable[[float], MergingUnits],
    interface: str,
    seconds: float,
    watch: Callable[[MergingUnits], None],
) -> MergingUnits:
    """Publish until the scenario is so old. The counts are 0 at this computer's seconds."""
    with sockets.raw_socket(interface, ETHERTYPE_GOOSE) as opened:
        make_units(0.0)  # which may have to compile the circuit's solver
        gc.freeze()
        now_s, unix_s = sockets.clocks()
        origin_s = now_s - unix_s % 1
        units = make_units(now_s - origin_s)
        while units.is_waiting or units.played_s < seconds:
            now_s, unix_s = sockets.clocks()
            for frame, at_s, _ in sockets.received(opened, unix_s - now_s):
                units.hear_goose(frame, at_s - origin_s)
            for frame in units.frames(now_s - origin_s):
                sockets.send(opened, frame)
            watch(units)
            time.sleep(max(0.0, now_s + _STEP_S - time.monotonic()))
    return units


def rerun_in_own_network(arguments: Sequence[str]) -> NoReturn:
    """Become `tieline` with these arguments, where there is no interface but a new loopback."""
    path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/sbin"])
    unshare, ip = (shutil.which(name, path=path) for name in ("unshare", "ip"))
    if not (unshare and ip):
        raise Unavailable("this needs Linux's unshare and ip, from util-linux and iproute2")
    command = [unshare, "-rn", "sh", "-c", '"$0" link set lo up && exec "$@"', ip]
    trial = subprocess.run([*command, "true"], capture_output=True, text=True, check=False)
    if trial.returncode:
        raise Unavailable(
            f"this system lets no user make a network namespace ({trial.stderr.strip()}); use sudo"
        )
    os.execv(unshare, [*command, *_TIELINE, *arguments])


def write_stations(
    scenario: Scenario, sv_ids: Sequence[str], rate: int, interface: str, folder: Path
) -> list[Path]:
    """A station file for each end. The streams take the place of its clock and its links."""
    if len(scenario.terminals) != 2:
        raise BadInput("a station has one link, so relays can be started only for two terminals")
    amps, volts = bases(scenario)
    paths = []
    for number, sv_id in enumerate(sv_ids, 1):
        own = scenario.settings_of(number)
        settings = {k: v for k, v in own.items() if k not in (*DERIVED_SETTINGS, "time_source")}
        stream = {"sv_id": sv_id, "rate": rate, "base_amps": amps, "base_volts": volts}
        stream |= {"delay_ms": _SHARED_DELAY_MS}
        content = {
            "settings": {"terminal_id": number, **settings},
            "sampled_values": {"interface": interface, **stream},
            "goose": {"interface": interface, "ied": f"END{number}", "appid": number},
            "link": {"listen": f"127.0.0.1:{8790 + number}", "peer": f"127.0.0.1:{8793 - number}"},
        }
        paths.append(folder / f"station{number}.toml")
        write_atomically(paths[-1], tomli_w.dumps(content), private="link_key" in settings)
    return paths


@contextlib.contextmanager
def serving(stations: Sequence[Path]) -> Iterator[None]:
    """Run `tieline serve` on each file. Their logs go to standard error."""
    with contextlib.ExitStack() as stack:
        for path in stations:
            command = [*_TIELINE, "serve", str(path), "--json"]
            relay = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
            stack.callback(relay.terminate)
            if not (relay.stdout and relay.stdout.readline()):
                raise Unavailable(f"the relay of {path} did not start")
        yield
