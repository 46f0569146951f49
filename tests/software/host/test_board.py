"""Status, streaming, injection and who may do what, through the virtual board."""

import contextlib
import csv
import itertools
import typing

import pytest

from tieline.host import Board, Identity, Injection, Status
from tieline.host.connection import Refused
from tieline_gateware.errors import BadInput
from tieline_gateware.wire.protocol import HOST_TIMEOUT_S
from tieline_gateware.wire.registers import SETTINGS
from tieline_sim.scenario import parse_scenario


@pytest.mark.parametrize("kind", [Identity, Status])
def test_declared_types_are_those_of_the_registers(kind):
    reading = kind(kind.block.decode([0] * len(kind.block)))
    for name, declared in kind.__annotations__.items():
        assert type(getattr(reading, name)) is (typing.get_origin(declared) or declared)
    with pytest.raises(AttributeError, match="no register 'lock'"):
        _ = reading.lock


@pytest.mark.parametrize("transport", ["pty", "socket", "udp"])
def test_status(serve, tieline, transport):
    virtual = serve(sockets=transport == "socket")
    for port, ppm in zip(
        virtual.udp_ports if transport == "udp" else virtual.ports, (50, -50), strict=True
    ):
        status = tieline("status", "--port", port, "--json").json
        assert (status["locked"], status["armed"], status["alarms"]) == (True, True, [])
        assert status["source"] in ("currents", "stamps")
        assert status["measured_hz"] == pytest.approx(60 * (1 - ppm * 1e-6), abs=0.005)
        assert status["round_trip_ms"] == pytest.approx(10, abs=0.05)
        assert status["asymmetry_ms"] == pytest.approx(0, abs=0.02)
        assert status["ia_squared"] == pytest.approx(1, abs=0.02)
    assert "locked within" in tieline("status", "--port", port).out


def test_monitor_logs_an_outage_and_adds_to_its_log(serve, tieline, tmp_path, armed_line):
    outage = {"kind": "outage", "at_s": armed_line.now_s + 0.01, "duration_s": 9}
    port = serve(parse_scenario({"event": [outage]})).ports[0]
    command = "monitor", "--port", port, "--duration", 0.2, "--every", 2, "--out", tmp_path
    lines = tieline(*command).out.splitlines()
    summary = tieline(*command, "--json").json
    with (tmp_path / "monitor.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert "channel_down" in lines[-1]
    assert len(rows) == len(lines) + summary["readings"] >= 10
    assert (rows[-1]["alarms"], rows[-1]["armed"]) == ("channel_down", "0")
    for cell in (cell for row in rows for cell in row.values()):
        assert not cell or cell[0].isalnum() or float(cell) < 0  # nothing to take for a formula


def test_monitor_does_not_write_into_another_file(serve, tieline, tmp_path):
    (file := tmp_path / "thesis.csv").write_text("a,b\n1,2\n")
    outcome = tieline("monitor", "--port", serve().ports[0], "--csv", file, "--duration", 0.1)
    assert outcome.status == 2 and "not a status log" in outcome.err
    assert file.read_text() == "a,b\n1,2\n"


def test_the_network_writes_only_while_unlocked(serve, tieline):
    virtual = serve()
    with Board(virtual.udp_ports[0]) as board:
        before = board.settings()
        for write in (
            lambda: board.write_settings({"ground_pickup_pu": 1}),
            lambda: board.inject(Injection(60, ia_pu=5)),
            board.release,
            board.clear_targets,
            board.clear_recorder,
        ):
            with pytest.raises(Refused, match="unlock input"):
                write()
        assert board.settings() == before and not board.status().testing
    for command in ("inject", "bench", "peer"):
        outcome = tieline(command, "--port", virtual.udp_ports[0])
        assert outcome.status == 2 and "unlock input" in outcome.err

    with Board(serve(unlock=True).udp_ports[0]) as board:
        board.write_settings({"ground_pickup_pu": 1})
        with pytest.raises(BadInput, match="would cut this connection"):
            board.write_settings({"ip_address": "127.0.0.2"})
        assert board.settings() == before | {"ground_pickup_pu": 1}


def test_injection_blocks_the_pins_at_both_ends_and_times_out(serve):
    virtual = serve()
    with Board(virtual.ports[0]) as near, Board(virtual.ports[1]) as far:
        near.inject(Injection(60, 5, 5, 5))
        here = near.wait_until(lambda status: len(status.targets) == 3, 0.2)
        there = far.wait_until(lambda status: len(status.targets) == 3, 0.2)
        assert here.targets == there.targets == ["a", "b", "c"]
        near.inject(Injection(60, 5, 5, 5))  # as when a request is repeated
        assert near.status().trip_time_ms == here.trip_time_ms
        assert (here.testing, here.injecting) == (True, True)
        assert (there.testing, there.injecting) == (True, False)

        # A network that may not write keeps its own stream alive, but not the injection.
        with (
            Board(virtual.udp_ports[0]) as onlooker,
            contextlib.closing(onlooker.stream(3)) as stream,
        ):
            near.status()
            readings = list(itertools.islice(stream, 44))
        ended = next(status for status in readings if not status.injecting)
        assert ended.time_s - readings[0].time_s == pytest.approx(HOST_TIMEOUT_S, abs=0.1)
        for earlier, later in itertools.pairwise(readings):
            assert later.time_s - earlier.time_s == pytest.approx(3 / 60, abs=0.003)
        assert not far.wait_until(lambda status: not status.testing, 1).testing
        assert far.wait_until(lambda status: status.armed, 1).armed
    assert not virtual.tripped


def test_one_board_alone_carries_load_and_trips_on_a_fault(serve, tieline):
    virtual = serve()
    command = "inject", "--port", virtual.ports[0], "--mirror", "--duration", 0.15, "--json"
    load = tieline(*command, "--current", 2, "--clear").json
    assert load["armed"] and load["targets"] == [] and load["trip_time_ms"] is None
    assert load["ib_squared"] == pytest.approx(4, rel=0.01)

    fault = tieline(*command, "--current", 2, "--phases", "b", "--far-ratio", 1, "--clear").json
    assert fault["targets"] == ["b"] and 0 < fault["trip_time_ms"] < 0.7 / 60 * 1e3
    assert not tieline("status", "--port", virtual.ports[0], "--json").json["injecting"]
    assert not virtual.tripped


@pytest.mark.parametrize(
    ("option", "value", "cause"),
    [
        ("--current", "41", "ia_pu must be from -40 to 40"),
        ("--frequency", "nan", "frequency_hz must be from 40 to 70"),
        ("--phases", "x", "--phases"),
        ("--duration", "0", "--duration"),
    ],
)
def test_bad_injection_is_refused_before_the_port_is_opened(
    tieline, tmp_path, option, value, cause
):
    outcome = tieline("inject", "--port", tmp_path / "none", option, value)
    assert outcome.status == 2 and cause in outcome.err


@pytest.mark.parametrize("change", [{"ct_open_action": "restrain"}, {"ct_scale": 2.0}])
def test_a_board_of_the_first_release_is_not_given_what_it_cannot_hold(serve, change):
    with Board(serve().ports[0]) as board:
        board._settings_size = SETTINGS.size
        with pytest.raises(BadInput, match=f"cannot take that {next(iter(change))}"):
            board.write_settings(change)
