"""Samples as a binary COMTRADE recording of the 1999 revision."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import ArrayLike

from ..recording import Floats
from .config import BINARY_TYPES, OUR_DEVICE
from .data import row_layout

_FULL_SCALE = 32_767  # −32768 marks a missing value
_MOST_SECONDARY = {"A": 10.0, "V": 300.0}
#: Samples that lie within this share of a step of an even spacing are given a rate.
_EVEN_SHARE = 0.5


@dataclass(frozen=True)
class Analog:
    """A channel of 16-bit counts, from a transformer that is rated `rating` units on that side.

    No secondary is rated above `_MOST_SECONDARY`, so the rating says which side it is.
    """

    name: str
    phase: str
    unit: str
    units_per_count: float
    counts: ArrayLike
    rating: float = 1.0
    ratio: float = 1.0  # primary over secondary, where the values are secondary

    @property
    def transformer(self) -> str:
        """The last three fields of the channel's line."""
        if self.rating > _MOST_SECONDARY.get(self.unit, math.inf):
            return f"{self.rating:g},{self.rating:g},P"
        return f"{self.rating * self.ratio:g},{self.rating:g},S"


def encode_comtrade(
    t_s: ArrayLike,
    analog: Sequence[Analog],
    status: Mapping[str, ArrayLike],
    *,
    station: str,
    nominal_hz: float,
    start: datetime,
    trigger_s: float,
    device: str = OUR_DEVICE,
) -> tuple[bytes, bytes]:
    """The contents of the `.cfg` and the `.dat`. `start` is the clock time of the first sample.

    Each row has its own stamp. A rate is declared too, unless the sampling has followed a grid
    whose frequency changed.
    """
    times_s = np.asarray(t_s, np.float64)
    stamps_us = (times_s - times_s[0]) * 1e6
    multiplier = max(1, math.ceil(stamps_us[-1] / 2**31))
    rows = np.zeros(len(times_s), row_layout(BINARY_TYPES["BINARY"], len(analog), len(status)))
    rows["number"] = np.arange(1, len(rows) + 1)
    rows["stamp"] = np.round(stamps_us / multiplier)
    for index, channel in enumerate(analog):
        rows["analog"][:, index] = np.clip(channel.counts, -_FULL_SCALE, _FULL_SCALE)
    for index, states in enumerate(status.values()):
        rows["status"][:, index // 16] |= np.asarray(states, bool).astype("<u2") << index % 16

    rate_hz = _even_rate_hz(times_s)
    trigger = start + timedelta(seconds=float(trigger_s - times_s[0]))
    lines = [
        f"{_field(station)},{_field(device)},1999",
        f"{len(analog) + len(status)},{len(analog)}A,{len(status)}D",
        *(
            f"{number},{_field(channel.name)},{_field(channel.phase)},,{_field(channel.unit)},"
            f"{channel.units_per_count:.10g},0,0,{-_FULL_SCALE},{_FULL_SCALE},"
            f"{channel.transformer}"
            for number, channel in enumerate(analog, 1)
        ),
        *(f"{number},{_field(name)},,,0" for number, name in enumerate(status, 1)),
        f"{nominal_hz:g}",
        "1" if rate_hz else "0",
        f"{rate_hz:.10g},{len(rows)}",
        *(f"{moment:%d/%m/%Y,%H:%M:%S.%f}" for moment in (start, trigger)),
        "BINARY",
        str(multiplier),
    ]
    return "".join(line + "\r\n" for line in lines).encode(), rows.tobytes()


def _even_rate_hz(t_s: Floats) -> float:
    """0 if there is none. It is whole if that will do, since some readers take no other."""
    if not t_s[-1] > t_s[0]:
        return 0.0
    mean_hz = (len(t_s) - 1) / float(t_s[-1] - t_s[0])
    for rate_hz in round(mean_hz), mean_hz:
        if np.abs((t_s - t_s[0]) * rate_hz - np.arange(len(t_s))).max() < _EVEN_SHARE:
            return rate_hz
    return 0.0


def _field(text: str) -> str:
    """The format has no way to quote a comma or a line break."""
    return " ".join(text.replace(",", " ").split())
