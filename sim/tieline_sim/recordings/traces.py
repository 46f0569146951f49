"""Sampled currents as functions of time, over the stretches where they hold a waveform."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.signal import butter, sosfiltfilt

from .recording import Floats, runs

#: Samples further apart than this hold no waveform. Relays that record four a cycle still pass.
MAX_STEP_S = 5.5e-3

#: A cubic spline follows the fundamental to 0.03 % from about 12 samples a cycle, and its ringing
#: dies by a factor of 3.7 a sample. Slower records need a quintic, which rings for longer.
_CUBIC_STEP_S = 1.7e-3
#: Records faster than this are filtered, or what they hold above the terminals' 32nd harmonic
#: would alias. A real terminal has that filter ahead of its ADC.
_FAST_HZ = 6500.0
_CUTOFF_HZ = 1500.0


class Span(NamedTuple):
    from_s: float
    to_s: float

    @property
    def length_s(self) -> float:
        return self.to_s - self.from_s


@dataclass(frozen=True)
class Trace:
    """The samples that one channel has, at their true times."""

    t_s: Floats
    pu: Floats

    def spans(self) -> list[Span]:
        dense = np.diff(self.t_s) <= MAX_STEP_S
        return [Span(self.t_s[first], self.t_s[last]) for first, last in runs(dense)]

    def later(self, by_s: float) -> "Trace":
        return Trace(self.t_s + by_s, self.pu)

    def peak_pu(self, span: Span) -> float:
        return float(np.abs(self.pu[slice(*np.searchsorted(self.t_s, span))]).max())


def overlaps(first: Sequence[Span], second: Sequence[Span]) -> list[Span]:
    """The times that both cover. Each is in order."""
    shared, i, j = [], 0, 0
    while i < len(first) and j < len(second):
        span = Span(max(first[i].from_s, second[j].from_s), min(first[i].to_s, second[j].to_s))
        if span.length_s > 0:
            shared.append(span)
        i, j = (i + 1, j) if first[i].to_s < second[j].to_s else (i, j + 1)
    return shared


def shared_spans(traces: Sequence[Trace]) -> list[Span]:
    """Where all hold a waveform. To continue one alone would make up a differential current."""
    return reduce(overlaps, (trace.spans() for trace in traces))


class Stretch:
    """Several traces between their samples, over a span that they all cover."""

    def __init__(self, traces: Sequence[Trace], span: Span) -> None:
        self.span = span
        self._splines = []
        for trace in traces:
            first = np.searchsorted(trace.t_s, span.from_s, "right") - 1
            stop = np.searchsorted(trace.t_s, span.to_s) + 1
            t_s, pu = _band_limited(trace.t_s[first:stop], trace.pu[first:stop])
            degree = 3 if np.median(np.diff(t_s)) <= _CUBIC_STEP_S else 5
            self._splines.append(make_interp_spline(t_s, pu, min(degree, len(t_s) - 1)))

    def __call__(self, t_s: Floats) -> Floats:
        """Currents in pu, by trace and time."""
        return np.array([spline(t_s) for spline in self._splines])


def _band_limited(t_s: Floats, pu: Floats) -> tuple[Floats, Floats]:
    """Each fast run of samples, evenly spaced and low-pass filtered without delay."""
    t_s, pu = t_s.copy(), pu.copy()
    for first, last in runs(np.diff(t_s) < 1 / _FAST_HZ):
        run, length_s = slice(first, last + 1), t_s[last] - t_s[first]
        if length_s > 4 / _CUTOFF_HZ:
            even_s = np.linspace(t_s[first], t_s[last], last - first + 1)
            low_pass = butter(4, _CUTOFF_HZ, fs=(last - first) / length_s, output="sos")
            even_pu = np.interp(even_s, t_s[run], pu[run])
            t_s[run], pu[run] = even_s, sosfiltfilt(low_pass, even_pu, padlen=last - first)
    return t_s, pu
