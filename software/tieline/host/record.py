"""The fault recorder's content, and COMTRADE files of it."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tieline_gateware.errors import BadInput, Unavailable
from tieline_gateware.formats import (
    COUNTS_PER_PU_CURRENT,
    COUNTS_PER_PU_VOLTAGE,
    MIN_CLOCK_HZ,
    PHASES,
    SAMPLES_PER_CYCLE,
    TICK_HZ,
)
from tieline_gateware.wire.protocol import DATA_WORDS
from tieline_gateware.wire.registers import (
    MEMORY,
    RECORD_ADDRESS,
    RECORD_ROW,
    RECORD_ROWS,
    RECORD_ROWS_AFTER_TRIP,
)
from tieline_sim.recordings.comtrade.writer import Analog, encode_comtrade

from ..files import write_atomically
from .board import Board
from .fields import unpack

_ROW_WORDS = RECORD_ROW.size // 32
_STAMP_BITS = RECORD_ROW["sampled_at"].width
_LONGEST_FILL_S = RECORD_ROWS_AFTER_TRIP / SAMPLES_PER_CYCLE / MIN_CLOCK_HZ
_BURST_WORDS = 100 * DATA_WORDS


@dataclass(frozen=True)
class Record:
    """The samples around a trip. Time counts from the first, and arrays are [sample, phase].

    `element` made the trip. A board of the first release does not say.
    """

    terminal_id: int
    nominal_hz: int
    t_s: NDArray[np.float64]
    trip_s: float
    current_counts: NDArray[np.int16]
    voltage_counts: NDArray[np.int16]
    flags: dict[str, NDArray[np.bool_]]
    element: str | None = None
    ct_scale: float = 1.0

    @property
    def currents_pu(self) -> NDArray[np.float64]:
        return self.current_counts * self.ct_scale / COUNTS_PER_PU_CURRENT

    @property
    def voltages_pu(self) -> NDArray[np.float64]:
        return self.voltage_counts / COUNTS_PER_PU_VOLTAGE

    def save(
        self,
        cfg: Path,
        base_amps: float = 1.0,
        base_volts: float = 1.0,
        *,
        ct_amps: float | None = None,
    ) -> None:
        """Write a `.cfg` and its `.dat`, with these values of the line's 1 pu.

        `ct_amps` takes the place of `base_amps`: it is the rating of this end's own CT, on either
        side. Secondary amperes get `ct_scale` as their ratio, so that two ends can be compared.
        A board has no calendar, so the record is dated as if it had ended now.
        """
        rating = base_amps if ct_amps is None else ct_amps
        if not (0 < rating < 1e9 and 0 < base_volts < 1e9):
            raise BadInput("the base current and voltage must be above zero")
        scale, ratio = (self.ct_scale, 1.0) if ct_amps is None else (1.0, self.ct_scale)
        kinds = (
            ("I", "A", rating * scale / COUNTS_PER_PU_CURRENT, self.current_counts, rating, ratio),
            ("V", "V", base_volts / COUNTS_PER_PU_VOLTAGE, self.voltage_counts, base_volts, 1.0),
        )
        analog = [
            Analog(letter + phase, phase, unit, per_count, counts[:, place], *transformer)
            for letter, unit, per_count, counts, *transformer in kinds
            for place, phase in enumerate(PHASES.upper())
        ]
        flags = dict(self.flags)
        if self.element:
            tripping = np.any([flags[f"TRIP {phase}"] for phase in PHASES.upper()], axis=0)
            first = np.logical_and.accumulate(tripping | (self.t_s < self.trip_s))
            flags[self.element.upper()] = tripping & first
        configuration, samples = encode_comtrade(
            self.t_s,
            analog,
            flags,
            station=f"Terminal {self.terminal_id}",
            nominal_hz=self.nominal_hz,
            start=datetime.now() - timedelta(seconds=self.t_s[-1]),
            trigger_s=self.trip_s,
        )
        write_atomically(cfg.with_suffix(".dat"), samples)
        write_atomically(cfg, configuration)


def read_record(board: Board, progress: Callable[[float], None] = lambda _: None) -> Record | None:
    """The board's record, or None if it has not tripped. It stays there until `clear_recorder`.

    `progress` is told the fraction that has been read.
    """
    status = board.wait_until(lambda status: status.recorder != "triggered", _LONGEST_FILL_S)
    if status.recorder != "full":
        return None

    total = RECORD_ROWS * _ROW_WORDS
    words: list[int] = []
    while len(words) < total:
        count = min(_BURST_WORDS, total - len(words))
        words += board.connection.read(RECORD_ADDRESS + len(words), count)
        progress(len(words) / total)

    settings = board.settings()
    element = board.read_block(MEMORY)["record_element"] if "backup" in settings else None
    after = board.status()
    if any(after[name] != status[name] for name in ("recorder", "record_next", "record_trigger")):
        raise Unavailable(f"the record of {board.port} was cleared while it was being read")
    oldest = status.record_next - status.record_rows
    ring = np.array(words, "<u4").reshape(RECORD_ROWS, _ROW_WORDS)
    rows = np.roll(ring, -oldest, axis=0)[: status.record_rows]
    return _decode(rows, (status.record_trigger - oldest) % RECORD_ROWS, settings, element)


def _decode(
    rows: NDArray[np.uint32], trip_row: int, settings: dict[str, Any], element: str | None
) -> Record:
    fields = [unpack(RECORD_ROW, int.from_bytes(row.tobytes(), "little")) for row in rows]

    def column(name: str) -> NDArray[np.int64]:
        return np.array([row[name] for row in fields])

    steps = np.diff(column("sampled_at"), prepend=fields[0]["sampled_at"]) % 2**_STAMP_BITS
    t_s = np.cumsum(steps) * 2 ** (32 - _STAMP_BITS) / TICK_HZ
    flags = {
        f"TRIP {x}": column("tripping") >> bit & 1 == 1 for bit, x in enumerate(PHASES.upper())
    }
    flags |= {name.upper(): column(name) == 1 for name in ("armed", "locked", "testing")}
    halves = rows.view("<i2")[:, : 2 * len(PHASES)]
    return Record(
        terminal_id=settings["terminal_id"],
        nominal_hz=settings["nominal_hz"],
        t_s=t_s,
        trip_s=float(t_s[trip_row]),
        current_counts=halves[:, 0::2],
        voltage_counts=halves[:, 1::2],
        flags=flags,
        element=element,
        ct_scale=settings.get("ct_scale", 1.0),
    )
