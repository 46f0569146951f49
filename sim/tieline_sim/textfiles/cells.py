"""What one cell of a table holds: a number, perhaps with its unit, or a moment."""

import math
import re
import unicodedata
from datetime import UTC, datetime, timedelta

_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{group} '’]\d{{3}})+(\{mark}\d*)?")
    for mark, group in (".,", ",.")
}
_STAMP = re.compile(
    r"(?:(\d{1,4})[-/.](\d\d?)[-/.](\d{1,4})[T ,]*|(\d{1,4}) days? )?(?:(\d\d?)(:\d\d.*))?"
)
_MISSING = {"", "-", "na", "n/a", "#n/a", "null", "none", "∞", "-∞"}
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[+-]?\d+$)")
_WITH_UNIT = re.compile(r"(.*[\d.]) ?([^\W\d]+)")
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_SECONDS = r"(?:s|sec|secs|seconds?|sek|sekunden?)"
_TIME_UNITS = {
    rf"{_SECONDS}|с|сек|秒": 1.0,
    rf"(?:m|milli)[ -]?{_SECONDS}|millis|мс|мсек|毫秒": 1e-3,
    rf"(?:u|μ|mi[ck]ro)[ -]?{_SECONDS}|micros|мкс|微秒": 1e-6,
    rf"(?:n|nano)[ -]?{_SECONDS}|nanos|нс": 1e-9,
    rf"(?:p|pico)[ -]?{_SECONDS}": 1e-12,
    r"mins?|minutes?|мин": 60.0,
    r"h|hrs?|hours?": 3600.0,
}


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time, or None if the word is not one."""
    unit = unicodedata.normalize("NFKC", unit).lower()
    return next((s for names, s in _TIME_UNITS.items() if re.fullmatch(names, unit)), None)


def quantity(cell: str, mark: str) -> tuple[float, str]:
    """A cell's value and unit, given the file's decimal mark: "2 ms" is 0.002 and "s".

    Raises ValueError if that leaves doubt.
    """
    cell = " ".join(unicodedata.normalize("NFKC", cell).split()).lstrip("'").replace("−", "-")
    if cell.lower() in _MISSING:
        return math.nan, ""
    scale, unit = 1.0, ""
    if match := _WITH_UNIT.fullmatch(cell):
        cell, (scale, unit) = match[1], _unit(match[2])
    if _GROUPED[mark].fullmatch(cell):
        if mark not in cell and cell.count(".") + cell.count(",") == 1:
            raise ValueError("could hold a decimal mark or a thousands separator")
        cell = re.sub(rf"[^\d{mark}-]", "", cell)
    try:
        return scale * float(_FORTRAN_EXPONENT.sub("e", cell.replace(",", "."))), unit
    except ValueError:
        raise ValueError("is not a number") from None


def _unit(suffix: str) -> tuple[float, str]:
    """A prefix may stand alone, as circuit simulators write it."""
    if seconds := seconds_in(suffix):
        return seconds, "s"
    prefix, unit = re.fullmatch("(.*?)(A|V|Hz|)", suffix).groups()  # type: ignore[union-attr]
    if prefix not in _PREFIXES:
        raise ValueError("is not a number")
    return _PREFIXES[prefix], unit


def is_number(cell: str) -> bool:
    try:
        return math.isfinite(quantity(cell, max(".,", key=cell.rfind))[0])
    except ValueError:
        return False


def is_stamp(cell: str) -> bool:
    return bool(cell.strip() and _STAMP.fullmatch(cell.strip())) and not is_number(cell)


def moment(cell: str) -> datetime:
    """An ISO 8601 stamp, a local date with a time, or a time of day. No zone means UTC.

    A time with no date falls in the year 1.
    """
    match = _STAMP.fullmatch(cell.strip())
    try:
        if not match or not match[5]:
            raise ValueError
        year, month, day = (int(part or 1) for part in match.group(1, 2, 3))
        if match[3] and len(match[1]) < 4:
            # Day first unless that cannot be. Only differences are used, and those are right
            # either way until the date changes: the table refuses the jump then.
            year, month, day = (day, month, year) if month <= 12 else (day, year, month)
        hour, rest = int(match[5]), match[6].upper().replace("UTC", "Z").replace(" ", "")
        if rest.endswith(("AM", "PM")):
            hour, rest = hour % 12 + 12 * rest.endswith("PM"), rest[:-2]
        found = datetime.fromisoformat(f"{year:04}-{month:02}-{day:02}T{hour:02}{rest}")
    except ValueError:
        raise ValueError("is not a time like 2019-08-09T15:51:00") from None
    return found.replace(tzinfo=found.tzinfo or UTC) + timedelta(days=int(match[4] or 0))
