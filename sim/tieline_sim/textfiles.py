"""Text, TOML and tables of numbers, as Windows, spreadsheets and recorders save them."""

import codecs
import csv
import math
import re
import tomllib
import unicodedata
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tieline_gateware.errors import BadInput

MAX_FILE_BYTES = 500_000_000
MAX_TOML_BYTES = 10_000_000
MAX_COLUMNS = 10_000

#: How many lines are looked at to find a table's separator, header and decimal mark.
_SNIFFED_LINES = 1000
#: How many bytes of a file are looked at to find its encoding.
_SNIFFED_BYTES = 1_000_000

_BYTE_ORDER_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8-sig"),
)
_RUSSIAN = r"(?<![A-Za-z]{2})(?<![^\0-\x7f])(?:[км]?[А-ЯЁ]+[а-яё]*|[а-яё]+)(?![^\0-\x7f]|[a-z])"
#: What real text looks like in each code page. Statistical detectors need more of it than the
#: few names and units of a recording. The first of equally likely pages is taken.
_WORDS = {
    "cp1252": re.compile(
        r"[A-Za-z][À-ÖØ-öø-ÿ]{1,2}[A-Za-z]|(?<=[A-Za-z]{2})[À-ÿ]\b|[°µ²](?![À-ÿ])"
    ),
    "cp1251": re.compile(_RUSSIAN),
    "cp866": re.compile(_RUSSIAN),
    "gb18030": re.compile(r"[\u3000-\u9fff\uff00-\uffef]+"),
}

_LINE = re.compile(r"([^\r\n]*)(?:\r\n?|\n|\Z)")
_COMMENT = re.compile(r'\s*"?(#(?![A-Z/0]+[!?]|N/A)|//)')  # but not a spreadsheet's #REF!
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{group} '’]\d{{3}})+(\{mark}\d*)?")
    for mark, group in (".,", ",.")
}
_STAMP = re.compile(r"(?:(\d{1,4})[-/.](\d\d?)[-/.](\d{1,4})[T ]*)?(?:(\d\d?)(:\d\d.*))?")
_UNIT = re.compile(r"[\[(]?([muµμnkкм]?(s|sec|a|v|hz|с|а|в)|seconds?|amp\w*|pu|-)?[\])]?", re.I)
_MISSING = {"", "-", "na", "n/a", "#n/a", "null", "none"}


def read_bytes(path: Path, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    """A file's content. One that is too large is refused before it is read."""
    try:
        if path.is_dir():
            raise BadInput(f"{path} is a folder, not a file")
        if path.stat().st_size <= max_bytes:
            with path.open("rb") as file:
                # A pipe has no size until it has been read.
                content = file.read() if path.is_file() else file.read(max_bytes + 1)
            if len(content) <= max_bytes:
                return content
    except OSError as error:
        raise BadInput(f"cannot read {path}: {error.strerror}") from None
    raise BadInput(f"{path} is larger than the limit of {max_bytes / 1e6:g} MB")


def decode(content: bytes) -> str:
    """Text in Unicode or a common code page, without the padding that old systems add."""
    return content.decode(_encoding(content), errors="replace").rstrip("\x1a\0").lstrip("\ufeff")


def _encoding(content: bytes) -> str:
    for marks, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(marks):
            return encoding
    start = content[:200].rstrip(b"\0")
    even_zeros, odd_zeros = start[::2].count(0), start[1::2].count(0)
    if abs(odd_zeros - even_zeros) > len(start) / 8:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    sample = content[:_SNIFFED_BYTES]
    text = sample.decode("utf-8", errors="replace")
    beyond_ascii = len(text) - len(text.encode("ascii", errors="ignore"))
    if text.count("\ufffd") <= beyond_ascii / 4:  # a name may have been cut in mid-character
        return "utf-8"
    return max(_WORDS, key=lambda page: _bytes_in_words(sample, page))


def _bytes_in_words(content: bytes, code_page: str) -> int:
    """How many of the bytes beyond ASCII belong to likely words in this code page."""
    words = "".join(_WORDS[code_page].findall(content.decode(code_page, errors="replace")))
    if code_page == "gb18030":  # most pairs of bytes are some character: count the common ones
        pairs = words.encode("gb2312", errors="ignore")
        return 2 * sum(lead < 0xD8 for lead in pairs[::2])
    return sum(not letter.isascii() for letter in words)


def read_text(path: Path, max_bytes: int = MAX_FILE_BYTES) -> str:
    """A text file's content, whatever its encoding, with `\\n` at the ends of its lines."""
    content = read_bytes(path, max_bytes)
    if content.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise BadInput(f"{path} is a workbook or an archive; save it as plain text or CSV")
    text = decode(content)
    if "\0" in text:
        raise BadInput(f"{path} is not a text file")
    return re.sub(r"\r+\n?" if "\r\r\n" in text else r"\r\n?", "\n", text)


def lines_of(text: str) -> Iterator[str]:
    """The lines, one at a time: a list of them would take several times the text's memory."""
    return (match[1] for match in _LINE.finditer(text) if match[0])


def read_toml(path: Path) -> dict[str, Any]:
    text = re.sub("(?<=[=,])\xa0|\xa0(?==)", " ", read_text(path, MAX_TOML_BYTES))  # if pasted
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = f": {text.split(chr(10))[int(place[1]) - 1].strip()[:80]!r}" if place else ""
        raise BadInput(f"{path} is not valid TOML: {error}{line}") from None


@dataclass(frozen=True)
class Table:
    """Columns of numbers. The first is time; if it held dates, it is in seconds from `start`."""

    path: Path
    names: tuple[str, ...]
    values: NDArray[np.float64]  # row, column; NaN where a cell is empty or unreadable
    lines: NDArray[np.int64]  # each row's line in the file
    unreadable: dict[int, str]  # for a column, what is wrong with its first bad cell
    start: datetime | None

    def column(self, index: int) -> NDArray[np.float64]:
        """A column's numbers. Words in a column do harm only when it is asked for."""
        if index in self.unreadable:
            raise BadInput(self.unreadable[index])
        return self.values[:, index]

    def where(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"

    def times_s(self) -> NDArray[np.float64]:
        """The first column in seconds from its first row. It must rise."""
        times = self.column(0)
        if (empty := np.flatnonzero(np.isnan(times))).size:
            raise BadInput(f"{self.where(empty[0])}: the time is missing")
        if (stuck := np.flatnonzero(times[1:] <= times[:-1])).size:
            raise BadInput(
                f"{self.where(stuck[0] + 1)}: the time does not rise; "
                "it must be the first column, in order, and saved with all its digits"
            )
        unit = re.search(r"(?:^|[\W_])(ms|мс|[uµμ]s|мкс)\W*$", self.names[0].lower())
        unit_s = 1 if self.start or not unit else 1e-3 if unit[1] in ("ms", "мс") else 1e-6
        return (times - times[0]) * unit_s


def read_table(path: Path) -> Table:
    """A CSV file of numbers, with time in its first column.

    The separator and decimal mark are found from the rows. Titles, comments and empty rows are
    passed over, and a row of units is joined to the header.
    """
    text = read_text(path)
    top = list(islice(lines_of(text), _SNIFFED_LINES))
    if any(max(map(line.count, ";\t|,")) > 2 * MAX_COLUMNS for line in top):
        raise BadInput(f"{path} has more than the limit of {MAX_COLUMNS} columns")
    samples = {separator: _data_rows(top, separator) for separator in ";\t|, "}
    separator = max(samples, key=lambda separator: len(samples[separator]))
    sample = samples[separator]
    if not sample:
        raise BadInput(f"{path} has no rows with a time followed by numbers")
    first_line = min(sample)
    first_time = sample[first_line][0]
    while first_line > 1 and _lacks_only_its_time(_cells(top[first_line - 2], separator)):
        first_line -= 1
    names = _header(top[: first_line - 1], separator, list(sample.values()))
    if len(names) > MAX_COLUMNS:
        raise BadInput(f"{path} has more than the limit of {MAX_COLUMNS} columns")
    builder = _TableBuilder(path, names, _decimal_mark(sample.values()), first_time)
    for number, line in islice(enumerate(lines_of(text), 1), first_line - 1, None):
        if not _COMMENT.match(line):
            builder.add(number, _cells(line, separator))
    return builder.table()


def _cells(line: str, separator: str) -> list[str]:
    if '"' not in line or len(line) > csv.field_size_limit():
        return line.split(separator) if separator != " " else line.split()
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def _data_rows(lines: list[str], separator: str) -> dict[int, list[str]]:
    """By line number, the rows that hold a time and then a number."""
    rows = {number: _cells(line, separator) for number, line in enumerate(lines, 1)}
    return {
        number: row
        for number, row in rows.items()
        if len(row) > 1
        and (_is_number(row[0]) or _is_stamp(row[0]))
        and any(map(_is_number, row[1:]))
    }


def _lacks_only_its_time(row: list[str]) -> bool:
    """Whether a row is damaged data. A header may have numbers for names, but only whole ones."""
    cells = [cell.strip() for cell in row[1:]]
    numbers = all(map(_is_number, cells)) and not all(map(str.isdecimal, cells))
    return numbers and not _COMMENT.match(row[0])


def _header(lines: list[str], separator: str, data: list[list[str]]) -> tuple[str, ...]:
    """The last row above the data that names its columns; failing that, their positions."""
    widths = Counter(
        max(index for index, cell in enumerate(row, 1) if cell.strip()) for row in data
    )
    width = widths.most_common(1)[0][0]
    units: list[str] = []
    upwards = lines[::-1]
    for line in sorted(upwards, key=lambda line: bool(_COMMENT.match(line))):
        row = [cell.strip() for cell in _cells(line.lstrip("# "), separator)]
        while row and not row[-1] and len(row) > width:
            row.pop()
        if len(row) < width or sum(map(bool, row)) < 2:
            continue
        if not units and all(map(_UNIT.fullmatch, row)):
            units = row
            continue
        marks = [f" ({unit.strip('[]()')})" if unit else "" for unit in units] + [""] * len(row)
        return tuple(name + mark for name, mark in zip(row, marks, strict=False))
    return tuple(units) or ("time", *map(str, range(1, width)))


def _decimal_mark(rows: Iterable[list[str]]) -> str:
    marks = Counter(
        max(".,", key=cell.rfind)
        for row in rows
        for cell in row
        if ("." in cell or "," in cell) and _is_number(cell)
    )
    return "," if marks[","] > marks["."] else "."


def _number(cell: str, mark: str) -> float:
    """A cell's value, given the file's decimal mark. Raises ValueError if that leaves doubt."""
    cell = " ".join(unicodedata.normalize("NFKC", cell).split()).lstrip("'").replace("−", "-")
    if cell.lower() in _MISSING:
        return math.nan
    if _GROUPED[mark].fullmatch(cell):
        if mark not in cell and cell.count(".") + cell.count(",") == 1:
            raise ValueError("could hold a decimal mark or a thousands separator")
        cell = re.sub(rf"[^\d{mark}-]", "", cell)
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        raise ValueError("is not a number") from None


def _is_number(cell: str) -> bool:
    try:
        return math.isfinite(_number(cell, max(".,", key=cell.rfind)))
    except ValueError:
        return False


def _is_stamp(cell: str) -> bool:
    return bool(cell.strip() and _STAMP.fullmatch(cell.strip()))


def _moment(cell: str) -> datetime:
    """An ISO 8601 stamp, a local date with a time, or a time of day. No zone means UTC."""
    match = _STAMP.fullmatch(cell.strip())
    try:
        if not match or not match[4]:
            raise ValueError
        year, month, day = (int(part or 1) for part in match.group(1, 2, 3))
        if match[3] and len(match[1]) < 4:
            # Day first unless that cannot be. Only differences are used, and those are right
            # either way until the date changes: `_TableBuilder` refuses the jump then.
            year, month, day = (day, month, year) if month <= 12 else (day, year, month)
        hour, rest = int(match[4]), match[5].upper().replace("UTC", "Z").replace(" ", "")
        if rest.endswith(("AM", "PM")):
            hour, rest = hour % 12 + 12 * rest.endswith("PM"), rest[:-2]
        moment = datetime.fromisoformat(f"{year:04}-{month:02}-{day:02}T{hour:02}{rest}")
    except ValueError:
        raise ValueError("is not a time like 2019-08-09T15:51:00") from None
    return moment.replace(tzinfo=moment.tzinfo or UTC)


class _TableBuilder:
    """Turns rows of cells into numbers, and keeps what was wrong with each column."""

    def __init__(self, path: Path, names: tuple[str, ...], mark: str, first_time: str) -> None:
        self._path, self._names, self._mark = path, names, mark
        self._stamped = not _is_number(first_time)
        self._start: datetime | None = None
        self._latest: datetime | None = None
        self._values = array("d")
        self._lines = array("q")
        self._unreadable: dict[int, str] = {}

    def add(self, line: int, cells: list[str]) -> None:
        width = len(self._names)
        if not "".join(cells).strip():
            return
        if "".join(cells[width:]).strip():
            raise BadInput(
                f"{self._path}, line {line}: {len(cells)} cells under a header of {width}"
            )
        if len(self._values) * self._values.itemsize > 4 * MAX_FILE_BYTES:
            raise BadInput(f"{self._path} has more than {MAX_FILE_BYTES // 2:,} cells")
        cells = cells[:width] + [""] * (width - len(cells))
        try:
            if self._stamped or self._mark != ".":
                raise ValueError
            row = list(map(float, cells))
        except ValueError:
            row = [self._value(line, index, cell) for index, cell in enumerate(cells)]
        self._values.extend(row)
        self._lines.append(line)

    def _value(self, line: int, index: int, cell: str) -> float:
        try:
            if index == 0 and self._stamped:
                return self._seconds(_moment(cell))
            return _number(cell, self._mark)
        except ValueError as error:
            place = f"{self._path}, line {line}, column {self._names[index]!r}"
            self._unreadable.setdefault(index, f"{place}: {cell.strip()[:40]!r} {error}")
            return math.nan

    def _seconds(self, moment: datetime) -> float:
        if self._latest and abs(moment - self._latest) > timedelta(days=27):
            raise ValueError("is a month from the row above; write dates as 2019-08-09")
        self._start, self._latest = self._start or moment, moment
        return (moment - self._start).total_seconds()

    def table(self) -> Table:
        values = np.frombuffer(self._values).reshape(-1, len(self._names))
        values[np.isinf(values)] = np.nan
        lines = np.frombuffer(self._lines, np.int64)
        return Table(self._path, self._names, values, lines, self._unreadable, self._start)
