"""A recording as its file gives it, and the limits on one."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

MAX_CHANNELS = 10_000
MAX_SAMPLES = 50_000_000
MAX_REPLAY_S = 600.0

Floats = NDArray[np.float64]


@dataclass(frozen=True)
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


@dataclass(frozen=True)
class Recording:
    """Channels that share a column of times."""

    path: Path
    t_s: Floats  # rising, from 0
    channels: tuple[Channel, ...]
    nominal_hz: float = 0.0  # 0 if it is not given
    start: datetime | None = None  # of the first sample, by the recorder's clock
    warnings: tuple[str, ...] = ()


def runs(mask: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """The start and stop of each run of True, as for a slice."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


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
