"""A CSV log of a terminal's status."""

import csv
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

from tieline_gateware.errors import BadInput
from tieline_gateware.wire.registers import STATUS

from ..files import write_atomically
from .values import Status

_HEADER = ["t_s", "utc", *(register.name for register in STATUS)]
_FIRST_RELEASE_COLUMNS = 53


class StatusLog:
    """A row for each reading, flushed at once. An earlier log is added to, never replaced.

    Every cell is a number or a name from the register definitions, so a spreadsheet finds no
    formula in it, whatever the device sent.
    """

    def __init__(self, path: Path) -> None:
        try:
            earlier = path.is_file() and path.stat().st_size
            if earlier:
                _bring_up_to_date(path)
            self._file = path.open("a", newline="", encoding="utf-8", buffering=1)
        except OSError as error:
            raise BadInput(f"cannot write {path}: {error.strerror}") from None
        self._writer = csv.writer(self._file)
        if not earlier:
            self._writer.writerow(_HEADER)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._file.close()

    def add(self, status: Status) -> None:
        now = datetime.now(UTC).isoformat(timespec="milliseconds")
        self._writer.writerow([f"{status.time_s:.6f}", now, *map(_cell, status.values())])


def _bring_up_to_date(path: Path) -> None:
    """Give an earlier release's log the columns that it lacks, which are the last ones."""
    with path.open("rb") as file:
        header = file.readline(4096).rstrip().decode(errors="replace").split(",")
    if header == _HEADER:
        return
    if len(header) < _FIRST_RELEASE_COLUMNS or header != _HEADER[: len(header)]:
        raise BadInput(f"{path} exists and is not a status log; choose another name")
    blanks = b"," * (len(_HEADER) - len(header))
    rows = [row + blanks for row in path.read_bytes().splitlines()[1:]]
    write_atomically(path, b"\r\n".join([",".join(_HEADER).encode(), *rows, b""]))


def _cell(value: Any) -> Any:
    if isinstance(value, list):
        return " ".join(value)
    return int(value) if isinstance(value, bool) else value
