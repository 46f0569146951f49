"""Why two ends' currents disagree as a recording opens, and the option that would mend it.

An option is advised only after it has been tried on the recording.
"""

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .alignment import CT_DEGREES, MOST_SHUNT_PU, by_load_s, find_lead
from .cycles import LIVE_PU, Phasors, positive_sequence, rotation_of
from .recording import Floats
from .traces import Span, Stretch, Trace, overlaps, shared_spans

#: Few lines draw more than this, so other causes are worth a warning of their own.
_USUAL_SHUNT_PU = 0.4
#: Ends that differ by less than this may do so through the errors of their CTs.
_CT_ERROR_PU = 0.04
#: No line is run with its ends' voltages further apart.
_MOST_LINE_DEGREES = 45.0
#: Charging current leads the voltage at either end by 90°, to within this.
_CHARGING_DEGREES = 20.0
#: Ends that differ by this factor are on different scales, if anything else bears that out.
_LEAST_SCALE = 1.15
#: Peak for rms, line for phase values, and CTs of 1 A for those of 5 A.
_USUAL_SCALES = (math.sqrt(2), math.sqrt(3), 5.0)
#: A fault's differential is at least this. One in all three phases is told from a reversed CT only
#: by its size.
_FAULT_PU, _THREE_PHASE_FAULT_PU = 0.1, 5.0
_TRIED_S = 10.0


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
        return max(_CT_ERROR_PU, math.radians(CT_DEGREES) * abs(self.entering))

    @property
    def degrees(self) -> float:
        return _degrees(self.leaving, self.entering)


def standing_fault(phasors_pu: Phasors) -> list[int]:
    """The phases, from 0, in which both ends' opening currents show a fault on the line."""
    local, remote = np.split(phasors_pu, 2)
    differential, sizes = np.abs(local + remote), np.abs([local, remote])
    # An open or a reversed CT leaves a differential too, but raises no current.
    rises = sizes - sizes[:, [differential.argmin()]]
    # A saturated CT leaves some of what passes through.
    passing = np.maximum(rises.min(axis=0), 0)
    least = _FAULT_PU + 1.3 * differential.min() + passing
    faulted = (differential > least) & (rises.max(axis=0) > _CT_ERROR_PU)
    unlike = sizes.max(axis=0) > _LEAST_SCALE * sizes.min(axis=0)
    if np.all(unlike & (differential > np.maximum(_THREE_PHASE_FAULT_PU, 0.9 * sizes.sum(axis=0)))):
        return [0, 1, 2]
    return np.flatnonzero(faulted).tolist()


@dataclass(frozen=True)
class Pair:
    """Both ends' currents over their first span, and the phasors with which that opens."""

    local: Sequence[Trace]
    remote: Sequence[Trace]
    span: Span
    hz: float
    rotation: str
    currents_pu: Phasors
    voltages_pu: Phasors  # of no end, one or both

    def warnings(self, shift_ms: float, inverted: bool) -> Iterator[str]:
        """What is wrong with the remote currents, where shunt current does not account for it."""
        if {rotation_of(end) for end in np.split(self.currents_pu, 2)} == {"abc", "acb"}:
            yield "the two ends have opposite phase rotations; check the order of --remote"
            return
        opening = Opening.of(self.currents_pu, self.rotation)
        sizes = abs(opening.entering), abs(opening.leaving)
        stretches = Stretch(self.local, self.span), Stretch(self.remote, self.span)
        lead = find_lead(*stretches, self.hz)
        if scale := self._scale(opening, lead.through_ratio if lead else None):
            yield (
                f"the two ends' scales differ by {max(scale, 1 / scale):.2f}, and the remote "
                f"currents are the {'smaller' if scale > 1 else 'larger'}; check the CT ratios, "
                "and whether one file's values were divided by √2"
            )
            return
        alike = min(sizes) >= max(LIVE_PU, max(sizes) / 1.5)
        if not alike and abs(sizes[0] - sizes[1]) > _USUAL_SHUNT_PU:
            yield (
                f"the recording opens with {sizes[0]:.2f} pu at the local end and {sizes[1]:.2f} "
                "pu at the remote; unless that is charging current (charging_pu), check --remote "
                "and the CT ratios"
            )
            return

        # A load of many pu shows a base that is too small, which swells the shunt current too.
        charging = self._looks_capacitive(opening)
        excessive = not charging and opening.shunt_pu > MOST_SHUNT_PU * max(1, sizes[0] / 2)
        lead_s = 0.0
        if lead and not lead.allows(0):
            lead_s = (
                lead.s if lead.through_ratio else by_load_s(self.local, self.remote, lead, self.hz)
            )
        elif not lead and excessive:
            lead_s = opening.degrees / 360 / self.hz
        opposed = alike and abs(opening.degrees) > 150 and opening.shunt_pu > _USUAL_SHUNT_PU

        shift = f"--shift-ms {shift_ms + 1e3 * lead_s:.2f}"
        invert = "leave out --invert-remote" if inverted else "try --invert-remote"
        shifts = bool(lead_s) and self._helps(lead_s, 1, every_phase=not lead)
        if opposed and not charging and not (lead and shifts) and self._helps(0, -1, not excessive):
            other = f", or {shift} if the ends were recorded at different times" * shifts
            unless = ", unless both ends feed that much charging current (charging_pu)"
            both = f" with {shift}" * bool(lead and lead_s and self._helps(lead_s, -1, False))
            yield (
                f"the remote currents look inverted ({abs(opening.degrees):.0f}° from "
                f"through-current); {invert}{both}{other}{unless * (not excessive)}"
            )
        elif shifts or (lead and lead_s and self._helps(lead_s, -1, every_phase=False)):
            rolled = ", or check the order of --remote" * (abs(abs(opening.degrees) - 120) < 10)
            yield (
                f"the remote currents look shifted, {1e3 * abs(lead_s):.2f} ms "
                f"{'early' if lead_s > 0 else 'late'}; try {shift}"
                + (rolled if shifts else f", and {invert}")
            )

    def _volts(self) -> list[complex]:
        sets = self.voltages_pu.reshape(-1, 3)
        return [v for one in sets if abs(v := positive_sequence(one, self.rotation)) > 0.3]

    def _looks_capacitive(self, opening: Opening) -> bool:
        volts = self._volts()
        if not volts or abs(_degrees(volts[0], volts[-1])) > _MOST_LINE_DEGREES:
            return False
        ahead = _degrees(opening.entering - opening.leaving, sum(volts))
        return abs(ahead - 90) < _CHARGING_DEGREES

    def _scale(self, opening: Opening, through_ratio: float | None) -> float | None:
        """The local scale over the remote. Charging current can make a reactive load differ too."""
        if min(abs(opening.entering), abs(opening.leaving)) < LIVE_PU:
            ratio = through_ratio or 1.0
            return ratio if max(ratio, 1 / ratio) > _LEAST_SCALE else None
        by_load = abs(opening.entering / opening.leaving)
        ratio = through_ratio or by_load
        if max(ratio, 1 / ratio) < _LEAST_SCALE or (
            not through_ratio and abs(opening.degrees) > 20
        ):
            return None
        volts = self._volts()
        witnesses = [by_load] if through_ratio else [s**k for s in _USUAL_SCALES for k in (1, -1)]
        agrees = any(math.isclose(ratio, other, rel_tol=0.01) for other in witnesses)
        by_volts = bool(volts) and math.isclose(ratio, abs(volts[0] / volts[-1]), rel_tol=0.08)
        return (
            ratio if agrees or by_volts or (through_ratio and abs(opening.degrees) < 90) else None
        )

    def _helps(self, shift_s: float, sign: int, every_phase: bool) -> bool:
        """Whether this makes the differential smaller, over the whole recording.

        A fault on the line has a larger differential once the ends are right. So with other
        evidence, it is enough that the healthiest phase gains, or that the worst is halved.
        """
        if len(volts := self._volts()) == 2:
            now = _degrees(volts[1], volts[0])
            then = math.remainder(now - 360 * self.hz * shift_s, 360)
            if abs(then) > max(abs(now), _MOST_LINE_DEGREES):
                return False
        before, after = self._differential_pu(0, 1), self._differential_pu(shift_s, sign)
        smaller, no_worse = after < 0.9 * before, after < 1.05 * before + 0.1 * LIVE_PU
        if every_phase:
            return bool(no_worse.all() and smaller.any())
        passes = after.max() < before.max() / 2
        # A shift of whole cycles leaves a healthy phase as it was.
        whole_cycles = shift_s and abs(math.remainder(shift_s * self.hz, 1)) < 0.05 and sign == 1
        return bool((no_worse if whole_cycles else smaller)[after.argmin()] or passes)

    def _differential_pu(self, shift_s: float, sign: int) -> Floats:
        """The rms of each phase."""
        traces = [*self.local, *(trace.later(shift_s) for trace in self.remote)]
        tried = Span(self.span.from_s, min(self.span.to_s, self.span.from_s + _TRIED_S))
        if not (spans := overlaps(shared_spans(traces), [tried])):
            return np.full(3, np.inf)
        local, remote = np.split(
            Stretch(traces, spans[0])(np.arange(*spans[0], 1 / 16 / self.hz)), 2
        )
        return np.std(local + sign * remote, axis=1)


def _degrees(phasor: complex, reference: complex) -> float:
    return math.degrees(cmath.phase(phasor * reference.conjugate()))
