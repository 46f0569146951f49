"""The configuration file: mended to the letter of the standard, then read by `comtrade`."""

import csv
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

#: Our own sampling follows the grid, so our stamps are truer than the mean rate that we declare.
OUR_DEVICE = "Tieline"

_MAX_RATES = 100_000
_ANALOG_FIELDS = 13
_ANALOG_FIELDS_1991 = 10
_TYPE_NAMES = {"ASCII": "ASCII", "ASC": "ASCII", "TEXT": "ASCII", "FLOAT": "FLOAT32"}
_TYPE_NAMES |= {"BIN": "BINARY", "BINARY16": "BINARY"} | {name: name for name in BINARY_TYPES}
_SIDES = ("P", "S", "PRIMARY", "SECONDARY", "PRI", "SEC")
_COUNTS = re.compile(
    r"(?:\d*,|\d+[^\W\d]+,(?=\d+[AА]))?(\d{1,30})[AА](?:,(\d{0,30})D?)?,*"
    r"|\d*,(\d{1,30})(?:,(\d{0,30})D?)?,*"
)
_MOMENT = re.compile(r"(\d+)[/.-](\d+)[/.-](\d+)[, T]+(\d+):(\d+):(\d+)[.,:]?(\d*)")


class Config(NamedTuple):
    cfg: Cfg
    #: By an analog channel's index, why it cannot be scaled. That matters only if it is used.
    flaws: dict[int, str]


class _Line(NamedTuple):
    place: str
    fields: list[str]

    def field(self, index: int) -> str:
        return self.fields[index] if index < len(self.fields) else ""

    def number(self, index: int, what: str, empty: float = 0.0) -> float:
        field = self.field(index)
        if field and _number(field) is None:
            raise BadInput(f"{self.place}: the {what} is {field[:40]!r}, not a number")
        return _number(field) or 0.0 if field else empty

    def decimal_comma(self) -> BadInput:
        return BadInput(
            f"{self.place} has too many fields: a number in it seems to have a decimal comma; "
            "write 0.05, not 0,05"
        )


def fields_of(line: str, most: int) -> list[str]:
    """A spreadsheet may have put semicolons or tabs between them, and commas in the numbers."""
    for separator in ";\t":
        if line.count(separator) >= max(1, line.count(",")) and "," + separator not in line:
            return line.replace(",", ".").split(separator, most)
    if '"' in line:
        return next(csv.reader([line[: csv.field_size_limit()]]))
    return line.split("," if "," in line else None, most)


def parse_config(path: Path, text: str) -> Config:
    """The configuration. A start or trigger time that is missing or impossible has the year 1."""
    lines = _lines(path, text)
    # The station's line may be blank or missing, or follow a title.
    head = next((i for i, line in enumerate(lines[:4]) if _lettered_counts(line)), 1)
    if len(lines) <= head:
        raise BadInput(f"{path} is not a COMTRADE configuration: it has no channels")
    station = lines[max(0, head - 1)]
    revision = _revision(station)
    analog, status = _channel_counts(lines[head])
    lines = lines[head + 1 :]
    if len(lines) < analog + status:
        raise BadInput(f"{path} ends before its {analog + status} channels are described")
    channels = [_analog(line) for line in lines[:analog]]
    is_ours = station.field(1).partition(" (")[0] == OUR_DEVICE
    mended = [
        f",,{revision}",
        f"{analog + status},{analog}A,{status}D",
        *(line for line, _ in channels),
        *["0,,,,0"] * status,  # only their number matters
        *_sampling(path, lines[analog + status :], revision, is_ours),
    ]
    config = Cfg(ignore_warnings=True)
    config.read("\n".join(mended))
    return Config(config, {index: flaw for index, (_, flaw) in enumerate(channels) if flaw})


def _lines(path: Path, text: str) -> list[_Line]:
    resaved = re.search(r"\dA([;\t])\d+D", text[:2000], re.I)
    lines = []
    for number, line in islice(enumerate(lines_of(text), 1), 2 * (MAX_CHANNELS + _MAX_RATES)):
        if resaved:
            line = line.replace(",", ".").replace(resaved[1], ",")
        fields = [field.strip().strip('"') for field in line.split(",", 99)]
        if number == 1 or any(fields):
            lines.append(_Line(f"{path}, line {number}", fields))
    return lines


def _number(field: str) -> float | None:
    try:
        value = float(field.upper().replace("D", "E").replace("−", "-"))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _revision(line: _Line) -> int:
    """Years that were never a revision, such as 1997 and 2000, are laid out as 1999 is."""
    years = [field for field in line.fields[2:] if re.fullmatch(r"(19|20)\d\d", field)]
    return 1999 if years and years[-1] != "1991" else 1991


def _counts(line: _Line) -> re.Match[str] | None:
    text = "".join(",".join(line.fields).upper().split())
    return _COUNTS.fullmatch(re.sub(r"(\d+D),(\d+A)", r"\2,\1", text[:200]))


def _lettered_counts(line: _Line) -> bool:
    return bool((match := _counts(line)) and match[1] and match[2])


def _channel_counts(line: _Line) -> tuple[int, int]:
    if not (match := _counts(line)):
        raise BadInput(f"{line.place}: expected COMTRADE's channel counts, such as 8,4A,4D")
    analog, status = int(match[1] or match[3]), int(match[2] or match[4] or 0)
    if analog + status > MAX_CHANNELS:
        raise BadInput(
            f"{line.place}: {analog + status:,} channels are over the limit of {MAX_CHANNELS:,}"
        )
    return analog, status


def _analog(line: _Line) -> tuple[str, str]:
    """The line as the standard has it, and what keeps its samples from being scaled."""
    if len(line.fields) < 6:
        raise BadInput(f"{line.place}: expected an analog channel; are the channel counts right?")
    line, surplus = _without_commas_in_name(line)
    try:
        if surplus:
            raise line.decimal_comma()
        scale, flaw = [line.number(5, "multiplier", 1.0), line.number(6, "offset")], ""
    except BadInput as error:
        scale, flaw = [1.0, 0.0], str(error)
    # The skew, the range and the ratio can be done without.
    numbers = scale + [_number(line.field(index)) or 0.0 for index in range(7, 12)]
    return ",".join(["0", *line.fields[1:5], *map(repr, numbers), line.field(12)[:1]]), flaw


def _without_commas_in_name(line: _Line) -> tuple[_Line, bool]:
    """Commas make a line too long. Also says whether some of them are not in the name."""
    fields = line.fields
    length = max(index for index, field in enumerate(fields, 1) if field)
    sides = [index for index, field in enumerate(fields) if field.upper() in _SIDES]
    sided = bool(sides) and sides[-1] >= _ANALOG_FIELDS - 1
    # The unit is the last word before the numbers.
    end = sides[-1] if sided else length
    words = [i for i in range(end) if fields[i] and _number(fields[i]) is None]
    extra = end + 1 - _ANALOG_FIELDS if sided else length - _ANALOG_FIELDS_1991
    unit = max(words, default=0)
    if extra > 0 and (unit == 4 + extra or (sided and not line.field(4 + extra) and unit != 4)):
        fields = [fields[0], " ".join(fields[1 : 2 + extra]), *fields[2 + extra :]]
        return line._replace(fields=fields), False
    if sided or extra <= 0:
        return line, extra > 0
    # With no side, two more fields may be the ratio. Then the range before them is in order.
    low, high, primary = (_number(field) or 0.0 for field in fields[8:11])
    split = re.match(r"-?0,\d*[1-9]\d*,|[^,]*,0\d", ",".join(fields[5:]))
    return line, extra != 2 or low > high or primary < 0 or bool(split)


def _sampling(path: Path, lines: list[_Line], revision: int, ours: bool) -> list[str]:
    """The lines after the channels. Any may be empty, so they are told apart by their shape."""
    kinds = [_TYPE_NAMES.get(re.sub(r"[\W_]", "", line.fields[0].upper())) for line in lines]
    end, kind = next(((i, kind) for i, kind in enumerate(kinds) if kind), (0, None))
    if kind is None:
        types = ", ".join(["ASCII", *BINARY_TYPES])
        raise BadInput(f"{path} does not give its data file's type, one of {types}")
    moments = [line for line in lines[:end] if re.search("[/:]", "".join(line.fields[:2]))]
    numeric = [line for line in lines[:end] if line not in moments]
    if numeric and any(numeric[0].fields[2:]) and _number(numeric[0].fields[1]) is None:
        raise BadInput(f"{numeric[0].place}: expected the line frequency; are the counts right?")
    if len(numeric) > 2 and not any(numeric[1].fields[1:]):  # "50,0" or "50 Hz"
        numeric[0] = numeric[0]._replace(fields=[numeric[0].fields[0].upper().rstrip(" HZ")])
    singles = [line for line in numeric[:2] if not any(line.fields[1:])]
    rates = [_rate(line) for line in numeric[len(singles) :]]
    hz = _number(singles[0].fields[0]) if len(singles) == 2 else None
    stamps_only = not rates or (singles[-1:] and singles[-1].number(0, "number of rates") == 0)
    start, trigger = ([",".join(line.fields) for line in moments] + ["", ""])[:2]
    multiplier = _number(".".join(filter(None, lines[end + 1].fields))) if lines[end + 1 :] else 1
    return [
        repr(hz or 0.0),
        *(["0", *(rates[-1:] or ["0,0"])] if stamps_only or ours else [str(len(rates)), *rates]),
        _moment(start, revision),
        _moment(trigger, revision),
        kind,
        repr(multiplier if multiplier and multiplier > 0 else 1),
    ]


def _rate(line: _Line) -> str:
    if line.field(2).isdecimal():
        raise line.decimal_comma()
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
        if len(match[1]) == 4:
            day, year = year, day
        elif month > 12 or (revision == 1991 and day <= 12):
            day, month = month, day
        if year < 100:
            year += 1900 if year >= 70 else 2000
        decimals = match[7][: 9 if len(match[7]) >= 9 else 6]
        with suppress(ValueError):
            moment = datetime(year, month, day, hour, minute, second)
    date = f"{moment:%m/%d}" if revision == 1991 else f"{moment:%d/%m}"
    return f"{date}/{moment.year:04},{moment:%H:%M:%S}.{decimals or 0}"
