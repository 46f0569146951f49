import math
import re

import comtrade
import numpy as np
import pytest

from tieline.host import Board, Record, read_record
from tieline_gateware.formats import COUNTS_PER_PU_CURRENT
from tieline_sim.scenario import parse_scenario

from ...sim.recordings.recorder import fault, load

FAULT_PU = 5


@pytest.fixture
def faulted(serve, armed_line):
    """A virtual board on whose line phase b is about to fault."""
    keys = {"kind": "fault", "zone": "internal", "phases": "b", "current_pu": [FAULT_PU] * 2}
    event = keys | {"at_s": armed_line.now_s + 0.05, "duration_s": 0.2, "x_over_r": 2}
    return serve(parse_scenario({"event": [event]}))


def test_a_record_opens_in_comtrade_and_in_replay(faulted, tieline, tmp_path):
    port = "--port", faulted.ports[0]
    (earlier := tmp_path / "record-1.cfg").write_text("an earlier record")
    saved = tieline(
        "record", *port, "--wait", 1, "--base-amps", 5, "--out", tmp_path, "--json"
    ).json
    assert faulted.tripped == {1, 2}
    assert saved["cleared"] and earlier.read_text() == "an earlier record"
    status = tieline("status", *port, "--json").json
    assert (status["recorder"], status["targets"]) == ("waiting", [])

    record = comtrade.load(saved["cfg"])
    t_s, trip_s = np.array(record.time), record.trigger_time
    assert record.analog_channel_ids[:7] == ["IA", "IB", "IC", "VA", "VB", "VC", "T2 RMS A"]
    assert trip_s >= 10 / 60 and t_s[-1] - trip_s >= 20 / 60
    assert np.diff(t_s) == pytest.approx(1 / 60 / 64, abs=3e-6)
    tripping = np.array(record.status[record.status_channel_ids.index("TRIP B")])
    assert t_s[tripping.argmax()] == pytest.approx(trip_s, abs=1e-3)
    assert list(record.status[record.status_channel_ids.index("DIFFERENTIAL")]) == list(tripping)
    assert not any(record.status[record.status_channel_ids.index("TRIP A")])
    assert np.std(record.analog[1][:256]) == pytest.approx(5, rel=0.01)
    assert max(record.analog[1]) > (FAULT_PU - 1) * 5 * math.sqrt(2)

    replayed = tieline("replay", saved["cfg"], "--out", tmp_path / "replay", "--json")
    assert replayed.status == 0 and replayed.json["lock_s"] < 0


def test_a_record_stays_until_it_is_safely_written(faulted, tieline, tmp_path, monkeypatch):
    counts = np.zeros((2, 3), np.int16)
    brief = Record(1, 60, np.array([0, 1e-3]), 0.0, counts, counts, {})
    monkeypatch.setattr(
        "tieline.cli.record.read_records", lambda *_: [brief]
    )  # the real one is slow

    def full_disk(path, content):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("tieline.host.waveforms.write_atomically", full_disk)
        failed = tieline("record", "--port", faulted.ports[0], "--wait", 1, "--out", tmp_path)
    assert failed.status == 2 and "No space" in failed.err

    kept = tieline("record", "--port", faulted.ports[0], "--keep", "--out", tmp_path, "--json")
    locked = tieline("record", "--port", faulted.udp_ports[0], "--out", tmp_path, "--json")
    assert not kept.json["cleared"] and not locked.json["cleared"]
    assert "stays on the board" in locked.err
    status = tieline("status", "--port", faulted.ports[0], "--json").json
    assert status["recorder"] != "waiting" and status["targets"] == ["b"]


def test_there_is_no_record_before_a_trip(serve, tieline, tmp_path):
    port = serve().ports[0]
    assert tieline("record", "--port", port, "--out", tmp_path, "--json").json == {"cfg": None}
    assert not list(tmp_path.iterdir())
    with Board(port) as board:
        assert read_record(board) is None


@pytest.mark.parametrize("ratings", [(None, None), (5, 5), (1, 1), (600, 1200)])
def test_two_ends_records_replay_together_with_no_options(tieline, tmp_path, ratings):
    """The first end has half the CT ratio, and the second trips 22 samples later."""
    paths = []
    for end, ct_scale in enumerate((0.5, 1.0)):
        t_s = np.arange(1200) / 3200
        true_s = t_s + end * 22 / 3200
        pu = (1 - 2 * end) * load(true_s, 0.8) + fault(true_s, 0.2, 4 - 3 * end)
        counts = np.round(pu.T / ct_scale * COUNTS_PER_PU_CURRENT).astype(np.int16)
        record = Record(end + 1, 50, t_s, 0.22, counts, 0 * counts, {}, ct_scale=ct_scale)
        paths.append(tmp_path / f"{end}.cfg")
        record.save(paths[-1], ct_amps=ratings[end])
    paths[1].write_text(re.sub(r",\d\d:\d\d:", ",23:59:", paths[1].read_text()))  # saved later
    amps = (ratings[0] or 0.5) / 0.5 * 0.8
    assert np.std(comtrade.load(str(paths[0])).analog[1][:640]) == pytest.approx(amps, rel=0.01)

    found = tieline("replay", *paths, "--engine", "fast", "--out", tmp_path, "--json").json
    assert ({trip["phase"] for trip in found["trips"]}, found["alarms"]) == ({"a"}, [])
    assert found["replay"]["charging_pu"] < 0.01
