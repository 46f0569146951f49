"""Searches for where the relays stop being right. What they find passes or fails nothing."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from tieline_sim.engines.build import Engine
from tieline_sim.scenario import Scenario
from tieline_sim.scenario.model import Ct

from .cases import DEADLINE_S, OFFSET_DEG, Case, Place, fault, start_s, with_events
from .conditions import Condition, with_cts
from .judge import missed, run, wrong_trip

#: The search for a resistance lies between these many times the base impedance. So many halvings
#: of that span, on a scale of ratios, leave it within 7 %.
_LEAST_PU, _MOST_PU, HALVINGS = 0.02, 50.0, 7
#: The shares of their class at which the CTs are tried again.
CT_SHARES = (0.7, 0.5, 0.35, 0.25)


class Reach(NamedTuple):
    """The highest resistance that was found to trip, of a fault from one phase to ground."""

    condition: str
    place: Place
    ohms: float


class Shrunk(NamedTuple):
    """Whether some external faults tripped nothing with CTs of this share of their class."""

    share: float
    is_secure: bool


def find_reach(engine: Engine, condition: Condition, place: Place) -> list[Reach]:
    line, at_s = condition.line, start_s(condition.line)
    assert line.circuit is not None
    base_ohms = line.circuit.base_volts / line.circuit.base_amps
    low, high, found = _LEAST_PU * base_ohms, min(_MOST_PU * base_ohms, 1e6), 0.0
    for _ in range(HALVINGS):
        ohms = float(f"{math.sqrt(low * high):.3g}")
        event = fault(at_s, "a", ohms=ohms, **place._asdict())
        result = run(with_events(line, [event], at_s + DEADLINE_S), engine)
        if missed(result) or wrong_trip(result):
            high = ohms
        else:
            low = found = ohms
    return [Reach(condition.words, place, found)]


def saturating(cases: Sequence[Case]) -> list[Case]:
    """The external faults that drive the CTs furthest: bolted, offset, at the most fault level."""
    external = (case for case in cases if (case.group, case.condition) == ("external", "most"))
    return [c for c in external if c.fault.inception_deg in OFFSET_DEG and not c.fault.ohms]


def try_smaller_cts(engine: Engine, cases: Sequence[Case], share: float) -> Shrunk:
    scenarios = (_shrunk(case.scenario, share) for case in cases)
    return Shrunk(share, not any(wrong_trip(run(scenario, engine)) for scenario in scenarios))


def _shrunk(scenario: Scenario, share: float) -> Scenario:
    def smaller(ct: Ct) -> dict[str, Any]:
        if ct.class_volts:
            volts = max(1.0, share * ct.class_volts)
            return {"class_volts": volts, "accuracy_class": None, "rated_va": None}
        return {"knee_pu": max(0.1, share * ct.knee_pu)} if ct.has_knee else {}

    return with_cts(scenario, smaller)
