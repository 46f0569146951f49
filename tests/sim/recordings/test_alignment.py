"""Charging current turns the ends against each other, and is never taken for a time shift."""

import re

import numpy as np
import pytest

from tieline_sim.recordings.playback import load_playback

from .recorder import T_S, counts_of, fault, load, through, write_comtrade, write_csv

#: The fault's current at each end, and whether the far breaker opens 60 ms into it.
EVENTS = {
    "none": (0, 0, False),
    "external": (600, -600, False),
    "internal": (900, 300, False),
    "one-ended": (900, 0, True),
}


def line(end, t_s, load_amps, charging_amps, event):
    *infeeds, opens = EVENTS[event]
    amps = (1 - 2 * end) * load(t_s, load_amps) + load(t_s + 0.005, charging_amps / 2)
    amps += fault(t_s, 0.15 + 0.0008 * end * (event == "internal"), infeeds[end])
    return amps * (t_s < 0.21) if end and opens else amps


def played(tmp_path, early_s, *how):
    amps = np.vstack([line(0, T_S, *how), line(1, T_S + early_s, *how)])
    path = write_csv(tmp_path / "e.csv", T_S, amps)
    return load_playback(path, local="123", remote="456", base_amps=100)


@pytest.mark.parametrize("event", EVENTS)
@pytest.mark.parametrize(("load_amps", "charging_amps"), [(0, 30), (10, 3), (15, 10), (80, 60)])
def test_charging_current_is_estimated_and_draws_no_advice(
    tmp_path, event, load_amps, charging_amps
):
    playback = played(tmp_path, 0, load_amps, charging_amps, event)
    assert playback.warnings == ()
    assert f"{charging_amps / 100:.3f} pu" in playback.notes[-1]
    assert "charging_pu" in playback.notes[-1]


@pytest.mark.parametrize(
    ("event", "early_ms", "within_ms"),
    [("external", 0.8, 0.02), ("external", -23, 0.02), ("internal", 6, 2), ("internal", -40, 2)],
)
def test_a_fault_shows_a_true_shift_through_the_charging_current(
    tmp_path, event, early_ms, within_ms
):
    (warning,) = played(tmp_path, 1e-3 * early_ms, 20, 10, event).warnings
    advised_ms = float(re.search(r"--shift-ms (\S+\d)", warning)[1])
    assert advised_ms == pytest.approx(early_ms, abs=within_ms)


def test_a_base_that_is_too_small_does_not_turn_charging_into_a_shift(tmp_path):
    assert not any("shift" in text for text in played(tmp_path, 0, 3000, 300, "none").warnings)


def test_a_shift_is_shown_by_more_disagreement_than_any_lines_charging(tmp_path):
    assert "--shift-ms 4.00" in played(tmp_path, 0.004, 100, 0, "none").warnings[0]


@pytest.mark.parametrize(
    ("event", "true_ms", "start", "note"),
    [
        *((event, 1.3, "15:51:00.001300", "start times: --shift-ms 1.3.") for event in EVENTS),
        *((event, -1.3, "15:50:59.998700", "start times: --shift-ms -1.3.") for event in EVENTS),
        ("internal", 12, "17:51:00.012000", "time zone or date: --shift-ms 12."),
        ("internal", 0, "15:51:00.020000", "first samples"),
        ("external", 0, "15:51:00.001300", "first samples"),
    ],
)
def test_start_times_stand_unless_a_fault_disproves_them(tmp_path, event, true_ms, start, note):
    near, far = (counts_of(line(end, T_S + 1e-3 * true_ms * end, 20, 10, event)) for end in (0, 1))
    playback = load_playback(
        write_comtrade(tmp_path / "near.cfg", near),
        write_comtrade(tmp_path / "far.cfg", far, start=f"09/08/2019,{start}"),
    )
    assert note in playback.notes[2]
    assert playback.opening.shunt_pu == pytest.approx(0.1, abs=0.001)


@pytest.mark.parametrize("event", ["external", "internal", "one-ended"])
@pytest.mark.parametrize("clock", ["51:18.0", "51:01.3", "51:00.0", "51:00.1"])
def test_clocks_that_disagree_give_way_to_the_triggers_and_the_onset(tmp_path, event, clock):
    """The far file begins 70 ms sooner, and its recorder triggers 3 ms later."""
    near, far = (counts_of(line(end, T_S - 0.07 * end, 80, 0, event)) for end in (0, 1))
    times = {"start": f"09/08/2019,15:{clock}00", "trigger": f"09/08/2019,15:{clock[:-1]}"}
    times["trigger"] += f"{100 * int(clock[-1]) + 227}"
    playback = load_playback(
        write_comtrade(tmp_path / "near.cfg", near, trigger="09/08/2019,15:51:00.154"),
        write_comtrade(tmp_path / "far.cfg", far, **times),
    )
    assert "their triggers and the" in playback.notes[2]
    assert float(playback.notes[2].split()[-1][:-1]) == pytest.approx(-70, abs=0.02)
    assert playback.opening.shunt_pu < 0.01


def test_onsets_of_a_fault_that_grows_slowly_are_no_evidence(tmp_path):
    growing = fault(T_S, 0.05, 100) * np.maximum(T_S - 0.05, 0) ** 2 * 300
    amps = through(load(T_S)) + np.vstack([growing, 0.3 * growing])
    path = write_csv(tmp_path / "e.csv", T_S, amps)
    assert load_playback(path, local="123", remote="456", base_amps=100).warnings == ()
