"""Logs of a grid's frequency, for a scenario to follow."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from tieline_gateware.errors import BadInput

from ..textfiles import Table, read_table

_PLAUSIBLE_HZ = (10, 100)


def read_frequency(path: Path) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Seconds from the first row, and hertz.

    Rows with no frequency are left out, and of rows with the same time the last is taken.
    """
    table = read_table(path)
    t_s = table.times_s()
    hz = table.column(_frequency_column(table))
    if (timeless := np.flatnonzero(~np.isnan(hz[len(t_s) :]))).size:
        raise BadInput(f"{table.where(len(t_s) + timeless[0])}: the time is missing")
    low, high = _PLAUSIBLE_HZ
    if (wild := np.flatnonzero((hz < low) | (hz > high))).size:
        raise BadInput(f"{table.where(wild[0])}: {hz[wild[0]]:g} Hz is not a grid's frequency")
    known = np.flatnonzero(~np.isnan(hz))
    if not known.size:
        raise BadInput(f"{path}: the frequency column is empty")
    known = known[np.diff(t_s[known], append=np.inf) > 0]
    return t_s[known], hz[known]


def _frequency_column(table: Table) -> int:
    others = [
        index
        for index in range(len(table.names))
        if index not in table.time_columns[:1] and not table.counts_rows(index)
    ]
    named = [i for i in others if re.search(r"freq|hz(?!/|_per)|^f$", table.names[i], re.I)]
    if len(others) == 1 or len(named) == 1:
        return (named or others)[0]
    names = ", ".join(table.names[index] or f"column {index + 1}" for index in others)
    raise BadInput(
        f"{table.path}: cannot tell which of {names} is the frequency; "
        "keep only one column beside the time"
    )
