"""When each pole of each breaker was open, judged by its current."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from ..recordings.recording import Floats, runs
from .event import Event
from .phasors import CYCLE, Mask, later

#: An open pole's noise stays below this, and a current above `_LIVE_PU` is missed when it stops.
_DEAD_PU, _LIVE_PU = 0.012, 0.03
#: A CT's output subsides, and a relay's filter smears, to this share of the current that stopped.
_TAIL = 0.04


class Opening(NamedTuple):
    """Samples. `opened` is None if the record begins so, and `closed` if it ends so."""

    end: int
    phase: int
    opened: int | None
    closed: int | None


def find_openings(event: Event) -> list[Opening]:
    """A current that stops may also have been stopped at another end, or by an open CT."""
    found: list[Opening] = []
    for end, currents_pu in enumerate(event.currents_pu):
        levels_pu = _levels_pu(currents_pu)
        known = np.isfinite(event.currents[end, 0])
        for phase, level_pu in enumerate(levels_pu):
            for first, stop in runs(known & (level_pu < _DEAD_PU)):
                before_pu = level_pu[max(0, first - 4 * CYCLE) : first]
                as_recorded = not known[max(0, first - 1)] or not first
                if stop - first < CYCLE // 2:
                    continue
                if as_recorded and np.median(levels_pu[:, first]) > _LIVE_PU:
                    opened = None
                elif not as_recorded and before_pu.max() > _LIVE_PU:
                    faint = before_pu < max(_DEAD_PU, _TAIL * before_pu.max())
                    opened = first - int(np.argmin(faint[::-1]))
                    if level_pu[max(0, opened - CYCLE // 2)] < 3 * level_pu[opened]:
                        continue  # it has only faded, as in a swing
                else:
                    continue
                live = np.flatnonzero(known[stop:] & (level_pu[stop:] > _LIVE_PU))
                closed = stop + int(live[0]) + CYCLE - 1 if live.size else None
                last = found[-1] if found else None
                if not (last and last[:2] == (end, phase) and last.closed == closed):
                    found.append(Opening(end, phase, opened, closed))
    return found


def open_mask(event: Event, openings: list[Opening]) -> Mask:
    """By end, phase and sample."""
    mask = np.zeros(event.currents_pu.shape, bool)
    for end, phase, opened, closed in openings:
        mask[end, phase, opened:closed] = True
    return mask


def _levels_pu(samples_pu: Floats) -> Floats:
    """The rms of a sine with the swing of the cycle that begins at each sample."""
    values = np.nan_to_num(samples_pu)
    swing = maximum_filter1d(values, CYCLE) - minimum_filter1d(values, CYCLE)
    return later(swing, -CYCLE // 2) / np.sqrt(8)
