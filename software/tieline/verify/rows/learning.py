"""What the clocks learn of a real line from a few loads, and what must not fool them."""

from collections.abc import Iterator, Sequence
from itertools import product

from tieline_sim.scenario import Scenario

from .. import checks
from ..case import Case
from ..checks import LOCKED_US
from .conditions import BIT_RATES, Keys, event, scenario

#: Their charging currents are 0.06, 0.18 and 0.19 pu, and none of it is set.
_EHV: Keys = {"kv": 500, "z1_ohm_per_km": [0.018, 0.33], "c1_nf_per_km": 13, "c0_nf_per_km": 8.5}
LINES: dict[str, Keys] = {
    "230kv-150km": {"length_km": 150},
    "500kv-150km": _EHV | {"length_km": 150},
    "500kv-250km": _EHV | {"length_km": 250, "base_amps": 2000},
}
_FIRST_S, _DWELL_S = 1.2, 0.8
_STEPS_PU = 0.6, 0.2, 1, 0.4, 0.8
_SAFE = [checks.beyond_bound(0), checks.trips(0), checks.unarmed_spells(0)]


def cases() -> Iterator[Case]:
    for line, vt, rate in product(LINES, (False, True), BIT_RATES):
        error_us, bound_us = (10, 60) if vt else (40, 150)
        row = "with-voltages" if vt else "without-voltages"
        for asymmetry_ms, ramped in ((0.2, False), (-0.8, True), (3, True), (-10, False)):
            subject = loaded(line, asymmetry_ms, vt=vt, rate=rate, ramped=ramped)
            learned = checks.sync(error_us, subject.duration_s - 0.1), checks.last_bound(bound_us)
            name = f"learning/{row}/{line}-{rate}{asymmetry_ms:+}ms"
            yield Case(name, subject, [*learned, *_SAFE])
        yield Case(
            f"learning/symmetric/{line}-{rate}{'-vt' * vt}",
            loaded(line, 0, vt=vt, rate=rate),
            [checks.sync(1, _FIRST_S), checks.off_source(0, -0.2, source="currents"), *_SAFE],
        )
    for (name, keys), vt, ramped in product(_changing().items(), (False, True), (False, True)):
        name += "-vt" * vt + "-ramped" * ramped
        for asymmetry_ms, limits in ((0, [checks.sync(LOCKED_US, _FIRST_S)]), (0.8, [])):
            subject = loaded("230kv-150km", asymmetry_ms, vt=vt, ramped=ramped, **keys)
            yield Case(f"learning/changing-line/{name}{asymmetry_ms:+}ms", subject, limits + _SAFE)
    yield from _kept()
    for rate, bit_rate in BIT_RATES.items():
        link = {"bit_rate": bit_rate, "jitter_us": 130}
        subject = scenario(3, links=[link], charging_pu=0.1)
        yield Case(f"learning/jitter/{rate}", subject, [checks.unarmed(0, 1), *_SAFE])


def loaded(
    line: str,
    asymmetry_ms: float,
    *,
    vt: bool = False,
    rate: str = "1M",
    ramped: bool = False,
    events: Sequence[Keys] = (),
    circuit: Keys | None = None,
    ends: Sequence[Keys] = ({}, {}),
    more_s: float = 0,
) -> Scenario:
    """A circuit whose load goes through 0.2 to 1 pu, in steps or in one ramp."""
    end_s = _FIRST_S + _DWELL_S * len(_STEPS_PU)
    steps = [event("load", _step_s(k), load_pu=pu) for k, pu in enumerate(_STEPS_PU) if k]
    loads = [event("load", _FIRST_S, load_pu=1, ramp_s=end_s - _FIRST_S)] if ramped else steps
    link = {"delay_ms": [4 + max(asymmetry_ms, 0), 4 - min(asymmetry_ms, 0)]}
    return scenario(
        end_s + 0.6 + more_s,
        *loads,
        *events,
        terminals=[end | {"vt": vt} for end in ends],
        links=[link | {"bit_rate": BIT_RATES[rate]}],
        circuit=LINES[line] | (circuit or {}),
        load_pu=0.2 if ramped else _STEPS_PU[0],
    )


def _step_s(step: float) -> float:
    return _FIRST_S + _DWELL_S * step


def _changing() -> dict[str, Keys]:
    """Lines whose shunt current is not steady."""
    tap = {"tap": {"location": 0.5, "load_pu": 0.1, "power_factor": 0.9}}

    def tapped(*loads_pu: float) -> Keys:
        steps = [event("load", _step_s(k), tap_pu=pu) for k, pu in enumerate(loads_pu, 1)]
        return {"circuit": tap, "events": steps}

    def reactor(step: float) -> Keys:
        opens = event("reactor", _step_s(step), terminal=2, closed=False)
        return {"ends": [{}, {"reactor_mvar": 40}], "events": [opens]}

    return {
        "tap-follows-load": tapped(0.03, 0.16, 0.07, 0.13),
        "tap-of-its-own": tapped(0.15, 0.02, 0.05, 0.16),
        "reactor-between-loads": reactor(2.6),
        "reactor-with-a-load": reactor(2),
        "power-factor": {"ends": [{}, {"source": {"emf_pu": 0.9}}]},
    }


def _kept() -> Iterator[Case]:
    """The load stays as it is afterwards, so nothing could be learned again."""
    at_s = _step_s(len(_STEPS_PU)) + 0.6
    for name, trouble in {
        "route": event("route", at_s, delay_ms=[3, 12], gap_ms=30),
        "reset-1": event("reset", at_s, terminal=1, duration_s=0.3),
        "reset-2": event("reset", at_s, terminal=2),
    }.items():
        for rate in BIT_RATES:
            subject = loaded("230kv-150km", 0.8, rate=rate, events=[trouble], more_s=1.2)
            limits = [checks.sync(40, subject.duration_s - 0.1), checks.last_bound(150)]
            yield Case(f"learning/kept/{name}-{rate}", subject, [*limits, *_SAFE[:2]])
