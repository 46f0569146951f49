import re

import numpy as np
import pytest

from tieline_gateware.errors import BadInput
from tieline_sim.recordings.playback import load_playback

from .recorder import T_S, counts_of, fault, load, through, write_comtrade, write_csv

BOTH_ENDS = {"local": ["1", "2", "3"], "remote": ["4", "5", "6"]}
INSIDE_S = np.linspace(0.03, 0.27, 500)


@pytest.fixture
def play(tmp_path):
    def play(currents, t_s=T_S, **options):
        ends = BOTH_ENDS if len(currents) == 6 else {}
        path = write_csv(tmp_path / "event.csv", t_s, currents)
        return load_playback(path, **{"base_amps": 100, **ends, **options})

    return play


def assert_load(playback, t_s=INSIDE_S, error_pu=0.003):
    inputs = playback(t_s)
    assert np.abs(inputs[:, :3].reshape(6, -1) - through(load(t_s, 1))).max() < error_pu
    assert not inputs[:, 3:].any()


def external_fault(t_s):
    return load(t_s) + fault(t_s, 0.15)


def test_one_end_flows_through_and_its_time_starts_at_zero(play):
    playback = play(load(T_S), T_S - 0.1)
    assert_load(playback, np.linspace(-2, 0.5, 999))
    assert playback.span == pytest.approx((0, T_S[-1]))
    assert "taken to flow through" in playback.notes[1]
    assert playback.warnings == ()


@pytest.mark.parametrize(("hz", "nominal_hz"), [(45, 50), (52, 50), (57, 60), (65, 60)])
@pytest.mark.parametrize(("order", "rotation"), [(1, "abc"), (-1, "acb")])
@pytest.mark.parametrize("dead_until_s", [0, 0.1])
def test_frequency_and_rotation_are_found(play, hz, nominal_hz, order, rotation, dead_until_s):
    playback = play(load(T_S, 100, hz, order) * (dead_until_s <= T_S))
    assert (playback.nominal_hz, playback.phase_rotation) == (nominal_hz, rotation)


@pytest.mark.parametrize("hz", [50, 60])
def test_a_dead_line_has_the_declared_frequency(tmp_path, hz):
    playback = load_playback(write_comtrade(tmp_path / "dead.cfg", counts_of(load(T_S, 0)), hz=hz))
    assert playback.nominal_hz == hz
    assert "no steady wave" in playback.warnings[-1]


@pytest.mark.parametrize(
    ("unit", "multiplier"), [("kA", 1e-4), ("mA", 100), ("", 0.1), ("кА", 1e-4)]
)
def test_units_are_converted_and_the_ct_rating_is_the_base(tmp_path, unit, multiplier):
    path = write_comtrade(tmp_path / "e.cfg", unit=unit, multiplier=multiplier, encoding="cp866")
    assert_load(load_playback(path))


def test_a_csv_may_give_its_unit_and_round_its_times(tmp_path):
    names = ["IA (kA)", "IB [kA]", "ic_ka"]
    path = write_csv(tmp_path / "e.csv", T_S, load(T_S, 10), names, decimals=4)
    assert_load(load_playback(path, base_amps=10_000))


def test_skew_is_taken_out(tmp_path):
    skews_us = (0, 200, 400)
    currents = np.array([load(T_S + 1e-6 * skew)[n] for n, skew in enumerate(skews_us)])
    assert_load(
        load_playback(write_comtrade(tmp_path / "e.cfg", counts_of(currents), skews_us=skews_us))
    )


def test_a_window_keeps_the_recordings_times(play):
    playback = play(load(T_S) + fault(T_S, 0.25), window_s=(0.1, 0.2))
    assert playback.span == (0.1, 0.2)
    assert_load(playback)


def test_a_slow_segment_is_left_out_and_told(play):
    t_s = np.r_[T_S, 0.3 + np.arange(1, 11) / 10, 1.4 + T_S, 1.8 + np.arange(9) / 10]
    slow = (np.diff(t_s, prepend=0) > 0.05) & (np.diff(t_s, append=9) > 0.05)
    playback = play(np.where(slow, 100, load(t_s)), t_s)
    assert playback.span == pytest.approx((0, 1.4 + T_S[-1]))
    assert_load(playback, np.linspace(0, 1.7, 999))
    assert ["10 samples a second are too slow" in text for text in playback.warnings] == [True] * 2


def test_a_long_gap_ends_the_replay_and_names_the_window_for_the_rest(play):
    t_s = np.r_[T_S, 60 + T_S]
    playback = play(load(t_s), t_s)
    assert playback.span.to_s == pytest.approx(T_S[-1])
    assert "--window 60.0000,60.2994" in playback.warnings[0]


def test_values_missing_at_one_end_during_a_through_fault_make_no_differential(play):
    currents = through(external_fault(T_S))
    currents[3, 230:300] = np.nan
    playback = play(currents)
    assert np.abs(playback(INSIDE_S).sum(axis=0)).max() < 0.01
    assert "70 missing values" in playback.warnings[0]


def test_currents_beyond_the_range_suggest_a_base_that_holds_them(play):
    (warning,) = play(external_fault(T_S), base_amps=5).warnings
    base_amps = float(re.search(r"--base-amps (\S+)", warning)[1])
    assert play(external_fault(T_S), base_amps=base_amps).warnings == ()
    assert play(external_fault(T_S), base_amps=0.9 * base_amps).warnings


def test_an_inverted_remote_is_told_and_mended(play):
    currents = np.vstack([load(T_S)] * 2)
    assert "try --invert-remote" in play(currents).warnings[0]
    assert_load(play(currents, invert_remote=True))
    assert "leave out" in play(through(load(T_S)), invert_remote=True).warnings[0]


@pytest.mark.parametrize("early_ms", [0.8, -3.0, 20.0, -44.5])
def test_a_shifted_remote_is_told_with_the_shift_that_mends_it(play, early_ms):
    currents = np.vstack([external_fault(T_S), -external_fault(T_S + 1e-3 * early_ms)])
    (warning,) = play(currents).warnings
    shift_ms = float(re.search(r"--shift-ms (\S+)", warning)[1])
    assert shift_ms == pytest.approx(early_ms, abs=0.011)
    assert np.abs(play(currents, shift_ms=shift_ms)(INSIDE_S).sum(axis=0)).max() < 0.05


@pytest.mark.parametrize(
    ("remote", "warning"),
    [(-load(T_S, order=-1), "opposite phase rotations"), (-load(T_S, 30), "CT ratios")],
)
def test_other_remotes_that_cannot_be_right(play, remote, warning):
    assert warning in play(np.vstack([load(T_S), remote])).warnings[0]


def test_an_internal_fault_with_a_weak_end_is_no_cause_for_a_warning(play):
    weak_end = fault(T_S, 0.15, 40) - load(T_S)
    assert play(np.vstack([load(T_S) + fault(T_S, 0.15, 2000), weak_end])).warnings == ()


@pytest.mark.parametrize(
    ("late_s", "start", "shift_ms", "note"),
    [
        (0.013, "15:51:00.000000", 13, "Remote currents"),
        (0.013, "15:51:07.000000", 13, "Remote currents"),
        (0.013, "15:51:00.013000", None, "aligned by their start times: --shift-ms 13."),
        (0.0, "15:51:00.004000", None, "aligned by their first samples"),
        (0.0, "16:51:00.000000", None, "aligned by their first samples"),
    ],
)
def test_a_second_file_with_its_own_rate_ratio_and_clock(tmp_path, late_s, start, shift_ms, note):
    t_s = np.arange(300) / 1000
    far = write_comtrade(
        tmp_path / "far.cfg",
        counts_of(-load(t_s + late_s)),
        t_s=t_s,
        rates=[(1000, 300)],
        multiplier=0.0005,
        ratio="200,1,S",
        start=f"09/08/2019,{start}",
    )
    playback = load_playback(write_comtrade(tmp_path / "near.cfg"), far, shift_ms=shift_ms)
    assert_load(playback)
    assert note in playback.notes[-1]


@pytest.mark.parametrize(
    ("t_s", "options", "cause"),
    [
        (T_S[:40], {}, "under two cycles"),
        (T_S[:60], {}, "under two cycles"),
        (T_S * 100, {}, "16 samples a second are too slow"),
        (np.arange(121_000) / 200, {}, "over the limit of 600 s"),
        (T_S, {"base_amps": None}, "no CT rating.*--base-amps"),
        (T_S, {"base_amps": 0}, "--base-amps must be more than 0"),
        (T_S, {"base_amps": np.nan}, "--base-amps must be more than 0"),
        (T_S, {"invert_remote": True}, "need remote currents"),
        (T_S, {"window_s": (0.2, 0.1)}, "must run forward"),
        (T_S, {"window_s": (1, 2)}, "outside the recording"),
        (T_S, {"window_s": (0.1, 0.11)}, "under two cycles"),
        (T_S, {"remote": ["1", "2", "3"], "local": ["1", "2", "3"], "shift_ms": 900}, "overlap"),
    ],
)
def test_refusals(play, t_s, options, cause):
    with pytest.raises(BadInput, match=cause):
        play(load(t_s), t_s, **options)


def test_voltages_alone_are_refused(tmp_path):
    with pytest.raises(BadInput, match="has no currents"):
        load_playback(write_comtrade(tmp_path / "e.cfg", unit="kV"), local=["1", "2", "3"])
