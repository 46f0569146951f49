"""One channel between its samples.

A straight line joins each sample to the next, and a spline bends it. The spline alone would ring
around a step, and magnify the least disagreement between two samples that lie close together. So
it is given only samples that are well apart, and may bend the line only as far as the samples on
both sides are bent themselves.

The simulator asks for a value every `WAVEFORM_STEP_S`. Samples that lie closer together are
averaged over that time, or the asking would alias them.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import make_interp_spline
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from ..plant.line import WAVEFORM_STEP_S
from .recording import Floats

#: A cubic spline follows the fundamental to 0.03 % from about 12 samples a cycle. Slower records
#: need a quintic.
_CUBIC_STEP_S = 1.7e-3
#: Knots beside a long step are at least this share of it apart, and less by `_GRADING` times
#: their distance from it.
_CLOSEST_SHARE = 1 / 3
_GRADING = 0.5
#: A wave with harmonics may bend this much more within a step than the samples beside it show.
_BEND_MARGIN = 3.0
#: Over the longest step that holds a waveform, a sine bulges by this share of its swing.
_MOST_BULGE = 0.33


class Curve:
    """It passes through every sample, and holds the first and the last beyond them."""

    def __init__(self, t_s: Floats, pu: Floats) -> None:
        apart = np.diff(t_s, append=np.inf) > 0
        self._t_s, self._pu = t_s, pu = t_s[apart], pu[apart]
        knots = _well_apart(t_s)
        self._knots_s = t_s[knots]
        self.step_s = float(np.median(np.diff(self._knots_s)))
        degree = min(3 if self.step_s <= _CUBIC_STEP_S else 5, len(knots) - 1)
        self._spline = make_interp_spline(self._knots_s, pu[knots], degree)
        self._spline_pu = self._spline(t_s)
        self._bends = _most_bends(self._knots_s, pu[knots])
        crowded = np.diff(t_s).min() < 0.99 * WAVEFORM_STEP_S
        self._area = make_interp_spline(t_s, pu, 1).antiderivative() if crowded else None

    def __call__(self, t_s: Floats) -> Floats:
        t_s = np.clip(t_s, self._t_s[0], self._t_s[-1])
        before = _interval(self._t_s, t_s)
        room_s2 = (t_s - self._t_s[before]) * (self._t_s[before + 1] - t_s) / 2
        most_pu = room_s2 * self._bends[_interval(self._knots_s, t_s)]
        bulge_pu = self._spline(t_s) - np.interp(t_s, self._t_s, self._spline_pu)
        return self._straight(t_s) + np.clip(bulge_pu, -most_pu, most_pu)

    def _straight(self, t_s: Floats) -> Floats:
        if self._area is None:
            return np.interp(t_s, self._t_s, self._pu)
        from_s = np.maximum(t_s - WAVEFORM_STEP_S / 2, self._t_s[0])
        to_s = np.minimum(t_s + WAVEFORM_STEP_S / 2, self._t_s[-1])
        return (self._area(to_s) - self._area(from_s)) / (to_s - from_s)


def _interval(edges_s: Floats, t_s: Floats) -> NDArray[np.intp]:
    return np.clip(np.searchsorted(edges_s, t_s, "right") - 1, 0, len(edges_s) - 2)


def _well_apart(t_s: Floats) -> NDArray[np.intp]:
    """The samples to keep, so that no step between them is much shorter than those nearby."""
    steps_s = np.diff(t_s, prepend=t_s[0], append=t_s[-1])
    least_s = np.maximum(
        _CLOSEST_SHARE * np.maximum(steps_s[:-1], steps_s[1:]), WAVEFORM_STEP_S / 2
    )
    slope_s = _GRADING * t_s
    least_s = np.maximum(
        np.maximum.accumulate(least_s + slope_s) - slope_s,
        np.maximum.accumulate((least_s - slope_s)[::-1])[::-1] + slope_s,
    )
    if np.all(steps_s[1:-1] >= least_s[:-1]):
        return np.arange(len(t_s))
    following = np.searchsorted(t_s, t_s + least_s)
    kept = [0]
    while (index := following[kept[-1]]) < len(t_s):
        kept.append(index)
    return np.array(kept)


def _most_bends(t_s: Floats, pu: Floats) -> Floats:
    """For each step, the second derivative that the samples on both sides of it bear out."""
    if len(t_s) < 5:
        return np.zeros(len(t_s) - 1)
    bends = np.abs(2 * np.diff(np.diff(pu) / np.diff(t_s)) / (t_s[2:] - t_s[:-2]))
    # A wave has no bend at its zero, nor where a harmonic's cancels it: each side has three tries.
    sides = np.pad(np.maximum.reduce([bends[:-2], bends[1:-1], bends[2:]]), 3, mode="reflect")
    swing_pu = (maximum_filter1d(pu, 6) - minimum_filter1d(pu, 6))[1:]
    by_swing = 8 * _MOST_BULGE * swing_pu / np.diff(t_s) ** 2
    return np.minimum(_BEND_MARGIN * np.minimum(sides[:-3], sides[3:]), by_swing)
