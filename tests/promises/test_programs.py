"""The first promise: a program written against a release keeps working."""

import importlib
import inspect
import shutil

from tieline.host import load_key
from tieline_gateware.wire.frames import FRAME_BYTES, SYNC_FRAME, decode, encode
from tieline_gateware.wire.protocol import DATA_WORDS, Command
from tieline_gateware.wire.registers import SETTINGS, STATUS
from tieline_gateware.wire.seal import Seal, first_serial
from tieline_sim.scenario import built_in_scenarios, parse_scenario
from tieline_sim.simulation import Simulation
from tieline_sim.station import replies, request

from ..sim.recordings.recorder import write_comtrade
from . import surface
from .releases import content, each, example


def takes_the_same_calls(old, new):
    def bare(parameters):
        return [parameter.strip("*=") for parameter in parameters]

    in_order = bare(p for p in old if not p.startswith("*"))
    return (
        bare(p for p in new if not p.startswith("*"))[: len(in_order)] == in_order
        and set(bare(old)) <= set(bare(new))
        and set(bare(p for p in new if p[-1] != "=")) <= set(bare(p for p in old if p[-1] != "="))
    )


@each("python.json")
def test_every_module_imports_and_offers_what_it_did(path):
    broken = []
    for module_name, names in content(path).items():
        module = importlib.import_module(module_name)
        for name, old in names.items():
            owner, _, member = name.partition(".")
            thing = getattr(module, owner)
            new = surface.parameters(inspect.getattr_static(thing, member) if member else thing)
            if old is not None and not takes_the_same_calls(old, new):
                broken.append((module_name, name, old, new))
    assert not broken


@each("flags.json")
def test_every_command_keeps_its_flags(path):
    now = surface.flags()
    for command, flags in content(path).items():
        assert set(flags) <= set(now[command]), command


@each("registers.json")
def test_every_register_keeps_its_address_and_meaning(path):
    for block, registers in content(path).items():
        now = surface.registers(surface.wire(block))
        for name, old in registers.items():
            new = now[name]
            for key in ("address", "default", "scale"):
                assert new[key] == old[key], name
            assert new["values"][: len(old["values"])] == old["values"], name
            if old["limits"]:
                assert new["limits"][0] <= old["limits"][0] <= old["limits"][1] <= new["limits"][1]


@each("codes.json")
def test_every_code_keeps_its_value(path):
    for name, members in content(path).items():
        assert members.items() <= {m.name: m.value for m in surface.wire(name)}.items()


@each("layouts.json")
def test_every_field_keeps_its_place(path):
    for name, fields in content(path).items():
        assert fields.items() <= surface.fields(surface.wire(name)).items(), name


@each("places.json")
def test_the_staging_block_the_record_and_the_log_keep_their_places(path):
    assert {name: surface.wire(name) for name in content(path)} == content(path)


@each("built_in.json")
def test_every_built_in_scenario_keeps_its_name(path):
    assert content(path).keys() <= built_in_scenarios().keys()


@each("stored/frames.json")
def test_a_terminal_takes_the_releases_sync_frames_as_its_peers(path):
    frames = [bytes.fromhex(text) for text in content(path)["sync"]]
    assert all(encode(decode(frame)) == frame for frame in frames)
    assert {SYNC_FRAME.from_bits(decode(frame)).note_is_digest for frame in frames} == {0, 1}

    alone = Simulation(parse_scenario({"terminal": [{}, {"start_s": 9}]}))
    alone.advance(0.05)
    for place, frame in enumerate(frames):
        alone.inject(2, 1, frame, 0.05 + place / 960)
    alone.advance(0.015)
    status = alone.read_block(1, STATUS)
    assert (status["frames_good"], status["frames_mismatched"]) == (len(frames), 0)


@each("stored/frames.json")
def test_a_terminal_takes_the_releases_host_frames(path):
    simulation = Simulation(parse_scenario({}))
    simulation.advance(0.05)
    host, before = simulation.terminals[0].host, simulation.read_block(1, SETTINGS)
    for text in content(path)["write_pickup"]:
        host.send(bytes.fromhex(text))
        simulation.advance(0.003)
        answer = host.receive()
        assert len(answer) == FRAME_BYTES and replies(answer)[0].command != Command.REFUSED
    assert simulation.read_block(1, SETTINGS) == before | {"pickup_pu": 0.25}


@each("stored/sealed.json")
def test_the_releases_sealed_frames_open_and_are_made_alike(path):
    key, frames = bytes.fromhex(load_key(path.with_name("line.key"))), content(path)
    far = Seal(key, 2, 1, first_serial(2) + 500)
    opened = [far.open(bytes.fromhex(text))[1] for text in frames["sealed"]]
    assert [frame and frame.hex() for frame in opened] == frames["opened"]
    assert Seal(key, 1, 2, first_serial(2)).close(opened[-1]).hex() == frames["sealed"][0]


@each("places.json")
def test_a_released_host_finds_a_trip_in_the_status_and_the_event_log(path):
    """The terminal is read at its pins, by the release's own addresses and layouts alone."""
    blocks, layouts = (content(path.with_stem(part)) for part in ("registers", "layouts"))
    fault = {"kind": "fault", "at_s": 0.5, "phases": "b", "current_pu": [4, 4]}
    simulation = Simulation(parse_scenario({"event": [fault]}), engine="fast")
    simulation.advance(0.55)

    def read(address):
        simulation.terminals[0].host.send(request(Command.READ, address, [0]))
        simulation.advance(0.003)
        [reply] = replies(simulation.terminals[0].host.receive())
        return sum(reply.data[k] << 32 * k for k in range(DATA_WORDS))

    def register(block, name):
        return read(blocks[block][name]["address"]) % 2**32

    def fields(layout, bits):
        return {name: (bits >> at) % 2**width for name, (at, width, _) in layouts[layout].items()}

    for name, released in blocks["STATUS"].items():
        low, high = released["limits"] or (0, 2**32)
        assert low <= register("STATUS", name) <= high, name
    tripped = {"locked": 1, "armed": 1, "alarms": 0, "tripping": 0b010, "element": 1}
    assert {name: register("STATUS", name) for name in tripped} == tripped

    entry_words = sum(width for _, width, _ in layouts["EVENT_ENTRY"].values()) // 32
    addresses = range(0, register("MEMORY", "event_count") * entry_words, entry_words)
    entries = [fields("EVENT_ENTRY", read(content(path)["LOG_ADDRESS"] + k)) for k in addresses]
    trip = next(e for e in entries if tripped.items() <= fields("EVENT_STATE", e["state"]).items())
    assert abs(trip["at"] - register("STATUS", "tripped_at")) < 300_000  # a millisecond


@each("examples/*.out")
def test_a_cores_example_prints_what_it_did(path, capsys):
    exec(*example(path.with_suffix(".txt")))
    assert capsys.readouterr().out == path.read_text(encoding="utf-8")


@each("examples/scenarios-1.txt")
def test_the_simulators_example(path, capsys):
    exec(*example(path))
    small, large = capsys.readouterr().out.splitlines()
    assert small == "0.2 []" and large.startswith("2.0 [Trip(terminal=")


@each("examples/scenarios-2.txt", "examples/replay-1.txt")
def test_the_replay_example(path, tmp_path, monkeypatch, capsys):
    write_comtrade(tmp_path / "fault.cfg")
    monkeypatch.chdir(tmp_path)
    exec(*example(path))
    assert capsys.readouterr().out == "() []\n"


@each("examples/circuit-1.txt")
def test_the_circuits_example(path, capsys):
    exec(*example(path))
    first, second, move, *_ = capsys.readouterr().out.splitlines()
    assert " s [" in first and " s [" in second and move.startswith("PoleMove(")


@each("examples/guide-1.txt")
def test_the_guides_example(path, tmp_path, monkeypatch, capsys):
    shutil.copy(path.parents[1] / "scenarios" / "guide-1.toml", tmp_path / "line.toml")
    monkeypatch.chdir(tmp_path)
    exec(*example(path))
    assert 0.05 < float(capsys.readouterr().out.split()[0]) < 0.08
