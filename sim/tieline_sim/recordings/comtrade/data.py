"""The data file's rows.

`comtrade` would allocate whatever the header claims and drop the rows' own time stamps, so the
rows are read here.
"""

import math
import re
from array import array
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from comtrade import Cfg
from numpy.typing import NDArray

from tieline_gateware.errors import BadInput

from ...textfiles import decode, lines_of
from ..markers import without_lowest, without_markers, without_minus_ones
from ..recording import MAX_SAMPLES, Floats
from .config import BINARY_TYPES, fields_of

_NO_STAMP = 0xFFFF_FFFF
#: A row begins with its sample number, though that may be empty. Other lines are padding.
_TEXT_ROW = re.compile(r'[\s,;"+-]*\d')
_PADDING = (b"\x1a", b"\0")


class Rows(NamedTuple):
    numbers: Floats
    stamps: Floats  # NaN where there is none
    analog: NDArray[Any]  # row, channel; as the file holds them
    flaws: dict[int, str]  # by channel, why its text cannot be read


def row_layout(analog_type: str, analog: int, status: int) -> np.dtype[np.void]:
    """A row of a binary data file."""
    return np.dtype(
        [
            ("number", "<u4"),
            ("stamp", "<u4"),
            ("analog", analog_type, (analog,)),
            ("status", "<u2", (math.ceil(status / 16),)),
        ]
    )


def parse_rows(path: Path, content: bytes, config: Cfg) -> Rows:
    """Every whole row, whatever number of them is declared."""
    rows = (_binary_rows if config.ft in BINARY_TYPES else _text_rows)(path, content, config)
    if not len(rows.numbers):
        raise BadInput(f"{path} holds no whole row of {config.ft} data")
    if len(rows.numbers) > MAX_SAMPLES:
        raise BadInput(f"{path} has more than the limit of {MAX_SAMPLES:,} samples")
    return rows


def channel_values(rows: Rows, config: Cfg, index: int) -> Floats:
    """One channel in its own unit, with NaN where a value is missing."""
    raw, channel = rows.analog[:, index], config.analog_channels[index]
    with np.errstate(invalid="ignore", over="ignore"):
        counts = raw.astype(np.float64)
        if raw.dtype.kind == "i":
            lowest = np.iinfo(raw.dtype).min
            if _is_unsigned(counts, lowest, channel.cmin >= 0 and channel.cmax >= -lowest):
                return channel.a * (counts % (-2 * lowest)) + channel.b
            if config.ft == "BINARY" and config.rev_year == "1991":
                counts = without_minus_ones(counts)
            else:
                counts = without_lowest(counts, lowest, channel.cmin)
        counts = without_markers(counts, (channel.cmin, channel.cmax), config.ft == "ASCII")
        return channel.a * counts + channel.b


def _is_unsigned(counts: Floats, lowest: int, declared: bool) -> bool:
    """Read the wrong way, a wave leaps across the whole range. Failing that, the header decides."""
    counts = counts[counts != lowest]
    signed, unsigned = (
        int(np.count_nonzero(np.abs(np.diff(reading)) > -1.5 * lowest))
        for reading in (counts, counts % (-2 * lowest))
    )
    return declared if signed == unsigned else signed > unsigned and (declared or not unsigned)


def _binary_rows(path: Path, content: bytes, config: Cfg) -> Rows:
    layout = row_layout(BINARY_TYPES[config.ft], config.analog_count, config.status_count)
    declared = config.sample_rates[-1][1]
    count = len(content) // layout.itemsize
    if count != declared:
        unpadded = min(len(content.rstrip(padding)) for padding in _PADDING)
        count = min(count, math.ceil(unpadded / layout.itemsize))
    rows = np.frombuffer(content, layout, count)
    # Sample numbers that count show that the rows are the size that the configuration says.
    steps = np.diff(rows["number"][: declared or None])
    if count != declared and np.count_nonzero(steps == 1) < len(steps) / 2:
        raise BadInput(
            f"{path} does not fit its configuration, which gives {config.ft} rows of "
            f"{layout.itemsize} bytes"
        )
    stamps = np.where(rows["stamp"] == _NO_STAMP, np.nan, rows["stamp"])
    return Rows(rows["number"].astype(np.float64), stamps, rows["analog"], {})


def _text_rows(path: Path, content: bytes, config: Cfg) -> Rows:
    width = 2 + config.analog_count
    values = array("d")
    garbled: set[int] = set()
    flaws: dict[int, str] = {}
    cut_short = None  # harmless in the last row, where a recorder may have been interrupted
    for number, line in enumerate(lines_of(decode(content)), 1):
        if not _TEXT_ROW.match(line):
            continue
        fields = fields_of(line, width)[:width]
        if cut_short:
            raise cut_short
        if len(fields) < width:
            cut_short = BadInput(
                f"{path}, line {number}: {len(fields)} fields are too few for "
                f"{config.analog_count} analog channels"
            )
            continue
        try:
            values.extend(list(map(float, fields)))
        except ValueError:
            row = list(map(_number_or_nan, fields))
            values.extend(row)
            for index, (field, value) in enumerate(zip(fields[2:], row[2:], strict=True)):
                if math.isnan(value) and re.match(r"[^#]*\d[^#]*$", field):
                    # One is a sample lost. More are a way of writing numbers that is not known.
                    if index in garbled:
                        flaws.setdefault(
                            index, f"{path}, line {number}: {field[:40]!r} is not a number"
                        )
                    garbled.add(index)
    table = np.frombuffer(values).reshape(-1, width)
    stamps = np.where(np.abs(table[:, 1]) < 1e18, table[:, 1], np.nan)
    return Rows(table[:, 0], stamps, table[:, 2:], flaws)


def _number_or_nan(field: str) -> float:
    try:
        return float(field.strip('\x1a\0" ').upper().replace("D", "E").replace("−", "-"))
    except ValueError:
        return math.nan
