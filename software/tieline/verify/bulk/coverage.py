"""How much resistance a ground fault may have and still trip, against load and length."""

import bisect
from collections import defaultdict
from typing import NamedTuple

#: The edges of the bands.
LOADS_PU = (0.0, 0.1, 0.5, 1.0, 1.5)
LENGTHS_KM = (0, 25, 75, 150, 250, 400)

_LEAST_FAULTS = 5


class Cell(NamedTuple):
    """The faults of one band of load and one of length.

    Every one up to `all_trip_ohms` tripped. `half_trip_ohms` has as many missed below it as
    tripped above it.
    """

    load_pu: tuple[float, float]
    length_km: tuple[int, int]
    faults: int
    all_trip_ohms: float
    half_trip_ohms: float


class Coverage:
    def __init__(self) -> None:
        self._faults: dict[tuple[int, int], list[tuple[float, bool]]] = defaultdict(list)

    def add(self, ohms: float, load_pu: float, km: float, tripped: bool) -> None:
        self._faults[_band(LOADS_PU, load_pu), _band(LENGTHS_KM, km)].append((ohms, tripped))

    def cells(self) -> list[Cell]:
        """Those with enough faults to say anything."""
        cells = []
        for (load, length), faults in sorted(self._faults.items()):
            if len(faults) >= _LEAST_FAULTS:
                ohms, tripped = zip(*sorted(faults), strict=True)
                up_to, first_missed = (0.0, *ohms), (*tripped, False).index(False)
                bands = (
                    (LOADS_PU[load], LOADS_PU[load + 1]),
                    (LENGTHS_KM[length], LENGTHS_KM[length + 1]),
                )
                cells.append(Cell(*bands, len(faults), up_to[first_missed], up_to[sum(tripped)]))
        return cells


def _band(edges: tuple[float, ...], value: float) -> int:
    return bisect.bisect_right(edges, value, 1, len(edges) - 1) - 1
