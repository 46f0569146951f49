import comtrade
import numpy as np
import pytest

from tieline.report.waveforms import waveform_files
from tieline_sim.scenario import parse_scenario
from tieline_sim.simulation import simulate


def test_csv_and_comtrade_hold_the_primary_values_of_the_closed_loop(tmp_path):
    keys = {
        "duration_s": 0.5,
        "circuit": {"length_km": 20},
        "terminal": [{}, {"ct": {"class_volts": 50}}],
        "event": [{"kind": "fault", "at_s": 0.4, "phases": "b"}],
    }
    result = simulate(parse_scenario(keys), engine="fast")
    for name, content in waveform_files(result).items():
        (tmp_path / name).write_bytes(content)

    table = np.genfromtxt(tmp_path / "waveforms.csv", delimiter=",", names=True)
    assert " ".join(table.dtype.names[:8]) == "t_s t1_ia t1_ib t1_ic t1_va t1_vb t1_vc t2_ia"
    assert table["t1_ia"][:5000].std() == pytest.approx(1200, rel=0.01)
    assert table["t2_vc"][:5000].std() == pytest.approx(230e3 / np.sqrt(3), rel=0.01)
    assert table["t_s"][[0, -1]].tolist() == [0, 0.5]
    fault_amps = table["t1_ib"] + table["t2_ib"]  # the two ends are alike, but for terminal 2's CT
    assert fault_amps.max() == pytest.approx(2 * table["t2_ib"].max(), rel=0.2)

    record = comtrade.load(str(tmp_path / "terminal2.cfg"))
    assert np.array(record.time) == pytest.approx(table["t_s"], abs=1e-6)
    assert np.array(record.analog[1]) == pytest.approx(table["t2_ib"], abs=1)
    status = dict(zip(record.status_channel_ids, np.array(record.status), strict=True))
    [trip_s] = (trip.t_s for trip in result.trips if trip.terminal == 2)
    assert table["t_s"][status["TRIP B"].argmax()] == pytest.approx(trip_s, abs=21e-6)
    assert np.array_equal(status["OPEN B"] == 1, table["t2_ib"] == 0)
    assert status["OPEN B"][-1] and not status["OPEN A"].any()
