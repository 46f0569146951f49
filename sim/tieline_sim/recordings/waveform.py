"""The traces at any time at all: the recorded stretches, and continuations around them."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from .cycles import Cycle, Phasors, Side, fade, steady_hz
from .recording import Floats
from .traces import Stretch

Wave = Callable[[Floats], Floats]


class Waveform:
    """The opening cycle runs back for ever, and the closing cycle forward.

    A gap is filled by the cycle before it, so nothing shows before it was recorded. `grid_hz`
    stands in where a cycle is too disturbed to give its own frequency. Before a record that starts
    `from_rest` there is nothing.
    """

    def __init__(
        self, stretches: Sequence[Stretch], grid_hz: float, from_rest: bool = False
    ) -> None:
        def cycle(stretch: Stretch, side: Side) -> Cycle:
            edge_s = stretch.span.from_s if side == 1 else stretch.span.to_s
            return Cycle.of(stretch, edge_s, side, steady_hz(stretch, edge_s, side) or grid_hz)

        self.opening = cycle(stretches[0], 1)
        self._edges_s = [edge_s for stretch in stretches for edge_s in stretch.span]
        self._pieces: list[Wave] = [self.opening]
        for before, after in pairwise(stretches):
            self._pieces += [before, _bridge(cycle(before, -1), cycle(after, 1))]
        self._pieces += [stretches[-1], cycle(stretches[-1], -1)]
        if from_rest:
            self._open_with(np.zeros_like(self.opening.harmonics), grid_hz)

    def open_healthy(self, faulted: Sequence[int], rotation: str) -> None:
        """Before the recording, balance each set on a phase that is not among these, if any is."""
        harmonics = np.zeros_like(self.opening.harmonics)
        for healthy in sorted({0, 1, 2} - set(faulted))[:1]:
            turns = (healthy - np.arange(3)) / (3 if rotation == "abc" else -3)
            kept = self.opening.harmonics[healthy::3, 1]
            harmonics[:, 1] = np.outer(kept, np.exp(2j * np.pi * turns)).ravel()
        self._open_with(harmonics, self.opening.hz)

    def _open_with(self, harmonics: Phasors, hz: float) -> None:
        edge_s = self.opening.edge_s
        misfit_pu = self.opening(np.array([edge_s]))[:, 0] - harmonics.real.sum(axis=1)
        self._pieces[0] = self.opening = Cycle(edge_s, hz, harmonics, misfit_pu)

    def __call__(self, t_s: Floats) -> Floats:
        """Values in pu, by trace and time."""
        pu = np.empty((len(self.opening.harmonics), len(t_s)))
        pieces = np.searchsorted(self._edges_s, t_s)
        for piece in np.unique(pieces):
            pu[:, pieces == piece] = self._pieces[piece](t_s[pieces == piece])
        return pu


def _bridge(before: Cycle, after: Cycle) -> Wave:
    """One cycle repeated, giving way to the other in the last eighth of a cycle."""
    blend_s = min(after.edge_s - before.edge_s, 1 / (8 * after.hz))

    def wave(t_s: Floats) -> Floats:
        weight = fade((after.edge_s - t_s) / blend_s)
        return (1 - weight) * before(t_s) + weight * after(t_s)

    return wave
