"""The first promise: a program written against a release keeps working."""

import importlib
import inspect
import json
from pathlib import Path

import pytest

from tieline_gateware.wire.frames import FRAME_BYTES, SYNC_FRAME, decode, encode
from tieline_gateware.wire.protocol import Command
from tieline_gateware.wire.registers import SETTINGS, STATUS
from tieline_sim.scenario import parse_scenario
from tieline_sim.simulation import Simulation
from tieline_sim.station import replies

from ..sim.recordings.recorder import write_comtrade
from . import surface

RELEASE = Path(__file__).parent / "5234245"


def released(part):
    return json.loads((RELEASE / f"{part}.json").read_text())


def example(name):
    program = (RELEASE / "examples" / f"{name}.txt").read_text(encoding="utf-8")
    return program, {"__name__": "example"}


def takes_the_same_calls(old, new):
    def bare(parameters):
        return [parameter.strip("*=") for parameter in parameters]

    in_order = bare(p for p in old if not p.startswith("*"))
    return (
        bare(p for p in new if not p.startswith("*"))[: len(in_order)] == in_order
        and set(bare(old)) <= set(bare(new))
        and set(bare(p for p in new if p[-1] != "=")) <= set(bare(p for p in old if p[-1] != "="))
    )


def test_every_module_imports_and_offers_what_it_did():
    broken = []
    for module_name, names in released("python").items():
        module = importlib.import_module(module_name)
        for name, old in names.items():
            owner, _, member = name.partition(".")
            thing = getattr(module, owner)
            new = surface.parameters(inspect.getattr_static(thing, member) if member else thing)
            if old is not None and not takes_the_same_calls(old, new):
                broken.append((module_name, name, old, new))
    assert not broken


def test_every_command_keeps_its_flags():
    now = surface.flags()
    for command, flags in released("flags").items():
        assert set(flags) <= set(now[command]), command


def test_every_register_keeps_its_address_and_meaning():
    for block, registers in released("registers").items():
        now = surface.registers(surface.wire(block))
        for name, old in registers.items():
            new = now[name]
            for key in ("address", "default", "scale"):
                assert new[key] == old[key], name
            assert new["values"][: len(old["values"])] == old["values"], name
            if old["limits"]:
                assert new["limits"][0] <= old["limits"][0] <= old["limits"][1] <= new["limits"][1]


def test_every_code_and_field_keeps_its_place():
    for name, members in released("codes").items():
        assert members.items() <= {m.name: m.value for m in surface.wire(name)}.items()
    for name, fields in released("layouts").items():
        assert surface.fields(surface.wire(name)) == fields


def test_a_terminal_takes_the_releases_sync_frames_as_its_peers():
    frames = [bytes.fromhex(text) for text in released("stored/frames")["sync"]]
    assert all(encode(decode(frame)) == frame for frame in frames)
    assert {SYNC_FRAME.from_bits(decode(frame)).note_is_digest for frame in frames} == {0, 1}

    alone = Simulation(parse_scenario({"terminal": [{}, {"start_s": 9}]}))
    alone.advance(0.05)
    for place, frame in enumerate(frames):
        alone.inject(2, 1, frame, 0.05 + place / 960)
    alone.advance(0.015)
    status = alone.read_block(1, STATUS)
    assert (status["frames_good"], status["frames_mismatched"]) == (len(frames), 0)


def test_a_terminal_takes_the_releases_host_frames():
    simulation = Simulation(parse_scenario({}))
    simulation.advance(0.05)
    host, before = simulation.terminals[0].host, simulation.read_block(1, SETTINGS)
    for text in released("stored/frames")["write_pickup"]:
        host.send(bytes.fromhex(text))
        simulation.advance(0.003)
        answer = host.receive()
        assert len(answer) == FRAME_BYTES and replies(answer)[0].command != Command.REFUSED
    assert simulation.read_block(1, SETTINGS) == before | {"pickup_pu": 0.25}


@pytest.mark.parametrize("output", sorted(RELEASE.glob("examples/*.out")), ids=lambda p: p.stem)
def test_a_cores_example_prints_what_it_did(output, capsys):
    exec(*example(output.stem))
    assert capsys.readouterr().out == output.read_text(encoding="utf-8")


def test_the_simulators_example(capsys):
    exec(*example("scenarios-1"))
    small, large = capsys.readouterr().out.splitlines()
    assert small == "0.2 []" and large.startswith("2.0 [Trip(terminal=")


def test_the_replay_example(tmp_path, monkeypatch, capsys):
    write_comtrade(tmp_path / "fault.cfg")
    monkeypatch.chdir(tmp_path)
    exec(*example("scenarios-2"))
    assert capsys.readouterr().out == "() []\n"
