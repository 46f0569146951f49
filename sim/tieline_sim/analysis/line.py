"""The line between the ends, and the voltage and current that each end implies along it."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from tieline_gateware.errors import BadInput

from ..recordings.cycles import Phasors
from ..recordings.recording import Floats
from ..scenario import Scenario
from ..scenario.circuit import CircuitData, Tee

#: Gives the error of some quantity, from its standard deviation: one value for each trial.
Errors = Callable[[float], Floats]

#: How well a line is known, as standard deviations and shares of each figure. The zero sequence
#: depends on the soil, the capacitance may hide a reactor, and a tap's load comes and goes.
_Z1, _Z0, _CAPACITANCE, _TAP = 0.015, 0.15, 0.2, 0.5
#: Between the phases of a line that is not transposed.
_ASYMMETRY = 0.015
#: Of a load or reactor that the data do not mention.
_SHUNT_PU = 0.005
#: A series capacitor behind a conducting varistor, as a share of its own reactance.
_VARISTOR, _VARISTOR_DOUBT = 0.2 - 0.6j, 0.3


class Flow(NamedTuple):
    """Phasors in pu by trial and phase, at one place. The current runs away from its end."""

    volts: Phasors
    amps: Phasors


class Path(NamedTuple):
    """From an end through kilometres of line, a "tap", a "capacitor", and paths that join."""

    end: int
    steps: tuple["float | str | Path", ...] = ()


class Section(NamedTuple):
    """A stretch of plain line, and the paths to its two ends. The first starts at the first end."""

    near: Path
    far: Path
    from_km: float
    length_km: float
    branch: int | None  # on a teed line, the terminal whose leg it is part of


@dataclass(frozen=True)
class Line:
    """Impedances are at the nominal frequency of the records."""

    data: CircuitData
    reactors_mvar: tuple[float, ...] = (0.0, 0.0)

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        if scenario.circuit is None:
            raise BadInput("--line needs a scenario with a [circuit] table, for the line's data")
        return cls(scenario.circuit, tuple(end.reactor_mvar for end in scenario.terminals))

    @property
    def ends(self) -> int:
        return len(self.reactors_mvar)

    @property
    def tee(self) -> Tee | None:
        return (self.data.tee or Tee()) if self.ends == 3 else None

    def reach_km(self, branch: int | None) -> float:
        """From the first end to the far end of the line, by way of this branch."""
        if branch == 3 and self.tee:
            return self.tee.location * self.data.length_km + self.tee.length_km
        return self.data.length_km

    def sections(self) -> Iterator[Section]:
        data, tee = self.data, self.tee
        things: list[tuple[float, str | Path]] = []
        things += [(data.tap.location, "tap")] if data.tap else []
        things += [(data.series_capacitor.location, "capacitor")] if data.series_capacitor else []
        things += [(tee.location, Path(2, (tee.length_km,)))] if tee else []
        things.sort(key=lambda thing: thing[0])
        stops_km = [0.0, *(share * data.length_km for share, _ in things), data.length_km]
        lengths_km = np.diff(stops_km).tolist()
        steps: tuple[float | str | Path, ...] = (lengths_km[0],)
        for (_, thing), km in zip(things, lengths_km[1:], strict=True):
            steps += (thing, km)

        branch = 1 if tee else None
        for place, step in enumerate(steps):
            near, far = Path(0, steps[:place]), Path(1, steps[:place:-1])
            from_km = stops_km[(place + 1) // 2]
            if isinstance(step, Path) and tee:
                yield Section(Path(0, (*near.steps, far)), Path(2), from_km, tee.length_km, 3)
                branch = 2
            elif isinstance(step, float) and step > 0:
                yield Section(near, far, from_km, step, branch)


class Model:
    """A line's long-line equations in per unit, with the errors that its data may have."""

    def __init__(
        self, line: Line, base_amps: float, base_volts: float, hz: float, errors: Errors
    ) -> None:
        data, base_ohms = line.data, base_volts / base_amps
        pace = hz / (50 if hz < 55 else 60)

        def near_one(doubt: float) -> Phasors:
            return (1 + errors(doubt) + 1j * errors(doubt))[:, None]

        impedances = (data.z0_ohm_per_km, _Z0), (data.z1_ohm_per_km, _Z1)
        self._series = [complex(r, x * pace) / base_ohms * near_one(d) for (r, x), d in impedances]
        per_nf = 2j * math.pi * hz * 1e-9 * base_ohms * (1 + errors(_CAPACITANCE))[:, None]
        self._shunt = data.c0_nf_per_km * per_nf, data.c1_nf_per_km * per_nf
        self._asymmetry = self._series[1] * np.column_stack([errors(_ASYMMETRY) for _ in "abc"])
        unknown = near_one(_SHUNT_PU) - 1
        self._at_ends = [
            unknown - 1j * mvar * base_ohms / data.kv**2 / pace for mvar in line.reactors_mvar
        ]
        if tap := data.tap:
            siemens = tap.load_pu * data.base_amps / data.base_volts
            lagging = np.exp(-1j * math.acos(tap.power_factor))
            self._tap = siemens * base_ohms * lagging * near_one(_TAP)
        if capacitor := data.series_capacitor:
            self._bank = capacitor.compensation * data.z1_ohm_per_km[1] * data.length_km / base_ohms
            doubts = np.hstack([near_one(_VARISTOR_DOUBT) - 1 for _ in "abc"])
            self._varistors = self._bank * (_VARISTOR + doubts)

    @property
    def z0_per_km(self) -> complex:
        return complex(self._series[0][0, 0])

    @property
    def z1_per_km(self) -> complex:
        return complex(self._series[1][0, 0])

    def carry(self, flow: Flow, km: float | Floats) -> Flow:
        """V' = V·cosh γx − Zc·I·sinh γx and I' = I·cosh γx − V·sinh γx / Zc, in each mode."""
        x = np.reshape(km, (-1, 1))
        volts, amps = -self._asymmetry * x * flow.amps, 0 * flow.amps
        modes = zip(_modes(flow.volts), _modes(flow.amps), self._series, self._shunt, strict=True)
        for v, i, z, y in modes:
            gamma = np.sqrt(z * y)
            cosh, sinh = np.cosh(gamma * x), np.sinh(gamma * x) / gamma
            volts, amps = volts + v * cosh - z * i * sinh, amps + i * cosh - y * v * sinh
        return Flow(volts, amps)

    def follow(
        self, path: Path, ends: Sequence[Flow], faulted: bool, mismatches: list[Phasors]
    ) -> Flow:
        """The flow at a path's end. Where paths join, their voltages should not differ."""
        volts, amps = ends[path.end]
        amps = amps - self._at_ends[path.end] * volts
        for step in path.steps:
            if isinstance(step, Path):
                joining = self.follow(step, ends, faulted, mismatches)
                mismatches.append(volts - joining.volts)
                amps = amps + joining.amps
            elif step == "tap":
                amps = amps - self._tap * _modes(volts)[1]
            elif isinstance(step, str):
                volts = volts - amps * (self._varistors if faulted else -1j * self._bank)
            else:
                volts, amps = self.carry(Flow(volts, amps), step)
        return Flow(volts, amps)


def _modes(phases: Phasors) -> tuple[Phasors, Phasors]:
    """The zero sequence, and the rest."""
    zero = phases.mean(axis=-1, keepdims=True)
    return zero, phases - zero
