"""Periodic waves fitted to a stretch: its frequency, its phasors, and its continuation."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar

from tieline_gateware.formats import MAX_CLOCK_HZ, MIN_CLOCK_HZ

from .recording import Floats
from .traces import Stretch

Phasors = NDArray[np.complex128]
#: Which way the stretch lies from a time: 1 for after it, −1 for before.
Side = Literal[1, -1]

#: Currents smaller than this, in pu rms, are too near the noise to tell anything.
LIVE_PU = 0.02

_FIT_STEP_S = 0.25e-3
#: One and a half cycles at 50 Hz: the least that pins a frequency, and records open with little.
_SHORTEST_FIT_S = 0.03
_LONGER_FITS = (1.5, 2, 3, 4, 5)
_FITTED_HARMONICS = 7
#: The share of the currents' rms that may be left when a steady wave is taken out.
_STEADY_RESIDUE = 0.15
#: A load that flickers leaves up to this share, and its frequency shows only over several cycles.
_FLICKER_RESIDUE = 0.02
_CYCLE_POINTS = 128
_CONTINUED_HARMONICS = 15


def _residue(t_s: Floats, pu: Floats, hz: float, harmonics: int) -> float:
    """The rms that is left by the best fit of a constant and these harmonics to each trace."""
    angles = 2 * np.pi * hz * np.outer(t_s - t_s[0], np.arange(1, harmonics + 1))
    basis = np.column_stack([np.ones(len(t_s)), np.cos(angles), np.sin(angles)])
    # The columns are nearly orthogonal, so the normal equations are safe, and much the quickest.
    weights = np.linalg.solve(basis.T @ basis, basis.T @ pu.T)
    return float(np.std(pu.T - basis @ weights))


def _best_fit(t_s: Floats, pu: Floats, near_hz: float) -> tuple[float, float]:
    """The frequency within 3 Hz that leaves the least, and what it leaves."""
    best = minimize_scalar(
        lambda hz: _residue(t_s, pu, hz, _FITTED_HARMONICS) ** 2,
        bounds=(near_hz - 3, near_hz + 3),
        options={"xatol": 1e-6},
    )
    return float(best.x), float(np.sqrt(best.fun))


def steady_hz(stretch: Stretch, at_s: float, side: Side = 1) -> float | None:
    """The frequency next to a time, or None if the currents there are no steady wave.

    The fit grows while it stays as good, or while a yet longer one finds only flicker. So it
    stops short of a fault.
    """
    room_s = stretch.span.to_s - at_s if side == 1 else at_s - stretch.span.from_s
    if room_s < _SHORTEST_FIT_S:
        return None
    t_s = at_s + side * np.arange(0, min(room_s, _SHORTEST_FIT_S * _LONGER_FITS[-1]), _FIT_STEP_S)
    pu = stretch(t_s)
    count = round(_SHORTEST_FIT_S / _FIT_STEP_S)
    first = t_s[:count], pu[:, :count]
    rms_pu = np.std(first[1], axis=1)
    if rms_pu.max() < LIVE_PU:
        return None
    size_pu = np.sqrt(np.mean(rms_pu**2))
    grid_hz = np.arange(MIN_CLOCK_HZ + 3, MAX_CLOCK_HZ, 2)
    coarse_hz = min(grid_hz, key=lambda hz: _residue(*first, hz, 1))
    hz, residue_pu = _best_fit(*first, coarse_hz)
    if residue_pu > _STEADY_RESIDUE * size_pu or _residue(*first, hz, 1) > 0.7 * size_pu:
        return None
    stops = [round(count * factor) for factor in _LONGER_FITS]
    fits = [_best_fit(t_s[:stop], pu[:, :stop], hz) for stop in stops]
    for (longer_hz, longer_residue_pu), (_, next_residue_pu) in pairwise(fits):
        as_good = longer_residue_pu <= 1.5 * residue_pu + 1e-4 * size_pu
        only_flicker = next_residue_pu < _FLICKER_RESIDUE * size_pu
        if not (as_good or only_flicker):
            break
        hz = longer_hz
    return hz


@dataclass(frozen=True)
class Cycle:
    """One cycle of a stretch, repeated without end.

    Every trace is treated alike, so the sum of the line's ends repeats too: a cycle without
    differential current is continued without any.
    """

    edge_s: float
    hz: float
    harmonics: Phasors  # trace, order; peak values with their phase at `edge_s`
    misfit_pu: Floats  # what the harmonics lack to meet the stretch at `edge_s`

    @classmethod
    def of(cls, stretch: Stretch, edge_s: float, side: Side, hz: float) -> "Cycle":
        turns = side * (np.arange(_CYCLE_POINTS) + 0.5) / _CYCLE_POINTS
        orders = np.arange(_CONTINUED_HARMONICS + 1)
        kernel = np.exp(-2j * np.pi * np.outer(turns, orders)) * np.where(orders, 2, 1)
        harmonics = stretch(edge_s + turns / hz) @ kernel / _CYCLE_POINTS
        at_edge_pu = stretch(np.array([edge_s]))[:, 0]
        return cls(edge_s, hz, harmonics, at_edge_pu - harmonics.real.sum(axis=1))

    @property
    def phasors_pu(self) -> Phasors:
        return self.harmonics[:, 1] / np.sqrt(2)

    def __call__(self, t_s: Floats) -> Floats:
        turns = (t_s - self.edge_s) * self.hz
        wave_pu = np.polynomial.polynomial.polyval(np.exp(2j * np.pi * turns), self.harmonics.T)
        return wave_pu.real + np.outer(self.misfit_pu, fade(16 * np.abs(turns)))


def fade(progress: Floats) -> Floats:
    """From 1 at 0 and before, smoothly to 0 at 1 and after."""
    return (1 + np.cos(np.pi * np.clip(progress, 0, 1))) / 2


def positive_sequence(phasors: Phasors, rotation: str) -> complex:
    a = np.exp(2j * np.pi / 3 * (1 if rotation == "abc" else -1))
    return complex(phasors @ [1, a, a * a] / 3)


def rotation_of(phasors: Phasors) -> str | None:
    """The rotation in which one sequence of three phases clearly outweighs the other."""
    size = {rotation: abs(positive_sequence(phasors, rotation)) for rotation in ("abc", "acb")}
    weaker, stronger = sorted(size, key=size.__getitem__)
    return stronger if size[stronger] > max(LIVE_PU / 2, 2 * size[weaker]) else None
