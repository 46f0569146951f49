"""Each check must be able to fail."""

import math

import pytest

from tieline.verify import checks
from tieline.verify.case import Case, Check
from tieline.verify.rows.conditions import event, fault, scenario
from tieline.verify.runner import Outcome, run_case
from tieline.verify.verdicts import judge
from tieline_sim.engines.flags import FLAGS
from tieline_sim.simulation import simulate


def passed(limits, result):
    return [check.name for check in limits if check.measure(result) <= check.limit]


def test_terminals_that_never_lock_meet_no_target():
    apart = scenario(0.12, event("outage", 0), fault("internal", "a", 0.08, [5, 5]))
    limits = [
        checks.lock_time(math.inf),
        checks.truthful_lock(math.inf),
        checks.settled_sync(math.inf, 0),
        checks.sync(math.inf, 0),
        checks.lock_losses(math.inf),
        checks.relock_time(math.inf, 0),
        checks.clock_error(math.inf),
        checks.reported_error(math.inf),
        checks.off_source(0, 0, source="currents"),
        checks.alarm_time(math.inf, 0, alarm="loopback"),
        checks.unarmed(0, 0.1),
        checks.unarmed_spells(math.inf),
        checks.not_back(0),
        checks.trip_time(math.inf),
        checks.threshold_error(math.inf, 1),
    ]
    assert passed(limits, simulate(apart)) == []


def test_a_run_that_goes_wrong_is_caught():
    subject = scenario(
        0.52,
        fault("internal", "ab", 0.41, [5, 5], duration_s=0.02),
        event("route", 0.45, delay_ms=[9, 5], gap_ms=1),
        event("reset", 0.45, terminal=2),
        event("adc_fault", 0.46, terminal=1),
    )
    limits = [
        checks.trips(0),
        checks.healthy_trips(0, "a"),
        checks.time_to_trip(math.inf, "abc", 0.41),
        checks.time_to_trip(math.inf, "a", 0.44),
        checks.armed(0, 0.4),
        checks.sync(26, 0.4),
        checks.lock_losses(0),
        checks.unarmed_spells(0),
        checks.sampling_jump(1, 2, 0.4),
        checks.asymmetry_error(20),
        checks.other_alarms(0, "channel_down"),
    ]
    result = simulate(subject)
    assert passed(limits, result) == []

    # From the snapshot, it is the same run.
    slowest_s = max(trip.t_s for trip in result.trips)
    outcome = run_case(Case("a/b/c", subject, [checks.time_to_trip(20, "ab", 0.41)]))
    assert outcome.measured == [1e3 * (slowest_s - 0.41)]


def test_a_bound_that_rests_on_a_wrong_setting_is_caught():
    keys = {"links": [{"delay_ms": [7, 5]}], "settings": {"max_asymmetry_ms": 0.2}, "load_pu": 0}
    result = simulate(scenario(0.4, **keys), engine="fast")
    assert checks.beyond_bound(0).measure(result) == pytest.approx(900, abs=2)
    assert checks.pair_sync(0, 0.35).measure(result) == pytest.approx(1000, abs=1)


@pytest.mark.parametrize("seed", [1, 2])
def test_the_multiplexers_asymmetry_is_excused_and_the_channels_is_not(seed):
    def run(extra_bits):
        link = {"carrier": "c37.94", "network_ppm": 0, "delay_ms": [5 + extra_bits / 64, 5]}
        return simulate(scenario(0.4, links=[link], load_pu=0, seed=seed), engine="fast")

    symmetric = run(0)
    assert checks.visible_sync(0).measure(symmetric) < 1 < symmetric.sync_locked_max_us
    assert checks.visible_sync(0).measure(run(2)) == pytest.approx(15.6, abs=1)


def test_a_spell_without_its_alarm_is_caught():
    result = simulate(scenario(0.55, event("outage", 0.4)), engine="fast")
    assert checks.silent_spells(0).measure(result) == 0
    result.history.pin_changes["flags"] &= 2 ** FLAGS["alarms"].offset - 1
    result.history.pin_changes["flags"] |= 1 << FLAGS["source"].offset
    assert checks.silent_spells(0).measure(result) == 2


@pytest.mark.parametrize(
    ("values", "on_average", "measured", "failing"),
    [
        ([0.5, 1.0], False, 1.0, []),
        ([0.2, 1.6], False, 1.6, ["g/row/1"]),
        ([0.2, 1.6], True, pytest.approx(0.9), []),
        ([0.5, math.nan], False, None, ["g/row/1"]),
    ],
)
def test_a_row_is_judged_by_its_worst_or_its_mean(values, on_average, measured, failing):
    cases = [Case(f"g/row/{k}", float, [Check("x", float, 1, "", on_average)]) for k in (0, 1)]
    outcomes = [Outcome(case.name, [value]) for case, value in zip(cases, values, strict=True)]
    [found] = [verdict.as_json() for verdict in judge(cases, outcomes)]
    assert (found["measured"], found["failing_cases"], found["ok"]) == (
        measured,
        failing,
        not failing,
    )
