"""Every end's currents and voltages, from a board's status."""

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tieline_gateware.formats import PHASES
from tieline_gateware.wire.metering import CURRENT_PU, END_WORDS, METERED_END, VOLTAGE_PU
from tieline_gateware.wire.registers import Q16

from .values import Status

Phasors = NDArray[np.complex128]

#: Less than this is no voltage, and a current or voltage under the second has no angle to show.
LIVE_PU, NOISE_PU = 0.1, 0.005
SEQUENCES = "positive", "negative", "zero"


def sequences(phasors: Phasors, rotation: str) -> Phasors:
    """The positive, negative and zero sequence of phase a."""
    turns = np.exp(2j * np.pi / 3 * np.outer([1, -1, 0], range(3)))
    return np.asarray((turns if rotation == "abc" else turns.conj()) @ phasors / 3)


@dataclass(frozen=True, eq=False)
class End:
    """Rms, in pu of the line's base, for phases a, b and c. Currents count into the line."""

    terminal: int
    currents: Phasors
    voltages: Phasors  # zeros, if it has no VTs or is of a release that sends none
    ct_scale: float | None = None

    @property
    def has_voltages(self) -> bool:
        return bool(abs(self.voltages).max() > LIVE_PU)

    @property
    def power_pu(self) -> complex:
        """P + jQ into the line. 1 pu is 3 × base_volts × base_amps."""
        return complex(np.mean(self.voltages * self.currents.conj()))

    def turned(self, turn: complex) -> Self:
        return replace(self, currents=self.currents * turn, voltages=self.voltages * turn)


@dataclass(frozen=True)
class Metering:
    """The board's own end comes first, and then those that it hears.

    Angles count from its phase a voltage or, if it has none, from the first current that flows. A
    base of 0 is not known.
    """

    ends: tuple[End, ...]
    rotation: str = "abc"
    base_amps: float = 0.0
    base_volts: float = 0.0

    @classmethod
    def of(cls, status: Status, settings: Mapping[str, Any]) -> Self:
        """It has no ends if the board is of a release that has no metering."""
        share = settings["charging_pu"] / settings["terminals"]
        susceptance = share * status.measured_hz / settings["nominal_hz"]
        ends: list[End] = []
        for place, prefix in enumerate(("", "far_", "second_far_")):
            end = _decode(status.metering_words[place * END_WORDS :][:END_WORDS])
            if place and "stub" not in status.get(f"{prefix}modes", ()):
                # Frames carry the current less its end's share of the charging current.
                end = replace(end, currents=end.currents + 1j * susceptance * end.voltages)
            if end.terminal and end.terminal not in (known.terminal for known in ends):
                ends.append(end)
        candidates = [x for end in ends for x in (end.voltages[0], *end.currents)]
        reference = next((x for x in candidates if abs(x) > 4 * NOISE_PU), 1)
        return cls(
            tuple(end.turned(abs(reference) / reference) for end in ends),
            settings["phase_rotation"],
            *(settings.get(name, 0.0) for name in ("base_amps", "base_volts")),
        )

    @classmethod
    def mean(cls, readings: Sequence[Self]) -> Self:
        """Of the readings that hear the same ends as the last."""
        last = readings[-1]
        heard = [end.terminal for end in last.ends]
        alike = [r.ends for r in readings if [end.terminal for end in r.ends] == heard]
        ends = (
            replace(
                each[-1],
                currents=np.mean([end.currents for end in each], axis=0),
                voltages=np.mean([end.voltages for end in each], axis=0),
            )
            for each in zip(*alike, strict=True)
        )
        return replace(last, ends=tuple(ends))

    def power(self, end: End) -> complex | None:
        """MW + j·Mvar into the line, if the bases are known and the end has voltages."""
        base_mva = 3 * self.base_volts * self.base_amps / 1e6
        return end.power_pu * base_mva if base_mva and end.has_voltages else None

    def as_json(self) -> list[dict[str, Any]]:
        """What is not known is None."""
        found = []
        for end in self.ends:
            power = self.power(end)
            found.append(
                {
                    "terminal": end.terminal,
                    "ct_scale": end.ct_scale,
                    "currents": self._named(end.currents, "amps", self.base_amps),
                    "voltages": self._named(end.voltages, "kv", self.base_volts / 1e3),
                    "mw": None if power is None else round(power.real, 3),
                    "mvar": None if power is None else round(power.imag, 3),
                }
            )
        return found

    def _named(self, phasors: Phasors, unit: str, base: float) -> dict[str, dict[str, Any]]:
        values = *phasors, *sequences(phasors, self.rotation)
        return {
            name: {
                "pu": round(float(abs(x)), 4),
                unit: round(float(abs(x)) * base, 3) if base else None,
                "degrees": round(math.degrees(cmath.phase(x)), 2) if abs(x) > NOISE_PU else None,
            }
            for name, x in zip((*PHASES, *SEQUENCES), values, strict=True)
        }


def _decode(words: Sequence[int]) -> End:
    end: Any = METERED_END.from_bits(sum(word << 32 * k for k, word in enumerate(words)))
    currents, voltages = (
        np.array([complex(x.re, x.im) * step_pu for x in phasors])
        for phasors, step_pu in ((end.currents, CURRENT_PU), (end.voltages, VOLTAGE_PU))
    )
    return End(end.terminal, currents, voltages, round(end.ct_scale / Q16, 4) or None)
