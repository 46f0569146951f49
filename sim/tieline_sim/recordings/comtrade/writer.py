"""Samples as a binary COMTRADE recording of the 1999 revision."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import ArrayLike

from .config import BINARY_TYPES
from .data import row_layout

_FULL_SCALE = 32_767  # −32768 marks a missing value


@dataclass(frozen=True)
class Analog:
    """A channel of 16-bit counts, on the secondary side of a transformer rated `rating` units."""

    name: str
    phase: str
    unit: str
    units_per_count: float
    counts: ArrayLike
    rating: float = 1.0


def encode_comtrade(
    t_s: ArrayLike,
    analog: Sequence[Analog],
    status: Mapping[str, ArrayLike],
    *,
    station: str,
    nominal_hz: float,
    start: datetime,
    trigger_s: float,
) -> tuple[bytes, bytes]:
    """The contents of the `.cfg` and the `.dat`. `start` is the clock time of the first sample.

    Each row has its own stamp and no rate is declared, because the sampling follows the grid.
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

    trigger = start + timedelta(seconds=float(trigger_s - times_s[0]))
    lines = [
        f"{_field(station)},Tieline,1999",
        f"{len(analog) + len(status)},{len(analog)}A,{len(status)}D",
        *(
            f"{number},{_field(channel.name)},{_field(channel.phase)},,{_field(channel.unit)},"
            f"{channel.units_per_count:.10g},0,0,{-_FULL_SCALE},{_FULL_SCALE},"
            f"{channel.rating:g},{channel.rating:g},S"
            for number, channel in enumerate(analog, 1)
        ),
        *(f"{number},{_field(name)},,,0" for number, name in enumerate(status, 1)),
        f"{nominal_hz:g}",
        "0",
        f"0,{len(rows)}",
        *(f"{moment:%d/%m/%Y,%H:%M:%S.%f}" for moment in (start, trigger)),
        "BINARY",
        str(multiplier),
    ]
    return "".join(line + "\r\n" for line in lines).encode(), rows.tobytes()


def _field(text: str) -> str:
    """The format has no way to quote a comma or a line break."""
    return " ".join(text.replace(",", " ").split())
