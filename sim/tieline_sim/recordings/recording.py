"""A recording as its file gives it, and the limits on one."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from tieline_gateware.errors import BadInput

MAX_CHANNELS = 10_000
MAX_SAMPLES = 50_000_000
MAX_REPLAY_S = 600.0

Floats = NDArray[np.float64]

#: Samples with the same time are set this far apart, so that a step between them stays a step.
_INSTANT_S = 1e-9
#: If this share of the rows repeat a time, the times have been rounded.
_ROUNDED_SHARE = 0.1
#: Times rounded more coarsely than this misplace a sample by too much, unless their rate is even.
_COARSEST_S = 2e-4


@dataclass(frozen=True, eq=False)
class Channel:
    """An analog channel. Its samples are scaled only when they are asked for."""

    position: int  # from 1
    name: str
    read: Callable[[], Floats]  # in `unit`, with NaN where a value is missing
    unit: str = ""
    phase: str = ""
    skew_s: float = 0.0  # how long after its row's time the channel is sampled
    primary: float = 0.0  # the transformer's ratio; 0 if it is not given
    secondary: float = 0.0
    is_secondary: bool = False  # which side of the transformer the values are on
    t_s: Floats | None = None  # if it has times of its own, on the recording's scale


@dataclass(frozen=True)
class Recording:
    """Channels, and the times of their samples."""

    path: Path
    t_s: Floats  # rising, from 0
    channels: tuple[Channel, ...]
    nominal_hz: float = 0.0  # 0 if it is not given
    start: datetime | None = None  # of the first sample, by the recorder's clock
    warnings: tuple[str, ...] = ()
    trigger_s: float | None = None  # after the first sample


def runs(mask: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """The start and stop of each run of True, as for a slice."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def rising(
    path: Path, t_s: Floats, warnings: list[str], copies: NDArray[np.bool_] | None = None
) -> Floats:
    """Times from 0 that never fall, made to rise. `copies` marks steps to an identical row.

    A solver repeats a time at each event. A spreadsheet repeats them by dropping digits.
    """
    steps_s = np.diff(t_s)
    if steps_s.all():
        return evened(t_s)
    repeats = steps_s == 0 if copies is None else (steps_s == 0) & ~copies
    index = np.arange(len(t_s))
    if repeats.mean() > _ROUNDED_SHARE:
        tick_s = steps_s[steps_s > 0].min()
        step_s, first_s = np.polyfit(index, t_s, 1)
        if t_s[-1] > 20 * tick_s and np.abs(first_s + step_s * index - t_s).max() < 0.6 * tick_s:
            warnings.append(
                f"the times of {path.name} are rounded to {1e3 * tick_s:.3g} ms and repeat; "
                f"its samples are taken to be evenly spaced, at {1 / step_s:.6g} a second"
            )
            return step_s * index
        if tick_s > _COARSEST_S and repeats.mean() > 0.5:
            raise BadInput(
                f"the times of {path} are rounded to {tick_s:.3g} s, so that most of them repeat; "
                "save them with all their digits"
            )
    return np.maximum.accumulate(t_s - _INSTANT_S * index) + _INSTANT_S * index


def evened(t_s: Floats) -> Floats:
    """Times that are evenly spaced but for their rounding, with the rounding taken out."""
    if len(t_s) < 3:
        return t_s
    index = np.arange(len(t_s))
    step_s, first_s = np.polyfit(index, t_s, 1)
    rounding_s = np.ptp(np.diff(t_s))
    if np.abs(first_s + step_s * index - t_s).max() <= rounding_s < 0.6 * step_s:
        return step_s * index
    return t_s
