"""A fault while it stays the same: its phasors, and what they say that it is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..recordings.cycles import Phasors
from ..recordings.recording import Floats
from .character import Zone, faulted_phases, involves_ground, is_forward, standing_zone, zone_of
from .event import Event
from .location import Window
from .phasors import CYCLE, Fit, fit, stray
from .saturation import exciting_pu

#: An onset is unseen if the record opens with the fault.
Onset = Literal["sharp", "gradual", "unseen"]

#: Windows open this long after the inception if they can, when the first transients have passed.
_SETTLING = CYCLE // 2
_SHORTEST_WINDOW, _LONGEST_WINDOW, _MOST_WINDOWS = 9 * CYCLE // 8, 2 * CYCLE, 5
#: A core's flux is followed for so long. Beyond that, a recorder's own offset spoils the integral.
_FOLLOWED = 6 * CYCLE
#: No CT saturates with less, and this share of what a saturated one lost stays in doubt.
_SATURATING_PU, _RESTORED_DOUBT = 1.5, 0.05
#: A capacitive VT's transient shows early in a fault. This share of it reaches a window that opens
#: then, and less reaches a later one.
_CVT_SHARE, _CVT_DECAY = 0.15, CYCLE // 2


@dataclass(frozen=True)
class Stage:
    """Times are samples, and phasors are in pu."""

    begins: int
    until: int  # the first window that no longer holds it
    onset: Onset
    ends: tuple[int, ...]  # those that recorded it
    phases: tuple[int, ...]
    ground: bool
    zone: Zone | None
    forward: bool | None  # as the first of those ends saw it
    saturated: tuple[tuple[int, int], ...]  # end and phase
    before: Window | None
    windows: tuple[Window, ...]
    main: Window  # the strongest that is clean

    @property
    def changes(self) -> Phasors:
        return self.main.amps.phasors - (self.before.amps.phasors if self.before else 0)


def measure_stage(
    event: Event, begins: int, steady: range, until: int, onset: Onset, before: Window | None
) -> Stage | None:
    """From the `steady` samples, or a cycle if they are fewer. None if no end recorded that."""
    first, stop = steady.start, max(steady.stop, steady.start + CYCLE)
    recorded = np.isfinite(event.currents_pu[..., first:stop]).all(axis=(1, 2))
    ends = np.flatnonzero(recorded).tolist()
    if stop > event.count or not ends:
        return None
    if before and not np.isfinite(before.amps.phasors[ends]).all():
        before = None
    restored_pu, saturated = _restored(event, ends, first, stop)
    spans = _spans(first, min(stop, first + _FOLLOWED) if saturated else stop)
    windows = tuple(_window(event, restored_pu, first, span) for span in spans)
    main = max(
        windows, key=lambda w: np.abs(w.amps.phasors[ends]).max() - 5 * w.amps.doubt[ends].max()
    )
    volts, amps = (
        (now.phasors - (before[kind].phasors if before else 0))[ends]
        for kind, now in enumerate(main)
    )

    zone = None
    if len(ends) > 1 and before:
        samples = event.currents_pu[ends, :, max(0, first - CYCLE) : first + CYCLE]
        zone = zone_of(amps, volts, samples[..., -CYCLE:] - samples[..., :CYCLE])
    elif len(ends) > 1:
        zone = standing_zone(amps)
    whole = zone == "internal"
    fed = amps.sum(axis=0) if whole else amps[np.linalg.norm(amps, axis=1).argmax()]
    phases = faulted_phases(
        fed, event.rotation, "whole" if whole else "change" if before else "total"
    )
    doubt = 3 * float(main.amps.doubt[ends].sum()) * bool(saturated)
    ground = involves_ground(phases, fed, volts, doubt)
    forward = is_forward(amps[0], volts[0]) if before else None
    found = tuple(ends), phases, ground, zone, forward, saturated
    return Stage(begins, until, onset, *found, before, windows, main)


def _window(event: Event, restored_pu: Floats, begins: int, span: range) -> Window:
    volts, amps = fit(event.voltages_pu, span), fit(restored_pu, span)
    lost = np.abs(amps.phasors - fit(event.currents_pu, span).phasors)
    early = range(begins + CYCLE // 4, begins + 3 * CYCLE // 4)
    share = _CVT_SHARE * math.exp((early.start - span.start) / _CVT_DECAY)
    return Window(
        Fit(volts.phasors, volts.doubt + share * stray(event.voltages_pu, early, volts.phasors)),
        Fit(amps.phasors, amps.doubt + _RESTORED_DOUBT * lost),
    )


def _spans(begins: int, stop: int) -> list[range]:
    """Windows that are spread over a stage. A short stage has one, which gives up its settling."""
    room = stop - begins
    first = begins + int(np.clip(room - _SHORTEST_WINDOW, min(CYCLE // 8, room - CYCLE), _SETTLING))
    last = max(first, stop - _SHORTEST_WINDOW)
    count = min(_MOST_WINDOWS, 1 + math.ceil((last - first) / (CYCLE // 4)))
    starts = np.linspace(first, last, count).astype(int)
    return [range(start, min(start + _LONGEST_WINDOW, stop)) for start in starts]


def _restored(
    event: Event, ends: Sequence[int], begins: int, stop: int
) -> tuple[Floats, tuple[tuple[int, int], ...]]:
    """The currents up to `stop` with what saturated CTs lost, and which those were."""
    currents_pu, saturated = event.currents_pu[..., :stop].copy(), []
    span = slice(begins + CYCLE // 16, min(stop, begins + _FOLLOWED))
    for end in ends:
        for phase, current_pu in enumerate(currents_pu[end, :, span]):
            large = np.abs(current_pu).max() > _SATURATING_PU * np.sqrt(2)
            if large and (lost_pu := exciting_pu(current_pu)) is not None:
                current_pu += lost_pu
                saturated.append((end, phase))
    return currents_pu, tuple(saturated)
