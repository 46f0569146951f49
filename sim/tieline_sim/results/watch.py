"""The values that chosen variables of the terminals' program took, and `watch.csv`."""

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tieline_gateware.datapath.mistakes import unknown
from tieline_gateware.datapath.state import Reading
from tieline_gateware.errors import BadInput
from tieline_gateware.formats import SAMPLES_PER_CYCLE

#: Once it has so many rows, a watch keeps only one a cycle.
_MOST_ROWS = 2_000_000


class Watch:
    """Keeps a terminal's sample if some variable has changed, and one a cycle in any case."""

    def __init__(self, names: Sequence[str], variables: Mapping[str, Reading]) -> None:
        for name in names:
            if name not in variables:
                raise BadInput(_unknown(name, variables))
        self.readings = {name: variables[name] for name in names}
        self.addresses = [reading.address for reading in self.readings.values()]
        self.addresses += [r.overflow[0] for r in self.readings.values() if r.overflow]
        self._times_s: dict[int, list[NDArray[np.float64]]] = {}
        self._words: dict[int, list[NDArray[np.int32]]] = {}
        self._rows = 0

    def absorb(self, number: int, samples: NDArray[np.void], words: NDArray[np.int32]) -> None:
        """Take in a terminal's samples, and the watched words at each."""
        if not len(samples):
            return
        words = words.reshape(len(samples), -1)
        earlier = self._words.setdefault(number, [])
        kept = samples["number"] % SAMPLES_PER_CYCLE == 0
        if self._rows < _MOST_ROWS:
            before = np.concatenate([earlier[-1][-1:] if earlier else ~words[:1], words[:-1]])
            kept |= (words != before).any(axis=1)
        if kept.any():
            earlier.append(words[kept])
            self._times_s.setdefault(number, []).append(samples["t_s"][kept])
            self._rows += len(earlier[-1])

    def times_s(self, number: int) -> NDArray[np.float64]:
        return np.concatenate([[], *self._times_s.get(number, [])])

    def values(self, number: int, name: str) -> NDArray[Any]:
        """A terminal's variable at each of its `times_s`: numbers, or the names of states."""
        reading = self.readings[name]
        counts = self._column(number, reading.address) & reading.mask
        if reading.overflow:
            address, before = reading.overflow
            later = self._column(number, address)
            counts = np.where(later, before + later, counts)
        if reading.choices:
            known = (counts >= 0) & (counts < len(reading.choices))
            return np.array([*reading.choices, "unknown"])[np.where(known, counts, -1)]
        return counts if reading.scale == 1 else counts / reading.scale

    def _column(self, number: int, address: int) -> NDArray[np.int32]:
        parts = (words[:, self.addresses.index(address)] for words in self._words.get(number, []))
        return np.concatenate([np.empty(0, np.int32), *parts])

    def csv(self) -> str:
        """The content of `watch.csv`."""
        rows: list[tuple[Any, ...]] = []
        for number in self._times_s:
            columns = [self.values(number, name).tolist() for name in self.readings]
            times_s = self.times_s(number).tolist()
            rows += zip(times_s, [number] * len(times_s), *columns, strict=True)
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(["t_s", "terminal", *self.readings])
        for t_s, *cells in sorted(rows):
            shown = (f"{cell:.10g}" if isinstance(cell, float) else cell for cell in cells)
            writer.writerow([f"{t_s:.6f}", *shown])
        return text.getvalue()


def _unknown(name: str, variables: Mapping[str, Reading]) -> str:
    longer = [known for known in variables if f".{name}." in f".{known}."]
    if longer:
        return f"the program has no variable `{name}`: is it `{longer[0]}`?"
    return unknown("the program", "variable", name, variables)
