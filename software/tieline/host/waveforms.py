"""A fault record, and COMTRADE files of it."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from tieline_gateware.errors import BadInput
from tieline_gateware.formats import (
    COUNTS_PER_PU_CURRENT,
    COUNTS_PER_PU_VOLTAGE,
    PHASES,
)
from tieline_sim.recordings.comtrade.config import OUR_DEVICE
from tieline_sim.recordings.comtrade.writer import Analog, encode_comtrade

from ..files import write_atomically

_FULL_SCALE = 32_767


@dataclass(frozen=True)
class Record:
    """The samples around a trip. Time counts from the first, and arrays are [sample, phase].

    `element` made the trip. `start` is the line's time of the first sample, and `time_origin` says
    where that came from. `far_phasors_pu` has each far terminal's currents as this one received
    them: rms, with angles from a cosine at the first sample, and NaN where there were none. A board
    of an earlier release lacks some of these.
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
    start: datetime | None = None
    time_origin: str = "none"
    far_phasors_pu: dict[int, NDArray[np.complex128]] = field(default_factory=dict)
    second_ct_scale: float | None = None  # if the voltage inputs carry a second breaker's currents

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
        Times are in UTC. With no `start`, the record is dated as if it had ended now.
        """
        rating = base_amps if ct_amps is None else ct_amps
        if not (0 < rating < 1e9 and 0 < base_volts < 1e9):
            raise BadInput("the base current and voltage must be above zero")
        scale, ratio = (self.ct_scale, 1.0) if ct_amps is None else (1.0, self.ct_scale)
        kinds = [
            ("I", "A", rating * scale / COUNTS_PER_PU_CURRENT, self.current_counts, rating, ratio),
            ("V", "V", base_volts / COUNTS_PER_PU_VOLTAGE, self.voltage_counts, base_volts, 1.0),
        ]
        if self.second_ct_scale:  # on the first CT's scale, so that the two can be summed
            per_count = kinds[0][2] * self.second_ct_scale / self.ct_scale
            kinds[1] = ("IX", "A", per_count, self.voltage_counts, rating, ratio)
        analog = [
            Analog(letter + phase, phase, unit, per_count, counts[:, place], *transformer)
            for letter, unit, per_count, counts, *transformer in kinds
            for place, phase in enumerate(PHASES.upper())
        ]
        flags = dict(self.flags)
        for number, phasors_pu in self.far_phasors_pu.items():
            analog += _polar(f"T{number}", np.nan_to_num(phasors_pu))
            flags[f"T{number} RECEIVED"] = ~np.isnan(phasors_pu[:, 0])
        if self.element and self.element.upper() not in flags:
            tripping = np.any([flags[f"TRIP {phase}"] for phase in PHASES.upper()], axis=0)
            first = np.logical_and.accumulate(tripping | (self.t_s < self.trip_s))
            flags[self.element.upper()] = tripping & first
        configuration, samples = encode_comtrade(
            self.t_s,
            analog,
            flags,
            station=f"Terminal {self.terminal_id}",
            nominal_hz=self.nominal_hz,
            device=f"{OUR_DEVICE} (UTC by {self.time_origin.replace('none', 'estimate')})",
            start=self.start or datetime.now(UTC) - timedelta(seconds=self.t_s[-1]),
            trigger_s=self.trip_s,
        )
        write_atomically(cfg.with_suffix(".dat"), samples)
        write_atomically(cfg, configuration)


def _polar(end: str, phasors_pu: NDArray[np.complex128]) -> list[Analog]:
    step_pu = max(float(np.abs(phasors_pu).max()), 1.0) / _FULL_SCALE
    parts = (
        ("RMS", "pu", step_pu, np.abs(phasors_pu)),
        ("ANGLE", "deg", 180 / _FULL_SCALE, np.angle(phasors_pu, deg=True)),
    )
    return [
        Analog(f"{end} {part} {phase}", "", unit, step, np.round(values[:, place] / step))
        for place, phase in enumerate(PHASES.upper())
        for part, unit, step, values in parts
    ]
