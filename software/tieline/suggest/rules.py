"""A rule for each setting. `docs/study.md` has them as a table."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from tieline_gateware.wire.link_settings import LINK_PREFIXES
from tieline_gateware.wire.registers import SETTINGS

from ..characteristic import Characteristic
from .study import Study

#: The infeed at one end that just trips, over the charging current, with voltages and without.
_MARGIN_COMPENSATED, _MARGIN_UNCOMPENSATED = 1.5, 2.5
_GROUND_MARGIN = 1.25
_TAP_MARGIN = 1.5
#: The charging current is known to this share, with the voltage's range counted in.
_CHARGING_DOUBT = 0.3
_LEAST_ALLOWANCE_PU = 0.1
#: A fibre of its own is no slower than this: light on half as much again as the line's length.
_FIBRE_MS_PER_KM, _INTERFACES_MS = 0.0075, 0.1
_FIBRE_ASYMMETRY_MS, _NETWORK_ASYMMETRY_MS, _ASYMMETRY_MARGIN = 0.2, 1.0, 1.25


class Advice(NamedTuple):
    name: str
    value: Any
    reason: str


def shared_advice(study: Study) -> Iterator[Advice]:
    """What is the same at every end."""
    yield Advice("nominal_hz", study.hz, "The grid's, at which the line's reactances are given.")
    yield Advice("phase_rotation", study.scenario.setting("phase_rotation"), "The grid's.")
    yield _charging(study)
    yield _pickup(study)
    yield from _slopes(study)
    yield _ground_pickup(study)
    yield _default("ground_delay_ms", "Outlasts the unbalance of poles that do not move together.")
    yield _shunt_allowance(study)
    yield _phase_error(study)
    yield _asymmetry(study)
    yield _trip_pulse(study)
    reason = 'Yours to choose: "three" if the poles move together, "single" for reclosing one.'
    yield Advice("trip_poles", study.scenario.setting("trip_poles"), reason)


def own_advice(study: Study, number: int) -> Iterator[Advice]:
    """What belongs to one end."""
    scenario = study.scenario
    yield Advice("terminal_id", number, "This end.")
    yield Advice("terminals", len(scenario.terminals), "Ends of the line.")
    for prefix, (peer, spare) in zip(LINK_PREFIXES, scenario.ports(number), strict=False):
        link = scenario.link(number, peer, spare)
        reason = f"Of the {'spare route' if spare else 'link'} to terminal {peer}."
        for name in ("bit_rate", *link.changed(["carrier", "slots"])):
            yield Advice(prefix + name, getattr(link, name), reason)
    if scenario.has_spare:
        yield Advice("spare_route", True, "Both links lead to the same peer.")
    rating, base = study.primary_amps(study.cts[number - 1]), study.data.base_amps
    reason = f"This end's {rating:g} A CTs, over the line's base of {base:g} A."
    yield _within("ct_scale", round(rating / base, 4), reason)
    terminal = scenario.terminals[number - 1]
    if terminal.second_breaker and not terminal.vt:
        yield Advice("second_ct", True, "Each of the two breakers' CTs must restrain by itself.")
        rating = study.primary_amps(terminal.second_breaker.ct)
        reason = f"The second breaker's {rating:g} A CTs, over the same base."
        yield _within("second_ct_scale", round(rating / base, 4), reason)


def _charging(study: Study) -> Advice:
    reason = (
        f"{study.km:g} km at {study.data.c1_nf_per_km:g} nF/km draw "
        f"{study.capacitive_pu * study.data.base_amps:.0f} A, or {study.capacitive_pu:.3f} pu"
    )
    if study.reactors_pu:
        reason += f", of which the reactors take {study.reactors_pu:.3f} pu"
    return _within("charging_pu", round(study.capacitive_pu - study.reactors_pu, 3), f"{reason}.")


def _pickup(study: Study) -> Advice:
    # Reactors cancel the steady charging current, but not its inrush.
    infeed_pu = _MARGIN_COMPENSATED * study.capacitive_pu
    why = f"{_MARGIN_COMPENSATED} times the capacitance's current, for its inrush"
    net_pu = study.capacitive_pu - study.reactors_pu
    left_pu = max(abs(net_pu), abs(net_pu + study.switched_reactors_pu))
    if not study.has_voltages and _MARGIN_UNCOMPENSATED * left_pu > infeed_pu:
        infeed_pu = _MARGIN_UNCOMPENSATED * left_pu
        why = f"{_MARGIN_UNCOMPENSATED} times the charging current, which no voltages take out"
    if study.tap_pu:
        infeed_pu += _TAP_MARGIN * study.tap_pu
        why += f", plus {_TAP_MARGIN} times the tapped load"

    usual = Characteristic(*(SETTINGS[name].default for name in Characteristic.__annotations__))
    pickup_pu = _rounded_up(usual.pickup_pu * infeed_pu / usual.threshold_pu(), 0.01)
    if pickup_pu <= usual.pickup_pu:
        reason = f"Infeed at one end trips from {usual.threshold_pu():.2f} pu, which is over {why}."
        return _default("pickup_pu", reason)
    return _within("pickup_pu", pickup_pu, f"Infeed at one end must reach {why}.")


def _slopes(study: Study) -> Iterator[Advice]:
    error = math.hypot(_ratio_error(study), math.radians(_phase_error_deg(study)))
    why = f"the {error:.1%} by which the CTs may differ in ratio and phase."
    if error:
        yield _at_least_default("slope1", _rounded_up(error, 0.01), why)
    else:
        yield _default("slope1", "The default, which covers the errors of any protection CT.")
    yield _default("slope2", "For saturation. More would blind it to a fault fed from one end.")
    yield _default("breakpoint_pu", "CTs are accurate up to their rating.")


def _ground_pickup(study: Study) -> Advice:
    if study.has_voltages:
        left_pu = study.capacitive_pu - study.zero_capacitive_pu
        what = "the compensation leaves in 3·I0"
    else:
        shunts_pu = study.capacitive_pu, study.zero_capacitive_pu
        left_pu = max(abs(pu - study.reactors_pu) for pu in shunts_pu)
        what = "the charging current leaves in 3·I0"
    why = f"{_GROUND_MARGIN} times the {left_pu:.3f} pu that {what} when a phase has no voltage."
    return _at_least_default("ground_pickup_pu", _rounded_up(_GROUND_MARGIN * left_pu, 0.01), why)


def _shunt_allowance(study: Study) -> Advice:
    parts_pu = {
        f"{_CHARGING_DOUBT:.0%} of the capacitance's current": _CHARGING_DOUBT
        * study.capacitive_pu,
        "the CTs' ratio errors": _ratio_error(study) * max(1, study.load_pu),
        "the surplus of the reactors": max(0.0, study.reactors_pu - study.capacitive_pu),
        "the switched reactors": study.switched_reactors_pu,
        "the tapped load": study.tap_pu,
    }
    reason = f"{_LEAST_ALLOWANCE_PU} pu, plus {', plus '.join(k for k in parts_pu if parts_pu[k])}."
    allowance_pu = _rounded_up(_LEAST_ALLOWANCE_PU + sum(parts_pu.values()), 0.01)
    return _within("shunt_allowance_pu", allowance_pu, reason)


def _phase_error(study: Study) -> Advice:
    reason = "The two largest of the CTs' phase errors, taken to be opposed."
    return _within("ct_phase_error_deg", _rounded_up(_phase_error_deg(study), 0.5), reason)


def _asymmetry(study: Study) -> Advice:
    longest_ms, worst_ms = max(map(max, study.delays_ms)), study.asymmetry_ms
    allowed_ms = _rounded_up(_ASYMMETRY_MARGIN * worst_ms, 0.1)
    is_direct = longest_ms <= _FIBRE_MS_PER_KM * study.km + _INTERFACES_MS
    if is_direct and allowed_ms <= _FIBRE_ASYMMETRY_MS:
        reason = f"A delay of {longest_ms:g} ms is a direct fibre's, which is the same both ways."
        return Advice("max_asymmetry_ms", _FIBRE_ASYMMETRY_MS, reason)
    reason = (
        f"{_ASYMMETRY_MARGIN} times the {worst_ms:.2f} ms of the worst route, and at least "
        f"{_NETWORK_ASYMMETRY_MS:g} ms through a network. It must cover every spare route too."
    )
    return _within("max_asymmetry_ms", max(allowed_ms, _NETWORK_ASYMMETRY_MS), reason)


def _trip_pulse(study: Study) -> Advice:
    why = f"twice the {study.data.breaker_ms:g} ms that the breaker takes."
    return _at_least_default("trip_pulse_ms", _rounded_up(2 * study.data.breaker_ms, 10), why)


def _ratio_error(study: Study) -> float:
    return sum(sorted(abs(ct.ratio_error) for ct in study.cts)[-2:])


def _phase_error_deg(study: Study) -> float:
    return sum(sorted(abs(ct.phase_error_deg) for ct in study.cts)[-2:])


def _default(name: str, reason: str) -> Advice:
    return Advice(name, SETTINGS[name].default, reason)


def _at_least_default(name: str, value: float, why: str) -> Advice:
    if value <= SETTINGS[name].default:
        return _default(name, f"The default, which is at least {why}")
    return _within(name, value, why[0].upper() + why[1:])


def _within(name: str, value: float, reason: str) -> Advice:
    """The nearest value that the setting can have."""
    limits = SETTINGS[name].limits
    assert limits is not None
    held = float(min(max(value, limits[0]), limits[1]))
    if held != value:
        reason += f" That is {value:g}, beyond the setting's range."
    return Advice(name, held, reason)


def _rounded_up(value: float, step: float) -> float:
    return float(round(math.ceil(value / step - 1e-9) * step, 6))
