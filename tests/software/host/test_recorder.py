"""What the gateware keeps of several trips, as a host fetches it."""

from datetime import timedelta

import numpy as np
import pytest

from tieline.host import Board, read_records
from tieline.host.record import _decode_released
from tieline.verify.rows.conditions import fault, scenario
from tieline.verify.rows.time import set_true_time
from tieline_gateware.wire.registers import RECORD_ADDRESS
from tieline_sim.plant.station_clock import RUN_BEGINS
from tieline_sim.scenario import parse_scenario
from tieline_sim.simulation import Simulation

SAMPLE_S = 1 / 60 / 64


def faults(*times_s, phases="abc"):
    return [
        fault("internal", phases[k % len(phases)], at_s, [6, 4], duration_s=0.06, x_over_r=0)
        for k, at_s in enumerate(times_s)
    ]


@pytest.fixture(scope="module")
def reclosed():
    """The smallest build, after a second trip that comes just as the first record ends."""
    line = Simulation(scenario(2, *faults(1.2, 1.55)), engine="fast", record=False)
    line.advance(0.6)
    set_true_time(line, 1)
    line.advance(1.2)
    return line


def test_the_smallest_build_has_the_reclose_too(serve, reclosed):
    with Board(serve(line=reclosed.fork()).ports[0]) as board:
        status, (first, second) = board.status(), read_records(board)
        released_words = np.array(board.connection.read(RECORD_ADDRESS, 8192), "<u4")
        released = _decode_released(released_words, status, board.settings())
    assert (status.records, status.record_room, status.alarms) == (2, 2, ["recorder_full"])
    assert (len(first.t_s), len(second.t_s)) == (2048, 256)
    for record, phase, at_s, cycles in (
        (first, "A", 1.2, (10.4, 21)),
        (second, "B", 1.55, (5.4, 10)),
    ):
        start_s = (record.start - RUN_BEGINS).total_seconds()
        assert record.time_origin == "host" and record.element == "differential"
        assert (
            record.trip_s * 60 > cycles[0]
            and (record.t_s[-1] - record.trip_s) * 60 > cycles[1] - 0.01
        )
        assert 0 < start_s + record.trip_s - at_s < 0.02
        assert record.t_s[record.flags[f"TRIP {phase}"].argmax()] == record.trip_s
        assert record.flags[f"PICKUP {phase}"].any() and not record.flags["TRIP C"].any()

        # Phase c carries only load, so the far end's current is this end's, reversed.
        waves = (
            np.sqrt(2) * record.far_phasors_pu[2][:, 2] * np.exp(120j * np.pi * record.t_s)
        ).real
        assert np.isnan(waves).mean() < 0.1
        assert np.nanmax(abs(waves + record.currents_pu[:, 2])) < 0.08
        assert np.nanmax(abs(record.far_phasors_pu[2][:, "AB".index(phase)])) > 2.9

    assert (released.current_counts == first.current_counts).all()
    assert released.t_s == pytest.approx(first.t_s, abs=60e-6)  # by the crystal, 100 ppm fast
    assert np.diff(released.t_s) == pytest.approx(np.diff(first.t_s), abs=1e-6)
    assert all((flag == first.flags[name]).all() for name, flag in released.flags.items())


def test_two_ends_records_line_up_and_need_no_options(serve, reclosed, tieline, tmp_path):
    ends = [
        tieline("record", "--port", port, "--out", tmp_path / str(end), "--json").json["records"]
        for end, port in enumerate(serve(line=reclosed.fork()).ports)
    ]
    for near, far in zip(*ends, strict=True):
        apart = np.datetime64(near["start"][:-6]) - np.datetime64(far["start"][:-6])
        samples = apart.item() / timedelta(seconds=SAMPLE_S)
        assert samples == pytest.approx(round(samples), abs=0.05)
        files = near["cfg"], far["cfg"], "--out", tmp_path, "--json"
        replayed = tieline("replay", *files, "--engine", "fast").json
        [found] = tieline("analyse", *files).json["faults"][:1]
        assert {trip["phase"] for trip in replayed["trips"]} >= {found["phases"]} != {"c"}
        assert found["zone"] == "internal" and "phases_rolled" not in str(replayed["alarms"])


def test_eight_records_outlast_a_restart_and_a_ninth_trip_spoils_none(serve, armed_line):
    times_s = armed_line.now_s + 0.3 + 0.35 * np.arange(9)
    line = armed_line.fork(parse_scenario({"event": faults(*times_s.tolist())}))
    line.advance(3.4)
    with Board(serve(line=line).ports[0]) as board:
        board.write_settings({"nominal_hz": 50})
        records = read_records(board)
        assert "recorder_full" in board.status().alarms
        board.clear_recorder(seen=7)
        assert board.status().records == 8
        board.clear_recorder(seen=8)
        assert "recorder_full" not in board.wait(0.01).alarms and read_records(board) == []
    tripped = [next(x for x in "ABC" if r.flags[f"TRIP {x}"][r.t_s == r.trip_s]) for r in records]
    assert "".join(tripped) == "ABCABCAB"
    trips = [record.start + timedelta(seconds=record.trip_s) for record in records]
    assert [(t - trips[0]).total_seconds() for t in trips] == pytest.approx(
        times_s[:8] - times_s[0], abs=0.01
    )
