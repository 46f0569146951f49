"""What to add to the far end's times, so that two ends' currents are in step.

Shunt current turns the ends' steady currents against each other just as a time shift does, by any
angle up to 180°. So a shift is believed only on evidence that shunt current cannot give: a
disturbance that shows at different times, or a disagreement larger than any line's charging.
"""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from .coverage import SHORTEST_SPAN_S
from .cycles import Cycle, steady_hz
from .recording import Floats, Recording
from .traces import Span, Stretch, Trace, shared_spans

#: The top of the range of `charging_pu`.
MOST_SHUNT_PU = 1.0
#: Ends that differ by less than this may do so through the errors of their CTs.
CT_DEGREES = 5.0

#: A wave takes this long over 400 km of overhead line.
_TRAVEL_S = 1.4e-3
_POINTS_PER_CYCLE = 64
#: With that many points, two onsets are compared no closer than this.
_ONSET_GRAIN_S = 0.5e-3
#: The least change from one cycle to the next that counts as a disturbance.
_DISTURBANCE_PU = 0.3
#: An onset is sharp if its first half cycle has this share of the change that follows.
_SHARP_SHARE = 0.25
#: A change passes through the line if the ends' changes cancel to this share.
_THROUGH_RESIDUE = 0.1
#: From this load on, the angle between the ends owes more to time than to charging current.
_TELLING_LOAD_PU = 0.3
_SEARCHED_S = 60.0
#: Time zones differ by whole quarters of an hour.
_ZONE_S = 900


class Lead(NamedTuple):
    """How much sooner the remote currents show a disturbance than the local ones."""

    s: float
    doubt_s: float
    #: If the disturbance has one shape at both ends, the local size over the remote.
    through_ratio: float | None = None

    def allows(self, shift_s: float) -> bool:
        return abs(self.s - shift_s) <= self.doubt_s


def find_lead(local: Stretch, remote: Stretch, hz: float) -> Lead | None:
    """None unless each end shows a rise of current that can be timed."""
    near, far = _onset(local, hz), _onset(remote, hz)
    if near is None or far is None:
        return None
    by_onsets = Lead(near.s - far.s, _TRAVEL_S + max(local.step_s, remote.step_s))

    # A change that passes through the line has one shape at both ends, which times it closely.
    t_s = near.s + np.linspace(-0.25, 0.6, _POINTS_PER_CYCLE) / hz
    entering = _change(local, t_s, hz)
    size = np.linalg.norm(entering)

    def leaving(lead_s: float) -> Floats:
        return -_change(remote, t_s - lead_s, hz)

    def residue(lead_s: float) -> float:
        shape = leaving(lead_s)
        return float(np.sum((entering / size - shape / (np.linalg.norm(shape) or 1)) ** 2))

    bounds = by_onsets.s - by_onsets.doubt_s, by_onsets.s + by_onsets.doubt_s
    best = minimize_scalar(residue, bounds=bounds, options={"xatol": 1e-6})
    if (share := math.sqrt(best.fun)) > _THROUGH_RESIDUE:
        return by_onsets if near.sharp and far.sharp else None
    doubt_s = (math.radians(CT_DEGREES) + 2 * share) / (2 * math.pi * hz)
    return Lead(float(best.x), doubt_s, float(size / np.linalg.norm(leaving(best.x))))


def _change(stretch: Stretch, t_s: Floats, hz: float) -> Floats:
    return stretch(t_s) - stretch(t_s - 1 / hz)


class _Onset(NamedTuple):
    s: float
    sharp: bool  # a fault that grows slowly is noticed later at the weaker end


def _onset(stretch: Stretch, hz: float) -> _Onset | None:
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
    if np.max(after_pu - usual_pu) <= _DISTURBANCE_PU / 2:
        return None
    following_pu = np.abs(pu[:, onset : onset + 2 * cycle]).max(axis=1) - usual_pu
    sudden = rising_pu.max() > max(_SHARP_SHARE * following_pu.max(), 5 * before_pu.max())
    return _Onset(float(t_s[onset]), bool(sudden))


def stated_shift_s(near: Recording, far: Recording) -> float | None:
    """The difference of the start times. If that leaves no overlap, less a time zone or a date."""
    if not (near.start and far.start):
        return None
    stated_s = (far.start - near.start).total_seconds()
    overlapping = -far.t_s[-1] < stated_s < near.t_s[-1]
    return stated_s if overlapping else round(math.remainder(stated_s, _ZONE_S), 6)


def trigger_shift_s(near: Recording, far: Recording) -> float | None:
    if near.trigger_s is None or far.trigger_s is None:
        return None
    return near.trigger_s - far.trigger_s


def align_files(
    near: Recording, far: Recording, local: Sequence[Trace], remote: Sequence[Trace]
) -> tuple[float, str]:
    """The shift, and a note of how it was found. Start times stand unless they are disproved."""
    clocks_s = stated_shift_s(near, far)
    given_s = clocks_s or 0.0
    shift_s, how = _by_currents(local, remote, given_s, trigger_shift_s(near, far))
    option = f"--shift-ms {round(1e3 * shift_s, 3):g}."
    if not (near.start and far.start):
        return shift_s, f"The files are aligned by {how}: {option}" * bool(how)
    stated_s = (far.start - near.start).total_seconds()
    if stated_s and not shift_s:
        how = "their first samples"
    if how:
        return shift_s, (
            f"The files' start times differ by {stated_s:g} s, which their currents do not bear "
            f"out, so they are aligned by {how}: {option}"
        )
    zones = ", less a difference of time zone or date" * (clocks_s != stated_s)
    return shift_s, f"The files are aligned by their start times{zones}: {option}" * bool(stated_s)


def _by_currents(
    local: Sequence[Trace], remote: Sequence[Trace], given_s: float, triggers_s: float | None
) -> tuple[float, str]:
    """With no words, if the given shift stands."""
    near, far = _first_stretch(local, _SEARCHED_S), _first_stretch(remote, _SEARCHED_S)
    hz = near and (steady_hz(near, near.span.from_s) or _any_hz(near))
    if not (near and far and hz):
        return (given_s, "") if _opening(local, remote, given_s) else (0.0, "their first samples")

    given_pu = _disagreement_pu(local, remote, given_s)
    if lead := find_lead(near, far, hz):
        if lead.allows(given_s):
            return given_s, ""
        if triggers_s is None and lead.allows(0):
            return 0.0, "their first samples"
        shift_s = lead.s if lead.through_ratio else by_load_s(local, remote, lead, hz)
        # Onsets that pull apart a load which was in step are not one event's.
        if not lead.through_ratio and _disagreement_pu(local, remote, shift_s) > given_pu + 0.1:
            return given_s, ""
        by_triggers = triggers_s is not None and abs(triggers_s - shift_s) < 1 / hz
        return shift_s, "their triggers and " * by_triggers + "the onset of the disturbance"

    shift_s, how = 0.0, "their first samples"
    if triggers_s is not None:
        shift_s = by_load_s(local, remote, Lead(triggers_s, 0.5 / hz), hz, either_way=False)
        how = "their triggers and the load"
    # Two recorders that one event triggers do so within two cycles of each other.
    far_apart = triggers_s is not None and abs(triggers_s - given_s) > 2 / hz
    far_apart &= _disagreement_pu(local, remote, given_s, either_way=False) > _TELLING_LOAD_PU
    disproved = given_pu > max(MOST_SHUNT_PU, 2 * _disagreement_pu(local, remote, shift_s))
    if given_pu == math.inf or disproved or far_apart:
        return shift_s, how
    return given_s, ""


def by_load_s(
    local: Sequence[Trace], remote: Sequence[Trace], lead: Lead, hz: float, either_way: bool = True
) -> float:
    """A rough lead, moved within its doubt to where the load passes through the line.

    Charging current is in the load's angle too, so a light load may only say where within a sample
    two onsets lie. With `either_way`, the far CTs may be reversed.
    """
    if not (both := _opening(local, remote, lead.s)):
        return lead.s
    near, far = np.split(Cycle.of(both, both.span.from_s, 1, hz).phasors_pu, 2)
    turns = math.remainder(cmath.phase(-np.vdot(near, far)) / math.tau, 0.5 if either_way else 1)
    telling = min(np.abs(near).min(), np.abs(far).min()) >= _TELLING_LOAD_PU or not either_way
    most_s = lead.doubt_s if telling else max(both.step_s, _ONSET_GRAIN_S)
    return lead.s + turns / hz if abs(turns / hz) <= most_s else lead.s


def _any_hz(stretch: Stretch) -> float | None:
    """For a line that opens with no load, the frequency of the first current that it carries."""
    places_s = np.arange(*stretch.span, SHORTEST_SPAN_S)[:40]
    return next(filter(None, (steady_hz(stretch, at_s) for at_s in places_s)), None)


def _first_stretch(traces: Sequence[Trace], most_s: float) -> Stretch | None:
    spans = [span for span in shared_spans(traces) if span.length_s >= SHORTEST_SPAN_S]
    if not spans:
        return None
    return Stretch(traces, Span(spans[0].from_s, min(spans[0].to_s, spans[0].from_s + most_s)))


def _opening(local: Sequence[Trace], remote: Sequence[Trace], shift_s: float) -> Stretch | None:
    return _first_stretch([*local, *(trace.later(shift_s) for trace in remote)], SHORTEST_SPAN_S)


def _disagreement_pu(
    local: Sequence[Trace], remote: Sequence[Trace], shift_s: float, either_way: bool = True
) -> float:
    """How far two ends are from through-current as they open."""
    if not (both := _opening(local, remote, shift_s)):
        return math.inf
    near, far = np.split(both(np.linspace(*both.span, 64)), 2)
    return float(min(np.std(near + far), np.std(near - far) if either_way else math.inf))
