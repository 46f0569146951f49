"""Logs of a grid's frequency, for a scenario to follow."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from tieline_gateware.errors import BadInput

from ..textfiles import Table, read_table

_PLAUSIBLE_HZ = (10, 100)


def read_frequency(path: Path) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Seconds from the first row, and hertz. Rows with no frequency are left out."""
    table = read_table(path)
    t_s, hz = table.times_s(), table.column(_frequency_column(table))
    low, high = _PLAUSIBLE_HZ
    if (wild := np.flatnonzero((hz < low) | (hz > high))).size:
        raise BadInput(f"{table.where(wild[0])}: {hz[wild[0]]:g} Hz is not a grid's frequency")
    known = ~np.isnan(hz)
    if not known.any():
        raise BadInput(f"{path}: the frequency column is empty")
    return t_s[known], hz[known]


def _frequency_column(table: Table) -> int:
    if len(table.names) == 2:
        return 1
    named = [
        index
        for index, name in enumerate(table.names)
        if index and re.search(r"freq|hz(?!/|_per)|^f$", name, re.I)
    ]
    if len(named) != 1:
        raise BadInput(
            f"{table.path}: cannot tell which of {', '.join(table.names[1:])} is the frequency; "
            "keep only one column after the time"
        )
    return named[0]
