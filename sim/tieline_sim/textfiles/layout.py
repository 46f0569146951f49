"""How a table is laid out, found from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

from tieline_gateware.errors import BadInput

from .cells import is_number, is_stamp, quantity, seconds_in

MAX_COLUMNS = 10_000
#: How many lines are looked at to find a table's separator, header and decimal mark.
SNIFFED_LINES = 1000

COMMENT = re.compile(r'\s*"?(#(?![A-Z/0]+[!?]|N/A)|//)')  # but not a spreadsheet's #REF!

_SEPARATORS = ";\t|, "
_UNIT = re.compile(r"[muµμnkкм]?(a|v|hz|а|в|volts?)|amp\w*|pu|sequence|-|", re.I)
#: What oscilloscopes and loggers call the time between rows, and its inverse.
_INTERVAL = re.compile(
    r"((sampl\w*|time|x)[ _]?)?(interval|increment|period|step)|hresolution|delta[ _]?[xt]|dt", re.I
)
_RATE = re.compile(r"(sampl\w*[ _]?(rate|freq\w*)|rate|fs)( ?[(\[](hz|sa?/s)[)\]])?", re.I)

Rows = dict[int, list[str]]  # by line number


@dataclass(frozen=True)
class Layout:
    separator: str
    mark: str  # of decimals
    first_line: int  # of the data, from 1
    names: tuple[str, ...]  # empty for a column that has none
    stamped: frozenset[int]  # the columns that hold dates or times of day
    interval_s: float | None  # between rows, if the lines above the data give it


def find_layout(path: Path, top: list[str]) -> Layout:
    too_wide = BadInput(f"{path} has more than the limit of {MAX_COLUMNS} columns")
    if any(max(map(line.count, ";\t|,")) > 2 * MAX_COLUMNS for line in top):
        raise too_wide
    samples = {separator: _data_rows(top, separator) for separator in _SEPARATORS}
    separator = max(samples, key=lambda separator: len(samples[separator]))
    if not (sample := samples[separator]):
        raise BadInput(f"{path} has no rows with a time and numbers")
    first_line = min(sample)
    stamped = frozenset(index for index, cell in enumerate(sample[first_line]) if is_stamp(cell))
    first_row = sample[first_line]
    while first_line > 1 and _lacks_only_its_time(
        cells_of(top[first_line - 2], separator), first_row
    ):
        first_line -= 1
    above = top[: first_line - 1]
    names = _header(above, separator, list(sample.values()))
    if len(names) > MAX_COLUMNS:
        raise too_wide
    interval_s = _interval_s([cells_of(line.lstrip("# "), separator) for line in above])
    return Layout(separator, _decimal_mark(sample.values()), first_line, names, stamped, interval_s)


def cells_of(line: str, separator: str) -> list[str]:
    if '"' not in line or len(line) > csv.field_size_limit():
        return line.split(separator) if separator != " " else line.split()
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_stamp(cell)


def _data_rows(lines: list[str], separator: str) -> Rows:
    """The rows that hold a value where most rows' values begin, and a number after it."""
    rows = {
        number: row
        for number, line in enumerate(lines, 1)
        if len(row := cells_of(line, separator)) > 1 and not COMMENT.match(line)
    }

    def with_values_from(lead: int) -> Rows:
        return {
            number: row
            for number, row in rows.items()
            if len(row) > lead + 1 and _is_value(row[lead]) and any(map(is_number, row[lead + 1 :]))
        }

    leads = Counter(
        next((index for index, cell in enumerate(row[:-1]) if _is_value(cell)), None)
        for row in rows.values()
    )
    lead = max((lead for lead in leads if lead is not None), key=leads.__getitem__, default=0)
    if not lead or leads[lead] < 3 * max(1, leads[0]):
        return with_values_from(0)
    # An instrument's settings are also words and then numbers, but a line of words parts them.
    found = with_values_from(lead)
    middle = sorted(found)[len(found) // 2] if found else 0
    parting = max((number for number in rows if number < middle and number not in found), default=0)
    return {number: row for number, row in found.items() if number > parting}


def _lacks_only_its_time(row: list[str], data: list[str]) -> bool:
    """Whether a row is damaged data. A header may have numbers for names, but only whole ones."""
    cells = [cell.strip() for cell in row[1:]]
    numbers = all(map(is_number, cells)) and not all(map(str.isdecimal, cells))
    return numbers and len(row) == len(data) and _is_value(data[0]) and not COMMENT.match(row[0])


def _header(lines: list[str], separator: str, data: list[list[str]]) -> tuple[str, ...]:
    """The last row above the data that names its columns, joined to any row of units."""
    widths = Counter(
        max(index for index, cell in enumerate(row, 1) if cell.strip()) for row in data
    )
    width = widths.most_common(1)[0][0]
    rows = []
    upwards = lines[::-1]
    for line in sorted(upwards, key=lambda line: bool(COMMENT.match(line))):
        row = [cell.strip() for cell in cells_of(line.lstrip("#% "), separator)]
        if separator == " " and len(row) > width:  # names with spaces in them, in aligned columns
            row = re.split(
                r"\s{2,}|\s(?![(\[])" if "(" in line or "[" in line else r"\s{2,}",
                line.strip("#% "),
            )
        while row and not row[-1] and len(row) > width:
            row.pop()
        if len(row) >= width and sum(map(bool, row)) >= 2:
            rows.append(row)
    # An oscilloscope may label each line of its header, and give the names and units early on.
    labelled = {re.sub(r"\W", "", row[0]).lower(): ["", *row[1:]] for row in rows}
    if "tracename" in labelled:
        rows = [labelled.get("vunit", [""] * width), labelled["tracename"]]

    units: list[str] = []
    for row in rows:
        bare = [cell.strip("[]()") for cell in row[:width]]
        if not units and all(_UNIT.fullmatch(cell) or seconds_in(cell) for cell in bare):
            units = bare
            continue
        return tuple(
            f"{name} ({unit})" if unit else name
            for name, unit in zip_longest(row, units, fillvalue="")
        )
    return tuple(f"({unit})" if unit else "" for unit in units) or ("",) * width


def _interval_s(rows: list[list[str]]) -> float | None:
    """From a setting whose value stands beside its name, or below it."""
    for row, below in zip_longest(rows, rows[1:], fillvalue=[""]):
        for index, cell in enumerate(row):
            name, *value = (part.strip() for part in re.split("[:=]", cell, maxsplit=1))
            if not (_INTERVAL.fullmatch(name) or _RATE.fullmatch(name)):
                continue
            for text in (*value, *row[index + 1 : index + 2], *below[index : index + 1]):
                if is_number(text) and (number := quantity(text, max(".,", key=text.rfind))[0]) > 0:
                    return 1 / number if _RATE.fullmatch(name) else number
    return None


def _decimal_mark(rows: Iterable[list[str]]) -> str:
    marks = Counter(
        max(".,", key=cell.rfind)
        for row in rows
        for cell in row
        if ("." in cell or "," in cell) and is_number(cell)
    )
    return "," if marks[","] > marks["."] else "."
