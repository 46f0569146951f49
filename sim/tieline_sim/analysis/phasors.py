"""Phasors of samples that are evenly spaced, `CYCLE` to a cycle. NaN is a sample not recorded.

All are rms, and turn against the first sample, so a steady wave has the same phasor everywhere.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..recordings.cycles import Phasors
from ..recordings.recording import Floats

Mask = NDArray[np.bool_]

CYCLE = 64

#: What a fault adds to the fundamental, as shares of it: offsets that decay in so many cycles,
#: the line's ringing above some harmonic, and noise at any frequency.
_OFFSET_CYCLES = (0.3, 0.7, 2.0, 10.0)
_OFFSET, _RINGING, _NOISE = 0.5, 0.3, 0.02
_LOWEST_RINGING = 2.6


class Fit(NamedTuple):
    phasors: Phasors
    doubt: Floats  # of each part of each phasor, as a standard deviation


def sliding(samples: Floats) -> Phasors:
    """The one-cycle DFT of the window that begins at each sample."""
    turned = samples * np.exp(-2j * np.pi * np.arange(samples.shape[-1]) / CYCLE)
    phasors = _window_sums(np.nan_to_num(turned)) * np.sqrt(2) / CYCLE
    phasors[_window_sums(np.isnan(samples).astype(int)) > 0] = np.nan
    return np.concatenate([phasors, np.full_like(turned[..., : CYCLE - 1], np.nan)], axis=-1)


def _window_sums(values: NDArray) -> NDArray:
    sums = np.cumsum(np.insert(values, 0, 0, axis=-1), axis=-1)
    return sums[..., CYCLE:] - sums[..., :-CYCLE]


def later(values: NDArray, count: int) -> NDArray:
    """Delayed by so many samples, or advanced if that is negative. The edge is held."""
    places = np.arange(values.shape[-1]) - count
    return values[..., np.clip(places, 0, len(places) - 1)]


def change(samples: Floats) -> Floats:
    """How far each sample is from the one a cycle before. It is 0 where either is unknown."""
    size = np.nan_to_num(np.abs(samples - later(samples, CYCLE)))
    size[..., :CYCLE] = 0
    return size


def sequences(phases: Phasors, rotation: str, axis: int = 0) -> Phasors:
    """Zero, positive and negative sequence on the first axis, of the phases on `axis`."""
    turn = np.exp(2j * np.pi / 3 * (1 if rotation == "abc" else -1))
    return np.tensordot(turn ** np.outer(range(3), range(3)) / 3, phases, (1, axis))


def fit(samples: Floats, window: range) -> Fit:
    """The fundamental in a window of a cycle or more, clear of a decaying offset and of ringing."""
    weights, leftover = _estimator(len(window))
    values = samples[..., window.start : window.stop]
    phasors = values @ weights * np.exp(-2j * np.pi * window.start / CYCLE)
    return Fit(phasors, np.sqrt(np.mean((values @ leftover) ** 2, axis=-1)))


def stray(samples: Floats, window: range, phasors: Phasors) -> Floats:
    """The rms by which a window's samples leave these sines, with any ringing averaged out."""
    sines = np.sqrt(2) * (phasors[..., None] * np.exp(2j * np.pi * np.array(window) / CYCLE)).real
    left = (samples[..., window.start : window.stop] - sines) @ smoother(
        len(window), 3 * CYCLE // 8
    ).T
    return np.sqrt(np.mean(left**2, axis=-1))


def waves(count: int, harmonic: float = 1.0) -> Floats:
    """A cosine and a sine, as columns."""
    angles = 2 * np.pi * harmonic * np.arange(count) / CYCLE
    return np.column_stack([np.cos(angles), np.sin(angles)])


def offsets(count: int) -> Floats:
    """Decays, as columns, whose sum follows any offset that a fault leaves."""
    return np.exp(-np.outer(np.arange(count) / CYCLE, 1 / np.array(_OFFSET_CYCLES)))


def smoother(count: int, width: int) -> Floats:
    """A matrix whose rows average `width` samples under a bell."""
    bell = np.hanning(width + 2)[1:-1]
    rows = [
        np.pad(bell, (first, count - width - first)) for first in range(0, count - width + 1, 2)
    ]
    return np.array(rows) / bell.sum()


@cache
def _estimator(count: int) -> tuple[Phasors, Floats]:
    """The least-squares weights under that noise, and what gives the slow part of the residue."""
    lags = np.subtract.outer(np.arange(count), np.arange(count))
    band = 2 * _LOWEST_RINGING / CYCLE
    ringing = np.eye(count) - band * np.sinc(band * lags)
    decays, fundamental = offsets(count), waves(count)
    slow = _OFFSET**2 * decays @ decays.T
    inverse = np.linalg.inv(slow + _RINGING**2 * ringing + _NOISE**2 * np.eye(count))
    parts = np.linalg.solve(fundamental.T @ inverse @ fundamental, fundamental.T @ inverse)
    rest = np.eye(count) - fundamental @ parts
    residue = rest - slow @ inverse @ rest
    return (parts[0] - 1j * parts[1]) / np.sqrt(2), (smoother(count, CYCLE // 2) @ residue).T
