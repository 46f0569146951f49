"""Where a fault was.

From every end, the long-line equations must give one voltage at the fault, in the fault and before
it, and the fault must draw no reactive power. Those are more equations than there are unknowns:
the place, and the angle between the ends' clocks. So they are solved together with the errors of
the CTs, the VTs, the phasors and the line's data, for the smallest errors that satisfy them. That
weighs each equation by how far it can be trusted, and gives the uncertainty of the place.

From one end there is only the last equation, with the fault's current taken to be in phase with
the change of this end's. That is Takagi's method.
"""

import cmath
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..recordings.cycles import Phasors
from ..recordings.recording import Floats
from .event import Event
from .line import Errors, Flow, Line, Model, Path, Section
from .phasors import Fit

#: Standard deviations, as shares and radians, of each phase's ratio and angle.
_CT, _VT = 0.01, 0.005
#: What each adds between load and fault, which the load therefore cannot calibrate.
_CT_DRIFT, _VT_DRIFT = 0.003, 0.001
#: No phasor is known more closely, in pu.
_FLOOR_PU = 2e-4
#: Of the angle between the clocks, and of its change between the load and the fault.
_CLOCKS_RAD, _CLOCKS_DRIFT_RAD = 1.0, 0.002
#: What a parallel line induces, as a share of the drop in zero sequence.
_MUTUAL = 0.2
#: Of the angle of an arc's impedance, and of that between one end's current and the fault's.
_ARC_RAD, _INFEED_RAD = 0.05, 0.07
#: Towers and sag put a place this far out, as a share of the line.
_ROUTE = 0.001
#: An error of more standard deviations than this is taken as a mistake in the data, of any size.
_OUTLIER = 2.5
#: The sum of the squared errors, in standard deviations, beyond which the uncertainty is widened.
_USUAL_COST = 8.0
#: A second place whose cost is within this of the best is not ruled out.
_RIVAL_COST = 4.0
#: Of the best window's variance, this much is taken to be in every window.
_SHARED = 0.9
#: Two would hold 95 % of normal errors. A capacitive VT's transient gives them longer tails.
_SIGMAS = 2.3
_MOST_UNKNOWNS, _ITERATIONS, _STEP = 220, 8, 1e-5


class Window(NamedTuple):
    """Phasors by end and phase."""

    volts: Fit
    amps: Fit


@dataclass(frozen=True)
class Evidence:
    """`ends` are those to be used: one, or all. `alone` says that no other feeds the fault."""

    phases: tuple[int, ...]
    ends: tuple[int, ...]
    before: Window | None
    windows: Sequence[Window]
    healthy_before: bool
    alone: bool = False


class Place(NamedTuple):
    km: float  # from the first end, along the line and the branch
    uncertainty_km: float
    branch: int | None
    ohms: float | None
    ends: int  # how many were used


class _Solution(NamedTuple):
    km: float
    sigma_km: float
    cost: float
    ohms: float


def locate(event: Event, line: Line, evidence: Evidence) -> Place | None:
    """The place may lie beyond the line's ends. None if one end cannot see as far as the fault."""
    rivals = []
    for section in line.sections():
        if len(evidence.ends) == 1 and _passes_tee(_path_from(evidence.ends[0], section)):
            continue
        found = _merged([_solve(event, line, evidence, section, w) for w in evidence.windows])
        within_km = min(max(found.km, section.from_km), section.from_km + section.length_km)
        rivals.append((found.cost + ((found.km - within_km) / found.sigma_km) ** 2, found, section))
    if not rivals:
        return None
    least, best, section = min(rivals, key=lambda rival: rival[0])
    if not math.isfinite(least):
        return None
    uncertainty_km = max(
        abs(other.km - best.km) + _SIGMAS * math.hypot(other.sigma_km, _ROUTE * line.data.length_km)
        for cost, other, _ in rivals
        if cost <= least + _RIVAL_COST
    )
    if len(evidence.ends) == 1 and (tee := line.tee):
        beyond_km = (best.km - tee.location * line.data.length_km) * (-1 if evidence.ends[0] else 1)
        if beyond_km > 0:
            return None
    knows_current = len(evidence.ends) > 1 or evidence.alone
    ohms = max(best.ohms, 0.0) if knows_current else None
    return Place(best.km, uncertainty_km, section.branch, ohms, len(evidence.ends))


def _path_from(end: int, section: Section) -> Path | None:
    return next((path for path in (section.near, section.far) if path.end == end), None)


def _passes_tee(path: Path | None) -> bool:
    return path is None or any(isinstance(step, Path) for step in path.steps)


def _merged(solutions: Sequence[_Solution]) -> _Solution:
    """The windows share their errors, so they can widen the uncertainty but not shrink it."""
    km, sigma_km, cost, ohms = np.transpose(solutions)
    own = sigma_km**2 - _SHARED * np.fmin.reduce(sigma_km) ** 2
    weights = np.nan_to_num(own**-2)
    if not weights.any():
        return _Solution(0.0, 1.0, math.inf, 0.0)
    km, sigma_km, cost, ohms = np.nan_to_num([km, sigma_km, cost, ohms])
    mean_km = np.average(km, weights=weights)
    variance = np.average(sigma_km**2 + (km - mean_km) ** 2, weights=weights)
    cost, ohms = (np.average(values, weights=weights) for values in (cost, ohms))
    return _Solution(float(mean_km), math.sqrt(variance), float(cost), float(ohms))


def _solve(
    event: Event, line: Line, evidence: Evidence, section: Section, window: Window
) -> _Solution:
    assert event.base_amps and event.base_volts
    base_amps, base_volts, length_km = event.base_amps, event.base_volts, line.data.length_km
    phases = list(evidence.phases)
    seen: dict[str, float] = {}

    def equations(errors: Errors) -> list[Floats]:
        km = section.length_km / 2 + errors(10 * length_km)
        model = Model(line, base_amps, base_volts, event.hz, errors)
        before, during = _measured(evidence, window, event.volts_doubt, errors)

        def arriving(path: Path, ends: Sequence[Flow], gaps: list[Phasors]) -> Flow:
            at_section = model.follow(path, ends, ends is during, gaps)
            return model.carry(at_section, km if path is section.near else section.length_km - km)

        gaps: list[Phasors] = []
        if len(evidence.ends) == 1:
            path = _path_from(evidence.ends[0], section)
            assert path
            volts, amps = arriving(path, during, gaps)
            fed = amps if evidence.alone else amps - arriving(path, before, gaps).amps
            doubt_rad = _ARC_RAD if evidence.alone else _infeed_rad(evidence, window, model)
        else:
            near, far = (arriving(path, during, gaps) for path in (section.near, section.far))
            gaps.append(near.volts - far.volts)
            drop_pu = abs(model.z0_per_km) * length_km * np.abs(window.amps.phasors.mean(1)).max()
            gaps = [gap + _complex(errors, _MUTUAL * drop_pu)[:, None] for gap in gaps]
            if evidence.healthy_before:
                one, other = (arriving(path, before, gaps) for path in (section.near, section.far))
                gaps += [one.volts - other.volts, (one.amps + other.amps) / 10]
            volts, amps = (near.volts + far.volts) / 2, near.amps + far.amps
            fed, doubt_rad = amps, _ARC_RAD

        # The zero sequence is the least sure, and a fault of several phases can do without it.
        if len(phases) > 1:
            volts, amps, fed = (x - x[:, phases].mean(1, keepdims=True) for x in (volts, amps, fed))
        elif len(evidence.ends) == 1 and not evidence.alone:
            fed = fed - fed.mean(axis=1, keepdims=True)
        power = np.sum((volts * fed.conj())[:, phases], axis=1) * np.exp(1j * errors(doubt_rad))
        size_pu = np.linalg.norm(fed[:, phases], axis=1)
        seen.update(km=km[0], ohms=power[0].real / size_pu[0] ** 2 * base_volts / base_amps)
        parts = [part.T for gap in gaps for part in (gap.real, gap.imag)]
        return [*(row for part in parts for row in part), power.imag / size_pu]

    with np.errstate(all="ignore"):
        sigma, cost = _least_errors(equations)
    sigma_km = 10 * length_km * sigma * math.sqrt(max(1, cost / _USUAL_COST))
    return _Solution(section.from_km + seen["km"], sigma_km, cost, seen["ohms"])


def _complex(errors: Errors, doubt: float) -> Phasors:
    return errors(doubt) + 1j * errors(doubt)


def _measured(
    evidence: Evidence, window: Window, volts_doubt: float, errors: Errors
) -> tuple[list[Flow], list[Flow]]:
    """Each end's flow before the fault and in it, with the errors of measuring it."""

    def each(doubts: Floats) -> Phasors:
        return np.column_stack([_complex(errors, doubt) for doubt in doubts])

    before, during, scale = [], [], 1 + errors(volts_doubt)[:, None]
    nothing = Flow(np.zeros((1, 3), complex), np.zeros((1, 3), complex))
    for end in range(len(window.amps.phasors)):
        if end not in evidence.ends:
            before.append(nothing)
            during.append(nothing)
            continue
        clock, drift = (
            np.exp(1j * errors(rad * (end != evidence.ends[0])))[:, None]
            for rad in (_CLOCKS_RAD, _CLOCKS_DRIFT_RAD)
        )
        earlier, now = [], []
        for kind, (ratio, share) in enumerate([(_VT, _VT_DRIFT), (_CT, _CT_DRIFT)]):
            gain = clock * (1 + each(np.full(3, ratio))) * (1 if kind else scale)
            phasors, doubt = (part[end] for part in window[kind])
            load, unsteady = (
                (part[end] for part in evidence.before[kind])
                if evidence.before
                else np.zeros((2, 3))
            )
            earlier.append(gain * (load + each(unsteady)))
            now.append(gain * drift * (phasors + each(doubt + share * np.abs(phasors - load))))
        before.append(Flow(*earlier))
        during.append(Flow(*now))
    return before, during


def _infeed_rad(evidence: Evidence, window: Window, model: Model) -> float:
    """The far end's source is unknown. It is doubted more if this end's is unlike the line."""
    if not evidence.before:
        return 4 * _INFEED_RAD
    volts, amps = (
        (now.phasors - then.phasors)[evidence.ends[0]]
        for now, then in zip(window, evidence.before, strict=True)
    )
    source = -np.vdot(amps - amps.mean(), volts)
    return math.hypot(_INFEED_RAD, cmath.phase(source / model.z1_per_km) / 2)


def _least_errors(equations: Callable[[Errors], list[Floats]]) -> tuple[float, float]:
    """Finds the smallest errors that make the equations zero, by Gauss and Newton's method.

    `equations` asks for its errors in a fixed order. Trial 0 has them as they stand, and each
    further trial has one of them nudged. It is last called with the solution. Returns what is left
    of the first error's standard deviation, as a share, and the cost of all the errors.
    """
    found, spreads = np.zeros(_MOST_UNKNOWNS), np.ones(_MOST_UNKNOWNS)
    trials, used, moved = np.zeros((0, 0)), 0, math.inf

    def errors(doubt: float) -> Floats:
        nonlocal used
        used += 1
        return doubt * trials[used - 1]

    for iteration in range(_ITERATIONS + 1):
        trials, used = found[:, None] + _STEP * np.eye(len(found), len(found) + 1, 1), 0
        values = np.array(equations(errors))
        if not np.isfinite(values).all():
            return math.nan, math.nan
        found, spreads = found[:used], spreads[:used]
        slopes = (values[:, 1 : used + 1] - values[:, :1]) / _STEP
        scaled = slopes * spreads
        left, sizes, right = np.linalg.svd(scaled, full_matrices=False)
        gain = (left * sizes / (sizes**2 + _FLOOR_PU**2) @ right).T
        if moved < 0.05 or iteration == _ITERATIONS:
            break
        better = spreads * (gain @ (slopes @ found - values[:, 0]))
        moved = max(np.abs(better - found).max(), 1e3 * abs(better[0] - found[0]))
        found, spreads = better, np.maximum(1, np.abs(better) / _OUTLIER)
    cost = np.sum((found / spreads) ** 2 + 2 * _OUTLIER**2 * np.log(spreads))
    return math.sqrt(max(1 - gain[0] @ scaled[:, 0], 1e-14)), float(cost)
