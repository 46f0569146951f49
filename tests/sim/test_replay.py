from dataclasses import replace

import numpy as np
import pytest

from tieline_sim.recordings.playback import load_playback
from tieline_sim.replay import plan_replay
from tieline_sim.scenario import parse_scenario

from .recordings.recorder import T_S, load, through, write_comtrade, write_csv


@pytest.fixture
def playback(tmp_path):
    return load_playback(write_comtrade(tmp_path / "event.cfg"), window_s=(0.1, 0.2))


@pytest.mark.parametrize(
    ("delay_ms", "bit_rate", "lock_s"),
    [((5, 5), 1_000_000, 0.5), ((5, 5), 64_000, 1), ((2, 9), 64_000, 1.5), ((66, 66), 64_000, 2)],
)
def test_the_run_leaves_time_to_lock_before_and_to_trip_after(playback, delay_ms, bit_rate, lock_s):
    plan = plan_replay(playback, delay_ms=delay_ms, bit_rate=bit_rate)
    started_s = plan.begin_s + max(terminal.start_s for terminal in plan.scenario.terminals)
    assert started_s + lock_s + 0.5 < 0.1
    assert plan.begin_s + plan.scenario.duration_s > 0.2 + 1e-3 * sum(delay_ms)


def test_settings_take_the_place_of_what_was_found(playback):
    plan = plan_replay(playback, settings={"nominal_hz": 60, "pickup_pu": 3.0})
    assert plan.scenario.settings == {
        "nominal_hz": 60,
        "phase_rotation": "abc",
        "ct_phase_error_deg": 0,
        "pickup_pu": 3.0,
    }


def test_a_spell_without_protection_in_the_recording_is_told_with_its_reason(playback):
    plan = plan_replay(playback)
    assert plan.warnings_about(plan.run(engine="fast")) == []
    keys = plan.scenario.model_dump(by_alias=True)
    keys["event"] = [{"at_s": 0.15 - plan.begin_s, "kind": "reset", "terminal": 2}]
    plan = replace(plan, scenario=parse_scenario(keys))
    warnings = plan.summary(plan.run(engine="fast"))["warnings"]
    assert warnings[0].startswith("terminal 2 was not armed from 0.1500 to 0.2000 s (no_power)")


def test_charging_current_draws_a_warning_until_it_is_set(tmp_path):
    path = write_csv(tmp_path / "e.csv", T_S, through(load(T_S, 20)) + [*load(T_S + 0.005, 5)] * 2)
    playback = load_playback(path, local="123", remote="456", base_amps=100)
    (warning,) = plan_replay(playback).warnings
    assert "0.100 pu of charging current, and charging_pu is 0" in warning
    assert plan_replay(playback, settings={"charging_pu": 0.1}).warnings == ()


def test_one_end_with_voltages_gains_no_differential_from_compensation(tmp_path):
    names = ["IA", "IB", "IC", "VA", "VB", "VC"]
    path = write_csv(tmp_path / "e.csv", T_S, np.vstack([load(T_S, 10), load(T_S)]), names)
    plan = plan_replay(load_playback(path, base_amps=100), settings={"charging_pu": 0.6})
    result = plan.run(engine="fast")
    assert (result.trips, result.alarms, plan.warnings_about(result)) == ([], [], [])
