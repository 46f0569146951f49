"""A recording from a file of either kind: COMTRADE, or CSV with time in its first column."""

import re
from functools import partial
from pathlib import Path

from ..textfiles import Table, read_table
from .comtrade.reader import SUFFIXES, read_comtrade
from .markers import without_markers
from .recording import Channel, Floats, Recording, evened

#: A unit at the end of a column's name: "IA (kA)", "IA [A]", "IA/mA" or "ia_ka". After an
#: underscore, a lone "a" is more likely a phase.
_UNIT = re.compile(r"[(\[]\s*(\w{1,7})\s*[)\]]$|[_/, ]([kmкм][aа]|[kк][vв]|v|hz)$", re.I)


def read_recording(path: Path) -> Recording:
    """Raises `BadInput`, naming the cause, for a file that cannot be read without guessing."""
    if path.suffix.lower() in SUFFIXES:
        return read_comtrade(path)
    table = read_table(path)
    channels = tuple(
        Channel(position, name, partial(_column, table, position), _unit(name))
        for position, name in enumerate(table.names[1:], 1)
    )
    return Recording(path, evened(table.times_s()), channels, start=table.start)


def _column(table: Table, position: int) -> Floats:
    return without_markers(table.column(position))


def _unit(name: str) -> str:
    match = _UNIT.search(name)
    return match[1] or match[2] if match else ""
