import numpy as np
import pytest

from tieline_gateware.errors import BadInput
from tieline_sim.recordings.reader import read_recording

from ..recorder import RATE_HZ, T_S, write_comtrade

STAMPS = np.arange(480) * 625
WILD = np.where(np.arange(480) == 200, 9_000_000, STAMPS)


@pytest.fixture
def read(tmp_path):
    return lambda **how: read_recording(write_comtrade(tmp_path / "event.cfg", **how))


@pytest.mark.parametrize(
    "how",
    [
        {"stamps": [""] * 480},
        {"stamps": [0] * 480},
        {"stamps": [0xFFFF_FFFF] * 480, "kind": "BINARY"},
        {"stamps": STAMPS + 72_500},
        {"stamps": np.arange(480) * 624},
        {"stamps": STAMPS // 1000 * 1000},
        {"stamps": STAMPS // 10_000 * 10_000},
        {"stamps": STAMPS % 2**16},
        {"stamps": WILD},
        {"numbers": range(480)},
        {"numbers": [1] * 480},
        {"numbers": [""] * 480},
        {"rates": ()},
        {"rates": [(0, 480)]},
        {"rates": (), "stamps": STAMPS // 25, "time_multiplier": 25},
        {"rates": (), "stamps": STAMPS // 25, "time_multiplier": 25, "revision": "2000"},
        {"rates": (), "stamps": STAMPS * 1000, "start": "09/08/2019,15:51:00.000000000"},
        {"rates": (), "stamps": ["", *STAMPS[1:9], "", *STAMPS[10:]]},
        {"rates": [(RATE_HZ, 100), (RATE_HZ, 380)]},
    ],
)
def test_odd_stamps_give_the_same_times(read, how):
    recording = read(**how)
    assert recording.t_s == pytest.approx(T_S, abs=1e-7)
    assert recording.warnings == ()


def test_a_fractional_rate(read):
    t_s = np.arange(480) / 1601.2345
    assert read(t_s=t_s, rates=[(1601.2345, 480)]).t_s == pytest.approx(t_s, abs=1e-9)


def test_stamps_that_track_the_grid_are_kept_as_they_are(read):
    t_s = T_S + 0.01 * T_S**2
    assert read(t_s=t_s, rates=()).t_s == pytest.approx(t_s, abs=1e-6)


@pytest.mark.parametrize("rates_hz", [(3200, 800), (800, 3200)])
@pytest.mark.parametrize("steps_at_first_rate", [199, 200])
def test_the_stamps_settle_the_step_between_two_rates(read, rates_hz, steps_at_first_rate):
    steps_s = 1 / np.repeat(rates_hz, [steps_at_first_rate, 399 - steps_at_first_rate])
    t_s = np.append(0, np.cumsum(steps_s))
    recording = read(t_s=t_s, rates=list(zip(rates_hz, (200, 400), strict=True)))
    assert recording.t_s == pytest.approx(t_s, abs=2e-6)


@pytest.mark.parametrize("gap_ms", [0.625, 7.3, 2000])
def test_a_gap_that_the_rate_hides_is_followed_and_told(read, gap_ms):
    t_s = T_S + 1e-3 * gap_ms * (T_S > 0.1)
    recording = read(t_s=t_s)
    assert recording.t_s == pytest.approx(t_s, abs=1e-6)
    assert f"gap of {gap_ms} ms at 0.1000 s" in recording.warnings[0]


def test_stamps_alone_that_are_too_coarse_to_differ_are_evened(read):
    recording = read(stamps=STAMPS // 1000, time_multiplier=1000, rates=())
    assert recording.t_s == pytest.approx(T_S, abs=2e-5)
    assert "rounded to 1 ms" in recording.warnings[0]


def test_sample_numbers_show_lost_rows(read):
    kept = np.delete(np.arange(480), [100, 101])
    recording = read(t_s=T_S[kept], numbers=kept + 1, stamps=[""] * 478, rates=[(RATE_HZ, 480)])
    assert recording.t_s == pytest.approx(T_S[kept])


def test_stamps_at_another_pace_are_told_and_not_followed(read):
    recording = read(stamps=STAMPS * 10)
    assert recording.t_s == pytest.approx(T_S)
    assert "10 times the pace" in recording.warnings[0]


@pytest.mark.parametrize(
    ("stamps", "cause"),
    [([""] * 480, "neither a sample rate nor time stamps"), (WILD, "do not rise at sample 202")],
)
def test_no_rate_and_no_sound_stamps(read, stamps, cause):
    with pytest.raises(BadInput, match=cause):
        read(rates=(), stamps=stamps)
