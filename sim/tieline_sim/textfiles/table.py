"""A file's rows as columns of numbers."""

import math
import re
from array import array
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from tieline_gateware.errors import BadInput

from .cells import is_number, moment, quantity, seconds_in
from .layout import COMMENT, SNIFFED_LINES, Layout, cells_of, find_layout
from .text import MAX_FILE_BYTES, lines_of, read_text

_TIME_WORDS = (
    r"time ?stamp|date ?time|time|zeit|temps|tiempo|tempo|tijd|tid|czas|время|时间|時間|"
    r"elapsed|utc|x axis|x value"
)
_TIME_NAME = re.compile(rf"(?<![a-z])({_TIME_WORDS})|^t(?![a-z])")
_COUNTER_NAME = re.compile(r"|#|n|no|nr|k|i|x|id|idx|index|row|seq\w*|samp\w*|point\w*|unnamed.*")
#: A solver's times may step back by this share of their usual step, through rounding.
_SAME_TIME = 1e-3
#: Fewer rows than this may rise by chance.
_TELLING_ROWS = 20


@dataclass(frozen=True)
class Table:
    """Columns of numbers. Those that held dates are in seconds from `start`."""

    path: Path
    names: tuple[str, ...]  # empty for a column that has none
    values: NDArray[np.float64]  # row, column; NaN where a cell is empty or unreadable
    lines: NDArray[np.int64]  # each row's line in the file
    unreadable: dict[int, str]  # for a column, what is wrong with its first bad cell
    start: datetime | None
    units: dict[int, str]  # of the columns whose cells gave one; their values have no prefix
    interval_s: float | None  # between rows, if the lines above the header give it

    def column(self, index: int) -> NDArray[np.float64]:
        """A column's numbers. Words in a column do harm only when it is asked for."""
        if index in self.unreadable:
            raise BadInput(self.unreadable[index])
        return self.values[:, index]

    def where(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"

    @cached_property
    def time_columns(self) -> list[int]:
        """Those that hold times, known by their names or cells, or else by rising.

        There are none if `interval_s` gives the time. If nothing does, the first is taken.
        """
        columns = range(len(self.names))
        marked = [index for index in columns if self._is_marked_as_time(index)]
        rising = [index for index in columns if self._rises(index)]
        if found := [index for index in marked if index in rising]:
            first = self.values[:, found[0]]
            copies = [index for index in rising if np.array_equal(self.values[:, index], first)]
            return sorted({*found, *copies})
        if marked[:1] == [0] and not self.interval_s:
            return [0]
        if len(self.values) < _TELLING_ROWS:
            rising = rising[:1]
        if found := [index for index in rising if not self.counts_rows(index)]:
            return found[:1] + [index for index in found[1:] if not self.names[index]]
        return [] if self.interval_s else marked[:1] or [0]

    def counts_rows(self, index: int) -> bool:
        """Whether a column only numbers the rows."""
        return (
            bool(_COUNTER_NAME.fullmatch(" ".join(self._words(index)[:1])))
            and not self._is_marked_as_time(index)
            and bool(np.all(np.diff(self.values[:, index]) == 1))
        )

    def seconds(self, index: int) -> NDArray[np.float64]:
        """A column of times in seconds, down to its last one. They may repeat, and never fall."""
        times = self.column(index)
        times = times[: np.flatnonzero(~np.isnan(times)).max(initial=0) + 1]
        if (empty := np.flatnonzero(np.isnan(times))).size:
            raise BadInput(f"{self.where(empty[0])}: the time is missing")
        if len(times) > 1 and times[0] == times.max() == times.min():
            raise BadInput(f"{self.where(1)}: the time does not rise; save it with all its digits")
        latest = np.maximum.accumulate(times)
        if (back := np.flatnonzero(latest - times > _SAME_TIME * np.ptp(times) / len(times))).size:
            if not self._is_marked_as_time(index) and not self._rises(index):
                raise BadInput(f"{self.path} has no column of times: none is named so, or rises")
            raise BadInput(
                f"{self.where(back[0])}: the time does not rise, but goes back; "
                "the rows must be one record, in order"
            )
        return latest * (self.unit_s(index) or 1)

    def times_s(self) -> NDArray[np.float64]:
        """The first column of times, in seconds from its first row."""
        if not self.time_columns:
            return np.arange(len(self.values), dtype=np.float64) * (self.interval_s or 1.0)
        times_s = self.seconds(self.time_columns[0])
        return times_s - times_s[0]

    def unit_s(self, index: int) -> float | None:
        """The unit of time that a column's cells or name give."""
        if self.units.get(index) == "s":
            return 1.0
        words = self._words(index)
        last = ["".join(words[-2:]), *words[::-1]]
        return next(filter(None, map(seconds_in, last)), None)

    def _words(self, index: int) -> list[str]:
        name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[Tt]ime)(?=[a-z])", " ", self.names[index][:100])
        return re.findall(r"[^\W_]+", name.lower())

    def _is_marked_as_time(self, index: int) -> bool:
        words = self._words(index)
        return (
            self.units.get(index) == "s"
            or bool(_TIME_NAME.search(" ".join(words)))
            or (len(words) == 1 and bool(seconds_in(words[0])))
            or bool(re.search(r"[(\[]\w+[)\]]$", self.names[index]) and seconds_in(words[-1]))
        )

    def _rises(self, index: int) -> bool:
        """Whether it does so nearly throughout, so that a slip in it can be named."""
        values = self.values[:, index]
        steps = np.diff(values[~np.isnan(values)])
        rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
        enough = len(values) / 2 - 1
        if self._is_marked_as_time(index):
            enough = min(enough, _TELLING_ROWS)
        return bool(rises >= enough and rises > 20 * falls)


def read_table(path: Path) -> Table:
    """A CSV file of numbers.

    The separator and decimal mark are found from the rows. Titles, comments and rows without a
    number are passed over, and a row of units is joined to the header.
    """
    text = read_text(path)
    if re.match(r'[\s\x02]*"?FID\b', text) or re.search(r"\bFID=SEL", text[:2000]):
        raise BadInput(
            f"{path} is an SEL event report, which is not read; export it as COMTRADE from SEL's "
            "event viewer, with the raw (unfiltered) samples if the relay kept them"
        )
    layout = find_layout(path, list(islice(lines_of(text), SNIFFED_LINES)))
    builder = _TableBuilder(path, layout)
    for number, line in islice(enumerate(lines_of(text), 1), layout.first_line - 1, None):
        if not COMMENT.match(line):
            builder.add(number, cells_of(line, layout.separator))
    return builder.table()


class _TableBuilder:
    """Turns rows of cells into numbers, and keeps what was wrong with each column."""

    def __init__(self, path: Path, layout: Layout) -> None:
        self._path, self._layout = path, layout
        self._start: datetime | None = None
        self._latest: dict[int, datetime] = {}
        self._values = array("d")
        self._lines = array("q")
        self._unreadable: dict[int, str] = {}
        self._units: dict[int, str] = {}

    def add(self, line: int, cells: list[str]) -> None:
        width = len(self._layout.names)
        try:
            if self._layout.stamped or self._layout.mark != "." or len(cells) < width:
                raise ValueError
            row = list(map(float, cells[:width]))
        except ValueError:
            if not any(map(is_number, cells)):
                return
            padded = cells[:width] + [""] * (width - len(cells))
            row = [self._value(line, index, cell) for index, cell in enumerate(padded)]
        if "".join(cells[width:]).strip():
            raise BadInput(
                f"{self._path}, line {line}: {len(cells)} cells under a header of {width}"
            )
        if len(self._values) * self._values.itemsize > 4 * MAX_FILE_BYTES:
            raise BadInput(f"{self._path} has more than {MAX_FILE_BYTES // 2:,} cells")
        self._values.extend(row)
        self._lines.append(line)

    def _value(self, line: int, index: int, cell: str) -> float:
        try:
            if index in self._layout.stamped and cell.strip():
                value, unit = self._seconds(index, moment(cell)), "s"
            else:
                value, unit = quantity(cell, self._layout.mark)
        except ValueError as error:
            name = self._layout.names[index] or index + 1
            place = f"{self._path}, line {line}, column {name!r}"
            self._unreadable.setdefault(index, f"{place}: {cell.strip()[:40]!r} {error}")
            return math.nan
        if unit:
            self._units[index] = unit
        return value

    def _seconds(self, index: int, now: datetime) -> float:
        latest = self._latest.get(index, now)
        if now.year == 1:  # a time of day, which may pass midnight
            now += timedelta(days=max(0, round((latest - now) / timedelta(days=1))))
        if abs(now - latest) > timedelta(days=27):
            raise ValueError("is a month from the row above; write dates as 2019-08-09")
        self._start, self._latest[index] = self._start or now, now
        return (now - self._start).total_seconds()

    def table(self) -> Table:
        names = self._layout.names
        values = np.frombuffer(self._values).reshape(-1, len(names))
        values[np.isinf(values)] = np.nan
        return Table(
            self._path,
            names,
            values,
            np.frombuffer(self._lines, np.int64),
            self._unreadable,
            self._start,
            self._units,
            self._layout.interval_s,
        )
