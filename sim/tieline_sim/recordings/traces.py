"""Sampled currents and voltages as functions of time, where they hold a waveform."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from tieline_gateware.errors import BadInput

from .curve import Curve
from .recording import Floats, runs

#: Samples further apart than this hold no waveform. Relays that record four a cycle still pass.
MAX_STEP_S = 5.5e-3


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


def summed(sets: Sequence[Sequence[Trace]]) -> list[Trace]:
    """Phase by phase, at those times of the first set that the others cover too."""
    return [reduce(_plus, phase) for phase in zip(*sets, strict=True)]


def _plus(one: Trace, other: Trace) -> Trace:
    if np.array_equal(one.t_s, other.t_s):
        return Trace(one.t_s, one.pu + other.pu)
    edges_s = np.ravel(other.spans())
    covered = np.searchsorted(edges_s, one.t_s, "right") % 2 == 1
    if np.count_nonzero(covered) < 2:
        raise BadInput("the channels of a sum have no samples at the same times")
    t_s = one.t_s[covered]
    return Trace(t_s, one.pu[covered] + Curve(other.t_s, other.pu)(t_s))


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
        self._curves = []
        for trace in traces:
            first = np.searchsorted(trace.t_s, span.from_s, "right") - 1
            stop = np.searchsorted(trace.t_s, span.to_s) + 1
            self._curves.append(Curve(trace.t_s[first:stop], trace.pu[first:stop]))

    def __call__(self, t_s: Floats) -> Floats:
        """Values in pu, by trace and time."""
        return np.array([curve(t_s) for curve in self._curves])

    @property
    def step_s(self) -> float:
        """The usual time between samples, in the slowest trace."""
        return max(curve.step_s for curve in self._curves)

    def part(self, traces: slice) -> "Stretch":
        part = Stretch([], self.span)
        part._curves = self._curves[traces]
        return part
