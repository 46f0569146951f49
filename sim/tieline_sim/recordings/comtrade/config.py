"""The configuration file: mended to the letter of the standard, then read by `comtrade`."""

import math
import re
from contextlib import suppress
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from comtrade import Cfg

from tieline_gateware.errors import BadInput

from ...textfiles import lines_of
from ..recording import MAX_CHANNELS, MAX_SAMPLES

#: How each type of binary data file holds an analog value.
BINARY_TYPES = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}

_MAX_RATES = 100_000
_ANALOG_FIELDS = 13
_ANALOG_FIELDS_1991 = 10
#: An analog channel's numbers, from its sixth field on, with the value of an empty field.
_ANALOG_NUMBERS = {
    "multiplier": 1.0,
    "offset": 0.0,
    "skew": 0.0,
    "minimum": 0.0,
    "maximum": 0.0,
    "primary": 0.0,
    "secondary": 0.0,
}
_MOMENT = re.compile(r"(\d+)[/.-](\d+)[/.-](\d+),(\d+):(\d+):(\d+)[.,:]?(\d*)")


class _Line(NamedTuple):
    place: str
    fields: list[str]

    def number(self, index: int, what: str, empty: float = 0.0) -> float:
        field = self.fields[index] if index < len(self.fields) else ""
        if field and not _is_number(field):
            raise BadInput(f"{self.place}: the {what} is {field[:40]!r}, not a number")
        return float(field) if field else empty


def parse_config(path: Path, text: str) -> Cfg:
    """The configuration. A start time that is missing or impossible has the year 1."""
    numbered = islice(enumerate(lines_of(text), 1), 2 * (MAX_CHANNELS + _MAX_RATES))
    lines = [
        _Line(f"{path}, line {number}", [field.strip() for field in line.split(",", 99)])
        for number, line in numbered
        if number == 1 or line.replace(",", "").strip()
    ]
    if len(lines) < 2:
        raise BadInput(f"{path} is not a COMTRADE configuration: it has no channels")
    revision = _revision(lines[0])
    analog, status = _channel_counts(lines[1])
    if len(lines) < 2 + analog + status:
        raise BadInput(f"{path} ends before its {analog + status} channels are described")
    mended = [
        f",,{revision}",
        f"{analog + status},{analog}A,{status}D",
        *(_analog(line, revision) for line in lines[2 : 2 + analog]),
        *["0,,,,0"] * status,  # only their number matters
        *_sampling(path, lines[2 + analog + status :], revision),
    ]
    config = Cfg(ignore_warnings=True)
    config.read("\n".join(mended))
    return config


def _is_number(field: str) -> bool:
    try:
        return math.isfinite(float(field))
    except ValueError:
        return False


def _revision(line: _Line) -> int:
    """Years that were never a revision, such as 1997 and 2000, are laid out as 1999 is."""
    years = [field for field in line.fields[2:] if re.fullmatch(r"(19|20)\d\d", field)]
    return 1999 if years and years[-1] != "1991" else 1991


def _channel_counts(line: _Line) -> tuple[int, int]:
    match = re.fullmatch(
        r"\d*,(\d{1,30})[AА]?(?:,(\d{0,30})D?)?,*", "".join(",".join(line.fields).upper().split())
    )
    if not match:
        raise BadInput(f"{line.place}: expected COMTRADE's channel counts, such as 8,4A,4D")
    analog, status = int(match[1]), int(match[2] or 0)
    if analog + status > MAX_CHANNELS:
        raise BadInput(
            f"{line.place}: {analog + status:,} channels are over the limit of {MAX_CHANNELS:,}"
        )
    return analog, status


def _analog(line: _Line, revision: int) -> str:
    fields = line.fields
    if len(fields) < 6:
        raise BadInput(f"{line.place}: expected an analog channel; are the channel counts right?")
    # Commas in the name make a line too long. Its end shows by how much.
    sides = [index for index, field in enumerate(fields) if field.upper() in ("P", "S")]
    if sides and sides[-1] >= _ANALOG_FIELDS - 1:
        commas = sides[-1] + 1 - _ANALOG_FIELDS
    elif revision == 1991 and fields[5] and not _is_number(fields[5]):
        commas = max(0, len(fields) - _ANALOG_FIELDS_1991)
    else:
        commas = 0
    fields = [fields[0], " ".join(fields[1 : 2 + commas]), *fields[2 + commas :]]
    line = line._replace(fields=fields)
    numbers = [line.number(index, *what) for index, what in enumerate(_ANALOG_NUMBERS.items(), 5)]
    side = "".join(fields[_ANALOG_FIELDS - 1 : _ANALOG_FIELDS])
    return ",".join(["0", *fields[1:5], *map(repr, numbers), side])


def _sampling(path: Path, lines: list[_Line], revision: int) -> list[str]:
    """The lines after the channels. Any may be empty, so they are told apart by their shape."""
    types = ["ASCII", *BINARY_TYPES]
    end = next((i for i, line in enumerate(lines) if line.fields[0].upper() in types), None)
    if end is None:
        raise BadInput(f"{path} does not give its data file's type, one of {', '.join(types)}")
    moments = [line for line in lines[:end] if re.search("[/:]", "".join(line.fields))]
    numeric = lines[: end - len(moments)]
    singles = [line for line in numeric[:2] if not any(line.fields[1:])]
    rates = [_rate(line) for line in numeric[len(singles) :]]
    hz = singles[0].number(0, "line frequency") if len(singles) == 2 else 0.0
    stamps_only = not rates or (singles[-1:] and singles[-1].number(0, "number of rates") == 0)
    start = _moment(",".join(moments[0].fields) if moments else "", revision)
    multiplier = lines[end + 1].fields[0] if len(lines) > end + 1 else ""
    return [
        repr(hz),
        *(["0", *(rates[-1:] or ["0,0"])] if stamps_only else [str(len(rates)), *rates]),
        start,
        start,  # the trigger plays no part in a replay
        lines[end].fields[0].upper(),
        multiplier if _is_number(multiplier) and float(multiplier) > 0 else "1",
    ]


def _rate(line: _Line) -> str:
    rate, last = line.number(0, "sample rate"), int(line.number(1, "last sample's number"))
    if rate < 0 or last < 0:
        raise BadInput(f"{line.place}: a sample rate or count is negative")
    if last > MAX_SAMPLES:
        raise BadInput(f"{line.place}: {last:,} samples are over the limit of {MAX_SAMPLES:,}")
    return f"{rate!r},{last}"


def _moment(text: str, revision: int) -> str:
    """A date and time that exist. Nine decimals are kept: they put the stamps in nanoseconds."""
    moment, decimals = datetime.min, ""
    if match := _MOMENT.match(text):
        day, month, year, hour, minute, second = (int(part[:9]) for part in match.groups()[:6])
        if month > 12 or (revision == 1991 and day <= 12):
            day, month = month, day
        if year < 100:
            year += 1900 if year >= 70 else 2000
        decimals = match[7][: 9 if len(match[7]) >= 9 else 6]
        with suppress(ValueError):
            moment = datetime(year, month, day, hour, minute, second)
    date = f"{moment:%m/%d}" if revision == 1991 else f"{moment:%d/%m}"
    return f"{date}/{moment.year:04},{moment:%H:%M:%S}.{decimals or 0}"
