"""What a run showed, and its forms as `result.json` and `trace.csv`. All times are true times."""

import csv
import io
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tieline_gateware.formats import PHASES
from tieline_gateware.pins import OutputPin
from tieline_gateware.wire.frames import FRAME_BYTES, decode
from tieline_gateware.wire.registers import DISARMING, Alarm, Element, Source

from ..engines.library import flag
from ..plant.circuit import Circuit
from ..plant.line import Line
from ..scenario import Scenario
from .watch import Watch

#: Goes up when a key of `result.json` or a column of `trace.csv` changes its meaning.
FORMAT_VERSION = 1

FRAME = np.dtype([("t_s", "f8"), ("bytes", "u1", FRAME_BYTES)])
PIN_CHANGE = np.dtype([("t_s", "f8"), ("terminal", "u1"), ("flags", "i8")])


def row_type(terminals: int) -> np.dtype[np.void]:
    """A cycle. `peak_pu` is the largest instantaneous current that the ADC saw in it."""
    bounds = ("error_bound_us", "alignment_bound_us")
    numbers = ("clock_hz", "measured_hz", "asymmetry_ms", *bounds, "peak_pu")
    return np.dtype(
        [
            ("t_s", "f8"),
            ("sync_error_us", "f8"),
            *((name, "f8", (terminals,)) for name in numbers),
            *((name, "?", (terminals,)) for name in ("locked", "armed", "healthy")),
            ("source", "u1", (terminals,)),
        ]
    )


class _Rise(NamedTuple):
    terminal: int
    phase: str
    t_s: float


class Trip(_Rise):
    """A trip pin's rise. It unpacks as three values, and has its `element` beside them."""

    element = "none"

    def _asdict(self) -> dict[str, Any]:  # type: ignore[misc]
        return super()._asdict() | {"element": self.element}

    def _replace(self, **changes: Any) -> "Trip":  # type: ignore[misc]
        element = changes.pop("element", self.element)
        trip = super()._replace(**changes)
        trip.element = element
        return trip


class Onset(NamedTuple):
    terminal: int
    name: str
    t_s: float


class Unarmed(NamedTuple):
    """A spell without protection. `reason` is its first alarm, or `no_power`."""

    terminal: int
    from_s: float
    to_s: float
    reason: str


class Frame(NamedTuple):
    t_s: float  # of its first start bit, at the sender's pin
    body: int


@dataclass(frozen=True)
class History:
    """What the monitor kept. Long runs have `samples` and `tapped` frames only in places."""

    rows: np.recarray[Any, np.dtype[np.void]]
    pin_changes: NDArray[np.void]
    samples: Sequence[NDArray[np.void]]
    tapped: Mapping[tuple[int, int], NDArray[np.void]]
    lock_s: float | None
    sync_max_us: float
    sync_rms_us: float
    sync_locked_max_us: float

    def frames(self, sender: int, receiver: int) -> list[Frame]:
        tapped = self.tapped[sender, receiver]
        bodies = (decode(frame.tobytes()) for frame in tapped["bytes"])
        stamped = zip(tapped["t_s"].tolist(), bodies, strict=True)
        return [Frame(t_s, body) for t_s, body in stamped if body is not None]


@dataclass(frozen=True)
class Result:
    """The waveforms came from `line`, `circuit` or elsewhere. A figure not measured is NaN.

    `status` has each terminal's status registers at the end, or None if they were not read.
    """

    scenario: Scenario
    line: Line | None
    history: History
    begin_s: float
    simulated_s: float
    wall_s: float
    status: Sequence[dict[str, Any] | None]
    engine: str = "rtl"
    circuit: Circuit | None = None  # its times count from `begin_s`
    watch: Watch | None = None

    @property
    def plant(self) -> Line | Circuit | None:
        return self.line or self.circuit

    @property
    def rows(self) -> Any:
        """A row a cycle: `rows.t_s`, `rows.clock_hz[:, terminal - 1]` and so on. See `row_type`."""
        return self.history.rows

    @property
    def end_s(self) -> float:
        return self.begin_s + self.simulated_s

    @property
    def lock_s(self) -> float | None:
        """When all terminals first said that they were locked."""
        return self.history.lock_s

    @property
    def sync_max_us(self) -> float:
        return self.history.sync_max_us

    @property
    def sync_rms_us(self) -> float:
        return self.history.sync_rms_us

    @property
    def sync_locked_max_us(self) -> float:
        """The worst sync error at times when all terminals said that they were locked."""
        return self.history.sync_locked_max_us

    @property
    def trips(self) -> list[Trip]:
        trips = []
        for number, bit, t_s, flags in self._rises("trip"):
            trips.append(Trip(number, PHASES[bit], t_s))
            trips[-1].element = Element(flag(flags, "element")).name.lower()
        return trips

    @property
    def outputs(self) -> list[Onset]:
        """Each rise of an output other than the trip pins."""
        return [
            Onset(number, str(OutputPin(1 << bit).name).lower(), t_s)
            for number, bit, t_s, _ in self._rises("outputs")
        ]

    @property
    def alarms(self) -> list[Onset]:
        return [
            Onset(number, str(Alarm(1 << bit).name).lower(), t_s)
            for number, bit, t_s, _ in self._rises("alarms")
        ]

    @property
    def unarmed(self) -> list[Unarmed]:
        """The spells after a terminal first armed. One that lasts ends with the run."""
        spells = []
        for number in self.scenario.numbers:
            edges_s = [t_s for t_s, _ in self.pin(number, "armed")] + [self.end_s]
            for from_s, to_s in zip(edges_s[1::2], edges_s[2::2], strict=False):
                spells.append(Unarmed(number, from_s, to_s, self._reason(number, from_s, to_s)))
        return sorted(spells, key=lambda spell: spell.from_s)

    def _reason(self, number: int, from_s: float, to_s: float) -> str:
        changes = self.history.pin_changes
        during = changes[(changes["terminal"] == number) & (changes["t_s"] >= from_s)]
        if not during["flags"][0]:
            return "no_power"
        standing = flag(during["flags"][during["t_s"] < to_s], "alarms").tolist()
        alarms = [bits & int(DISARMING) for bits in standing]
        return next((str(Alarm(bits & -bits).name).lower() for bits in alarms if bits), "unknown")

    def worst_sync_us(self, from_s: float, to_s: float = math.inf) -> float:
        """The largest sync error in the cycles that end between these times."""
        rows = self.rows[(from_s < self.rows.t_s) & (self.rows.t_s <= to_s)]
        return float(np.fmax.reduce(abs(rows.sync_error_us), initial=math.nan))

    def pin(self, number: int, name: str) -> list[tuple[float, int]]:
        """When a terminal's `trip`, `locked` or other field of `Pins` changed, and to what."""
        changes = self.history.pin_changes[self.history.pin_changes["terminal"] == number]
        values = flag(changes["flags"].astype(int), name)
        changed = np.diff(values, prepend=0) != 0
        return list(zip(changes["t_s"][changed].tolist(), values[changed].tolist(), strict=True))

    def summary(self) -> dict[str, Any]:
        """The content of `result.json`."""
        return {
            "format_version": FORMAT_VERSION,
            "engine": self.engine,
            "simulated_s": round(self.simulated_s, 9),
            "wall_s": round(self.wall_s, 3),
            "lock_s": _rounded(self.lock_s, 7),
            "sync_error_us": {
                "max": _rounded(self.sync_max_us, 3),
                "rms": _rounded(self.sync_rms_us, 3),
                "max_while_locked": _rounded(self.sync_locked_max_us, 3),
            },
            "trips": [t._asdict() | {"t_s": round(t.t_s, 7)} for t in self.trips],
            "outputs": [o._asdict() | {"t_s": round(o.t_s, 7)} for o in self.outputs],
            "alarms": [a._asdict() | {"t_s": round(a.t_s, 7)} for a in self.alarms],
            "unarmed": [
                u._asdict() | {"from_s": round(u.from_s, 7), "to_s": round(u.to_s, 7)}
                for u in self.unarmed
            ],
            "status": list(self.status),
            **(self._switching(self.circuit) if self.circuit else {}),
        }

    def _switching(self, circuit: Circuit) -> dict[str, Any]:
        def true_s(t_s: float) -> float | None:
            return None if math.isinf(t_s) else round(self.begin_s + t_s, 7)

        places = {id(event): place for place, event in enumerate(self.scenario.events, 1)}
        return {
            "poles": [move._asdict() | {"t_s": true_s(move.t_s)} for move in circuit.pole_moves],
            **{
                key: [
                    {"event": places[id(fault)], "from_s": true_s(from_s), "to_s": true_s(to_s)}
                    for fault, from_s, to_s in spells
                ]
                for key, spells in (("burns", circuit.burns), ("clearings", circuit.clearings))
            },
        }

    def trace_csv(self) -> str:
        """The content of `trace.csv`."""
        rows = self.rows
        columns: dict[str, Any] = {
            "t_s": (f"{t_s:.6f}" for t_s in rows.t_s),
            "sync_error_us": ("" if math.isnan(us) else f"{us:.3f}" for us in rows.sync_error_us),
        }
        for k, number in enumerate(self.scenario.numbers):
            columns |= {
                f"t{number}_clock_hz": map("{:.6f}".format, rows.clock_hz[:, k]),
                f"t{number}_measured_hz": map("{:.6f}".format, rows.measured_hz[:, k]),
                f"t{number}_locked": map(int, rows.locked[:, k]),
                f"t{number}_armed": map(int, rows.armed[:, k]),
                f"t{number}_source": (Source(code).name.lower() for code in rows.source[:, k]),
                f"t{number}_asymmetry_ms": map("{:.6f}".format, rows.asymmetry_ms[:, k]),
                f"t{number}_error_bound_us": map("{:.3f}".format, rows.error_bound_us[:, k]),
            }
        # Newer columns come last, so that the older ones keep their places.
        for k, number in enumerate(self.scenario.numbers):
            bounds_us = rows.alignment_bound_us[:, k]
            columns[f"t{number}_alignment_bound_us"] = map("{:.3f}".format, bounds_us)
            columns[f"t{number}_healthy"] = map(int, rows.healthy[:, k])
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(zip(*columns.values(), strict=True))
        return text.getvalue()

    def _rises(self, name: str) -> Iterator[tuple[int, int, float, int]]:
        """The terminal, the bit, the time and all the pins at each rising edge in a field."""
        last = dict.fromkeys(self.scenario.numbers, 0)
        for t_s, number, flags in self.history.pin_changes.tolist():
            risen, last[number] = flag(flags, name) & ~last[number], flag(flags, name)
            bits = (bit for bit in range(risen.bit_length()) if risen >> bit & 1)
            yield from ((number, bit, t_s, flags) for bit in bits)


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None or math.isnan(value) else round(value, digits)
