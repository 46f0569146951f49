from datetime import datetime

import comtrade
import numpy as np
import pytest

from tieline_sim.recordings.comtrade.writer import Analog, encode_comtrade
from tieline_sim.recordings.playback import load_playback
from tieline_sim.recordings.reader import read_recording

from ..recorder import T_S, load

UNEVEN_S = T_S + 0.02 * T_S**2
COUNTS = np.round(load(UNEVEN_S, 500))


def write(path, counts, t_s=UNEVEN_S, rating=1.0):
    config, data = encode_comtrade(
        7 + t_s,
        [
            Analog(f"I{x}", x, "A", 1 / 500, row, rating)
            for x, row in zip("ABC", counts, strict=True)
        ],
        {f"Flag {n}": np.arange(len(T_S)) == n for n in range(17)},
        station="North,\nbay 2",
        nominal_hz=50,
        start=datetime(2024, 2, 13, 1, 2, 3),
        trigger_s=7.1,
    )
    path.write_bytes(config)
    path.with_suffix(".dat").write_bytes(data)
    return path


def test_the_comtrade_package_reads_it(tmp_path):
    counts = COUNTS.copy()
    counts[0, 5] = -32768
    record = comtrade.load(str(write(tmp_path / "trip.cfg", counts)))
    assert record.station_name == "North bay 2"
    assert record.trigger_time == pytest.approx(0.1)
    assert np.array(record.time) == pytest.approx(UNEVEN_S, abs=1e-6)
    assert np.array(record.analog) == pytest.approx(counts / 500, rel=1e-4)
    assert np.array_equal(record.status, np.eye(17, len(T_S)))


def test_it_replays_without_options(tmp_path):
    playback = load_playback(write(tmp_path / "trip.cfg", COUNTS))
    assert np.abs(playback(T_S)[0, :3] - load(T_S, 1)).max() < 0.003
    assert playback.warnings == ()


@pytest.mark.parametrize(
    ("t_s", "rate_hz"),
    [(T_S + 1e-4 * np.sin(np.pi * T_S / T_S[-1]), 1600), (T_S * 1.0001, 1600), (UNEVEN_S, 0)],
)
def test_a_rate_is_declared_where_the_step_is_even(tmp_path, t_s, rate_hz):
    record = comtrade.load(str(write(tmp_path / "trip.cfg", COUNTS, t_s)))
    assert record.cfg.sample_rates == [[pytest.approx(rate_hz, rel=1e-5), len(T_S)]]
    assert read_recording(tmp_path / "trip.cfg").t_s == pytest.approx(t_s, abs=1e-6)


@pytest.mark.parametrize(("rating", "side"), [(5, "S"), (1200, "P")])
def test_primary_values_are_flagged_as_primary(tmp_path, rating, side):
    record = comtrade.load(str(write(tmp_path / "trip.cfg", COUNTS, rating=rating)))
    assert record.cfg.analog_channels[0].pors == side
