"""Whether two ends' currents are in step, and what to tell the user if they disagree.

Shunt current turns the ends' steady currents against each other just as a time shift does, by any
angle up to 180°. So a shift is believed only on evidence that shunt current cannot give: a
disturbance that shows at different times, or a disagreement larger than any line's charging.
"""

import cmath
import math
from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from .coverage import SHORTEST_SPAN_S
from .cycles import LIVE_PU, Phasors, positive_sequence, rotation_of, steady_hz
from .recording import Floats
from .traces import Span, Stretch, Trace, shared_spans

#: The top of the range of `charging_pu`.
_MOST_SHUNT_PU = 1.0
#: Few lines draw more than this, so other causes are worth a warning of their own.
_USUAL_SHUNT_PU = 0.4
#: Ends that differ by less than either of these may do so through the errors of their CTs.
_CT_DEGREES = 5.0
CT_ERROR_PU = 0.04

#: A wave takes this long over 400 km of overhead line.
_TRAVEL_S = 1.4e-3
_POINTS_PER_CYCLE = 64
#: With that many points, two onsets are compared no closer than this.
_ONSET_GRAIN_S = 0.5e-3
#: The least change from one cycle to the next that counts as a disturbance.
_DISTURBANCE_PU = 0.3
#: A change passes through the line if the ends' changes cancel to this share.
_THROUGH_RESIDUE = 0.1
_SEARCHED_S = 60.0
#: Time zones differ by whole quarters of an hour.
_ZONE_S = 900


class Lead(NamedTuple):
    """How much sooner the remote currents show a disturbance than the local ones."""

    s: float
    doubt_s: float

    def allows(self, shift_s: float) -> bool:
        return abs(self.s - shift_s) <= self.doubt_s


def find_lead(local: Stretch, remote: Stretch, hz: float) -> Lead | None:
    """None unless each end shows a rise of current."""
    local_s, remote_s = _onset_s(local, hz), _onset_s(remote, hz)
    if local_s is None or remote_s is None:
        return None
    by_onsets = Lead(local_s - remote_s, _TRAVEL_S + max(local.step_s, remote.step_s))

    # A change that passes through the line has one shape at both ends, which times it closely.
    t_s = local_s + np.linspace(-0.25, 0.6, _POINTS_PER_CYCLE) / hz
    entering = _change(local, t_s, hz)

    def residue(lead_s: float) -> float:
        return float(np.sum((entering + _change(remote, t_s - lead_s, hz)) ** 2))

    bounds = by_onsets.s - by_onsets.doubt_s, by_onsets.s + by_onsets.doubt_s
    best = minimize_scalar(residue, bounds=bounds, options={"xatol": 1e-6})
    share = math.sqrt(best.fun / np.sum(entering**2))
    if share > _THROUGH_RESIDUE:
        return by_onsets
    return Lead(float(best.x), (math.radians(_CT_DEGREES) + 2 * share) / (2 * math.pi * hz))


def _change(stretch: Stretch, t_s: Floats, hz: float) -> Floats:
    return stretch(t_s) - stretch(t_s - 1 / hz)


def _onset_s(stretch: Stretch, hz: float) -> float | None:
    """When the currents first leave the course of their cycle before, if they then rise.

    An end that feeds no fault first changes when its breaker opens, which says nothing of time.
    """
    cycle = _POINTS_PER_CYCLE
    t_s = np.arange(*stretch.span, 1 / (cycle * hz))
    pu = stretch(t_s)
    change_pu = np.abs(pu[:, cycle:] - pu[:, :-cycle]).max(axis=0)
    if change_pu.max(initial=0) < _DISTURBANCE_PU:
        return None
    clear = int(np.argmax(change_pu >= _DISTURBANCE_PU))
    before_pu = change_pu[max(0, clear - 2 * cycle) : max(0, clear - cycle // 2)]
    if not before_pu.size or before_pu.max() > _DISTURBANCE_PU / 2:
        return None
    # Each end's onset is where it passes the same share of its own change, however weak it is.
    rising_pu = change_pu[clear - cycle // 2 : clear + cycle // 2]
    level_pu = max(0.05 * rising_pu.max(), 2 * before_pu.max())
    onset = clear + cycle // 2 + int(np.argmax(rising_pu >= level_pu))
    after_pu, usual_pu = (
        np.abs(pu[:, at : at + cycle]).max(axis=1) for at in (onset, onset - cycle)
    )
    return float(t_s[onset]) if np.max(after_pu - usual_pu) > _DISTURBANCE_PU / 2 else None


def shift_by_clocks_s(
    later_by: timedelta, local: Sequence[Trace], remote: Sequence[Trace], notes: list[str]
) -> float:
    """The difference of the files' start times, unless the currents prove a clock to be wrong."""
    stated_s = clocks_s = later_by.total_seconds()
    if _disagreement_pu(local, remote, clocks_s) == math.inf:
        clocks_s = round(math.remainder(clocks_s, _ZONE_S), 6)
    by_clocks_pu, by_first_samples_pu = (_disagreement_pu(local, remote, s) for s in (clocks_s, 0))

    if not clocks_s or by_clocks_pu == math.inf:
        wrong = True
    elif lead := _lead_of_whole_records(local, remote):
        wrong = not lead.allows(clocks_s) and lead.allows(0)
    else:
        wrong = by_clocks_pu > _MOST_SHUNT_PU and by_first_samples_pu < by_clocks_pu / 2
    if wrong:
        notes.append(
            f"The files' start times differ by {stated_s:g} s, which their currents do not bear "
            "out, so they are aligned by their first samples."
        )
        return 0.0
    zones = ", less a difference of time zone or date" * (clocks_s != stated_s)
    notes.append(
        f"The files are aligned by their start times{zones}: --shift-ms {1e3 * clocks_s:g}."
    )
    return clocks_s


def _first_stretch(traces: Sequence[Trace], most_s: float) -> Stretch | None:
    spans = [span for span in shared_spans(traces) if span.length_s >= SHORTEST_SPAN_S]
    if not spans:
        return None
    return Stretch(traces, Span(spans[0].from_s, min(spans[0].to_s, spans[0].from_s + most_s)))


def _lead_of_whole_records(local: Sequence[Trace], remote: Sequence[Trace]) -> Lead | None:
    near, far = _first_stretch(local, _SEARCHED_S), _first_stretch(remote, _SEARCHED_S)
    hz = near and steady_hz(near, near.span.from_s)
    return find_lead(near, far, hz) if near and far and hz else None


def _disagreement_pu(local: Sequence[Trace], remote: Sequence[Trace], shift_s: float) -> float:
    """How far two ends are from through-current as they open, whichever way the CTs are wired."""
    both = _first_stretch([*local, *(trace.later(shift_s) for trace in remote)], SHORTEST_SPAN_S)
    if not both:
        return math.inf
    near, far = np.split(both(np.linspace(*both.span, 64)), 2)
    return float(min(np.std(near + far), np.std(near - far)))


class Opening(NamedTuple):
    """The positive-sequence current through the line as the recording opens."""

    entering: complex
    leaving: complex

    @classmethod
    def of(cls, phasors_pu: Phasors, rotation: str) -> "Opening":
        local, remote = (positive_sequence(end, rotation) for end in np.split(phasors_pu, 2))
        return cls(local, -remote)

    @property
    def shunt_pu(self) -> float:
        """What enters the line and does not leave it."""
        return abs(self.entering - self.leaving)

    @property
    def ct_error_pu(self) -> float:
        return max(CT_ERROR_PU, math.radians(_CT_DEGREES) * abs(self.entering))

    @property
    def degrees(self) -> float:
        return math.degrees(cmath.phase(self.leaving * self.entering.conjugate()))


def remote_warnings(
    stretch: Stretch, phasors_pu: Phasors, hz: float, rotation: str, shift_ms: float, inverted: bool
) -> Iterator[str]:
    """What is wrong with the remote currents, where shunt current does not account for it."""
    if {rotation_of(end) for end in np.split(phasors_pu, 2)} == {"abc", "acb"}:
        yield "the two ends have opposite phase rotations; check the order of --remote"
        return
    opening = Opening.of(phasors_pu, rotation)
    sizes = abs(opening.entering), abs(opening.leaving)
    alike = min(sizes) >= max(LIVE_PU, max(sizes) / 1.5)
    if not alike and abs(sizes[0] - sizes[1]) > _USUAL_SHUNT_PU:
        yield (
            f"the recording opens with {sizes[0]:.2f} pu at the local end and {sizes[1]:.2f} pu "
            "at the remote; unless that is charging current (charging_pu), check --remote and "
            "the CT ratios"
        )
        return

    lead = find_lead(stretch.part(slice(3)), stretch.part(slice(3, 6)), hz)
    lead_s = _proven_lead_s(opening, lead, hz, stretch.step_s) if min(sizes) >= LIVE_PU else None
    shift = "" if lead_s is None else f"--shift-ms {shift_ms + 1e3 * lead_s:.2f}"
    if alike and abs(opening.degrees) > 150 and opening.shunt_pu > _USUAL_SHUNT_PU:
        mend = "leave out --invert-remote" if inverted else "try --invert-remote"
        other = f", or {shift} if the ends were recorded at different times" * bool(shift)
        charging = ", unless both ends feed that much charging current (charging_pu)"
        yield (
            f"the remote currents look inverted ({abs(opening.degrees):.0f}° from "
            f"through-current); {mend}{other}{charging * (opening.shunt_pu < _MOST_SHUNT_PU)}"
        )
    elif lead_s is not None:
        rolled = ", or check the order of --remote" * (abs(abs(opening.degrees) - 120) < 10)
        yield (
            f"the remote currents look shifted, {1e3 * abs(lead_s):.2f} ms "
            f"{'early' if lead_s > 0 else 'late'}; try {shift}{rolled}"
        )


def _proven_lead_s(opening: Opening, lead: Lead | None, hz: float, step_s: float) -> float | None:
    turns = opening.degrees / 360
    if lead is None:
        # A load of many pu shows a base that is too small, which swells the shunt current too.
        most_pu = _MOST_SHUNT_PU * max(1, abs(opening.entering) / 2)
        return turns / hz if opening.shunt_pu > most_pu else None
    if lead.allows(0):
        return None
    # The load's angle is finer than two onsets, but charging current is in it too: it may only
    # say where within a sample they lie.
    by_load_s = (turns + round(lead.s * hz - turns)) / hz
    if lead.doubt_s > _TRAVEL_S and abs(by_load_s - lead.s) < max(step_s, _ONSET_GRAIN_S):
        return by_load_s
    mended = opening._replace(leaving=opening.leaving * cmath.exp(-2j * math.pi * hz * lead.s))
    return lead.s if mended.shunt_pu < _USUAL_SHUNT_PU + opening.ct_error_pu else None
