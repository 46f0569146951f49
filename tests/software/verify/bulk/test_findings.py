"""The judge, on real currents and made-up pins, so that it is known to see each flaw."""

import math
from dataclasses import replace

import numpy as np
import pytest

from tieline.verify.bulk.duties import Duties
from tieline.verify.bulk.findings import Flaw, examine
from tieline.verify.bulk.trials import differences, run_fast
from tieline_gateware.wire.registers import Alarm
from tieline_sim.engines.flags import FLAGS
from tieline_sim.results.result import PIN_CHANGE
from tieline_sim.scenario import parse_scenario

AT_S, DELAY_S, CYCLE_S = 1.5, 0.005, 1 / 60
FAULT = {"kind": "fault", "at_s": AT_S, "phases": "a"}
EXTERNAL = FAULT | {"zone": "external", "duration_s": 0.1}
ROUTE = {"kind": "route", "at_s": AT_S, "delay_ms": [5, 5], "gap_ms": 50}
A, B = 1, 2


def run(*events):
    """No trip opens a breaker, so the currents owe nothing to the relay."""
    circuit = {"breaker_ms": 1e6}
    return run_fast(parse_scenario({"duration_s": 1.8, "circuit": circuit, "event": events}))


def with_pins(result, *changes, armed_s=0.3):
    """Both ends arm. Then terminal 1 makes these changes, and terminal 2 too unless `alone`."""
    rows = []
    for t_s, pins in [(armed_s, {}), *changes]:
        fields = {"armed": 1} | {name: int(v) for name, v in pins.items() if name != "alone"}
        numbers = [1] if "alone" in pins else [1, 2]
        rows += [(t_s, number, FLAGS.const(fields).as_bits()) for number in numbers]
    history = replace(result.history, pin_changes=np.array(rows, PIN_CHANGE))
    return replace(result, history=history)


def after(cycles):
    return AT_S + DELAY_S + cycles * CYCLE_S


@pytest.mark.parametrize(
    ("events", "changes", "flaws"),
    [
        ([FAULT], [(after(1), {"trip": A})], []),
        ([FAULT], [(after(1.6), {"trip": A})], [Flaw.SLOW]),
        ([FAULT], [(after(5.1), {"trip": A})], [Flaw.LATE]),
        ([FAULT], [], [Flaw.MISSED]),
        ([FAULT], [(after(1), {"trip": A, "alone": 1})], [Flaw.MISSED]),
        ([FAULT | {"phases": "ab"}], [(after(1), {"trip": A})], [Flaw.MISSED]),
        ([FAULT], [(after(1), {"trip": A | B})], [Flaw.HEALTHY_PHASE]),
        ([FAULT], [(after(-1), {"trip": A})], [Flaw.FALSE_TRIP]),
        ([FAULT | {"ohms": 1000}], [], []),
        ([FAULT | {"ohms": 1000}], [(after(9), {"trip": A})], []),
        ([EXTERNAL], [], []),
        ([EXTERNAL], [(after(15), {"trip": A})], [Flaw.FALSE_TRIP]),
        ([EXTERNAL], [(after(1), {"alarms": Alarm.CT_OPEN})], [Flaw.FALSE_ALARM]),
        ([EXTERNAL], [(after(1), {"armed": 0}), (after(2), {})], [Flaw.UNARMED]),
        ([ROUTE], [(after(1), {"armed": 0, "alarms": Alarm.CHANNEL_DOWN}), (after(4), {})], []),
        ([ROUTE], [(after(1), {"armed": 0}), (after(7), {})], [Flaw.UNARMED]),
        ([ROUTE], [(after(1), {"alarms": Alarm.ASYMMETRY})], [Flaw.FALSE_ALARM]),
        ([ROUTE, FAULT], [(after(7), {"trip": A})], []),
        ([ROUTE, FAULT], [], [Flaw.MISSED]),
    ],
)
def test_each_flaw_is_seen(events, changes, flaws):
    assert list(examine(0, with_pins(run(*events), *changes)).flaws) == flaws


def test_a_relay_that_arms_too_late_is_seen():
    assert list(examine(0, with_pins(run(EXTERNAL), armed_s=1.45)).flaws) == [Flaw.UNARMED]


def test_trip_time_leaves_out_the_delay_and_a_lone_ground_fault_has_its_reach():
    result = run(FAULT | {"ohms": 20})
    tripped = examine(0, with_pins(result, (after(0.75), {"trip": A})))
    assert (tripped.cycles, tripped.reach) == (pytest.approx([0.75], abs=0.005), (20, 1, 80, True))
    missed = examine(0, with_pins(result))
    assert (missed.cycles, missed.reach) == ([math.inf], (20, 1, 80, False))


def test_closing_onto_a_heavy_fault_must_trip_from_when_the_pole_closes():
    dead = [{"kind": "breaker", "at_s": 0, "terminal": n, "closed": False} for n in (1, 2)]
    result = run(*dead, FAULT, {"kind": "breaker", "at_s": 1.6, "closed": True})
    [(is_clear, from_s)] = Duties(result.scenario, result.circuit)
    assert (is_clear, from_s) == (False, {"a": pytest.approx(1.6, abs=1e-4)})
    assert list(examine(0, with_pins(result)).flaws) == [Flaw.HEAVY]


@pytest.mark.parametrize(("begins_s", "clear_from_s"), [(1.45, 1.55), (1.52, 1.62)])
def test_a_fault_that_an_external_one_hides_is_clear_once_that_has_gone(begins_s, clear_from_s):
    result = run(FAULT | {"ohms": 20}, EXTERNAL | {"at_s": begins_s})
    [(is_clear, from_s)] = Duties(result.scenario, result.circuit)
    assert is_clear and 0 < from_s["a"] - clear_from_s < CYCLE_S


def test_a_fault_is_not_clear_for_the_instant_between_two_poles_closing():
    def duties(later_s):
        events = [{"kind": "breaker", "at_s": 0, "terminal": n, "closed": False} for n in (1, 2)]
        events += [
            {"kind": "breaker", "at_s": at_s, "terminal": n, "closed": True}
            for n, at_s in ((1, 1.6), (2, 1.6 + later_s))
        ]
        result = run(*events, FAULT | {"ohms": 150})
        return [duty.is_clear for duty in Duties(result.scenario, result.circuit)]

    assert (duties(0.002), duties(0.1)) == ([], [True])


def test_engines_differ_by_a_pin_or_by_its_time():
    result = run(FAULT)
    one = with_pins(result, (after(1), {"trip": A}))
    assert not list(differences(one, with_pins(result, (after(1.001), {"trip": A}))))
    for other in ([(after(1.01), {"trip": A})], [(after(1), {"trip": B})], []):
        assert "terminal 1's trip" in next(differences(one, with_pins(result, *other)))
