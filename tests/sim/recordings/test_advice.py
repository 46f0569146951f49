"""Advice is tried before it is given, and a disagreement is called by its right name."""

import numpy as np
import pytest

from tieline_sim.recordings.playback import load_playback
from tieline_sim.replay import plan_replay

from .recorder import T_S, counts_of, fault, load, through, write_comtrade, write_csv

NAMES = [f"{kind}{phase}{end}" for kind in "IV" for end in "12" for phase in "ABC"]


@pytest.fixture
def play(tmp_path):
    def play(*sets):
        values = np.vstack(sets)
        path = write_csv(tmp_path / "e.csv", T_S, values, NAMES[: len(values)])
        return load_playback(path, local="123", remote="456", base_amps=100)

    return play


def test_no_inversion_is_advised_that_would_trip_on_a_through_fault(play):
    charging, passing = load(T_S + 0.005, 40), fault(T_S, 0.15)
    assert play(charging + passing, charging - passing).warnings == ()


def test_an_inversion_is_advised_although_it_shows_an_internal_fault(play):
    (warning,) = play(load(T_S) + fault(T_S, 0.15), load(T_S) - fault(T_S, 0.15, 200)).warnings
    assert "try --invert-remote" in warning


def test_an_end_that_is_both_inverted_and_shifted_is_told_both(play):
    near, far = (load(t_s) + fault(t_s, 0.15) for t_s in (T_S, T_S + 0.004))
    (warning,) = play(near, far).warnings
    assert "--shift-ms 4.00, and try --invert-remote" in warning


@pytest.mark.parametrize("ends_with_volts", [1, 2])
def test_voltages_show_a_long_lines_charging_current_for_what_it_is(play, ends_with_volts):
    currents = through(load(T_S, 30)) + [*load(T_S + 0.005, 80)] * 2
    assert "--shift-ms" in play(currents).warnings[0]
    assert play(currents, *[load(T_S)] * ends_with_volts).warnings == ()


@pytest.mark.parametrize(("scale", "fault_amps"), [(2**-0.5, 0), (2**0.5, 500), (0.8, 500)])
def test_scales_that_differ_are_not_called_charging_current(play, scale, fault_amps):
    amps = load(T_S, 50) + fault(T_S, 0.15, fault_amps)
    playback = play(amps, -scale * amps)
    assert f"scales differ by {max(scale, 1 / scale):.2f}" in playback.warnings[0]
    assert playback.opening is None


@pytest.mark.parametrize(("phases", "amps"), [([1, 0, 0], 30), ([0, 1, 1], 300), ([1, 1, 1], 600)])
def test_a_fault_that_stands_as_the_record_opens_trips_within_the_record(play, phases, amps):
    standing = np.c_[phases] * load(T_S, amps)
    playback = play(load(T_S, 50) + standing, standing / 2 - load(T_S, 50))
    (warning,) = playback.warnings
    assert "already there" in warning
    trips = plan_replay(playback).run(engine="fast").trips
    assert {trip.phase for trip in trips} == {x for x, on in zip("abc", phases, strict=True) if on}
    assert min(trip.t_s for trip in trips) > 0


@pytest.mark.parametrize("factor", [0, -1])
def test_an_open_or_reversed_ct_is_no_standing_fault(play, factor):
    playback = play(load(T_S), -load(T_S) * np.c_[[1, factor, 1]])
    assert not any("already" in warning for warning in playback.warnings)


@pytest.mark.parametrize(
    ("ratio", "advice"),
    [("440,1,P", "--base-amps 2200"), ("50,1,P", "--base-amps 250"), ("50,5,P", "--base-amps")],
)
def test_a_rating_that_is_in_doubt_names_the_option(tmp_path, ratio, advice):
    path = write_comtrade(tmp_path / "e.cfg", counts_of(load(T_S)), ratio=ratio)
    assert advice in load_playback(path).warnings[0]
    assert load_playback(path, base_amps=400).warnings == ()


@pytest.mark.parametrize("column", [-1, -3])
def test_an_empty_column_of_voltage_is_told(tmp_path, column):
    values = np.vstack([through(load(T_S)), load(T_S), load(T_S)])
    values[column] = np.nan
    path = write_csv(tmp_path / "e.csv", T_S, values, NAMES)
    path.write_text(path.read_text().replace("nan", ""))
    playback = load_playback(path, local="123", remote="456", base_amps=100)
    assert f"left out: every value of channel {NAMES[column]}" in playback.warnings[0]
