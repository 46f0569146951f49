"""The keys that describe a real line, and the sources behind it."""

import cmath
import math
from typing import Annotated, Self

from pydantic import model_validator

from .values import Degrees, Ratio, Table, TapCurrent, within

_Length = Annotated[float, within(0.1, 1000)]
_Capacitance = Annotated[float, within(0.001, 2000)]
_FaultLevel = Annotated[float, within(0.1, 1e6)]
_Limit = Annotated[float, within(0.01, 1000)]
#: R and X, at nominal frequency.
_SourceImpedance = tuple[Annotated[float, within(0, 1e6)], Annotated[float, within(0.001, 1e6)]]
_LineImpedance = tuple[Annotated[float, within(0, 10)], Annotated[float, within(0.01, 10)]]


class Source(Table):
    """An emf behind sequence impedances. With `limit_pu`, it is a converter's.

    `fault_mva` is what it alone feeds to a three-phase fault at its bus, and replaces `z1_ohm`.
    """

    z1_ohm: _SourceImpedance = (0.4, 8.0)
    z0_ohm: _SourceImpedance = (0.5, 10.0)
    emf_pu: Annotated[float, within(0, 2)] = 1.0
    angle_deg: Degrees = 0.0
    limit_pu: _Limit | None = None
    fault_mva: _FaultLevel | None = None
    least_fault_mva: _FaultLevel | None = None
    x_over_r: Annotated[float, within(0.1, 1000)] = 20.0
    z0_over_z1: Annotated[float, within(0.01, 1e6)] = 1.25

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.fault_mva is None:
            if keys := self.changed(["least_fault_mva", "x_over_r", "z0_over_z1"]):
                raise ValueError(f"{keys[0]} needs fault_mva")
        elif keys := self.changed(["z1_ohm", "z0_ohm"]):
            raise ValueError(f"{keys[0]} does not go with fault_mva: use x_over_r and z0_over_z1")
        elif (self.least_fault_mva or 0) > self.fault_mva:
            raise ValueError("least_fault_mva cannot be above fault_mva")
        return self

    def impedances_ohm(self, kv: float) -> tuple[complex, complex]:
        """Zero and positive sequence, at nominal frequency, on a line of this voltage."""
        if self.fault_mva is None:
            return complex(*self.z0_ohm), complex(*self.z1_ohm)
        positive = cmath.rect(kv**2 / self.fault_mva, math.atan(self.x_over_r))
        return self.z0_over_z1 * positive, positive


class TappedLoad(Table):
    """A balanced, lagging load on the line, with no relay and no path for zero sequence.

    It is an impedance that draws `load_pu` at 1 pu of voltage.
    """

    location: Ratio = 0.5
    load_pu: TapCurrent = 0.1
    power_factor: Annotated[float, within(0.01, 1)] = 0.9


class Tee(Table):
    """Where the tap to terminal 3 leaves the line, and how long it is."""

    location: Ratio = 0.5
    length_km: _Length = 20.0


class SeriesCapacitor(Table):
    """It cancels a share of the line's reactance. Its varistor conducts above `limit_pu`."""

    compensation: Annotated[float, within(0.01, 0.9)] = 0.4
    location: Ratio = 0.5
    limit_pu: _Limit = 2.5


class CircuitData(Table):
    kv: Annotated[float, within(0.1, 1500)] = 230.0
    base_amps: Annotated[float, within(1, 100_000)] = 1200.0
    length_km: _Length = 80.0
    z1_ohm_per_km: _LineImpedance = (0.05, 0.48)
    z0_ohm_per_km: _LineImpedance = (0.25, 1.05)
    c1_nf_per_km: _Capacitance = 9.0
    c0_nf_per_km: _Capacitance = 6.0
    breaker_ms: Annotated[float, within(1, 1e7)] = 33.0
    reclose_s: Annotated[float, within(0.05, 3600)] | None = None
    reclaim_s: Annotated[float, within(0, 3600)] = 5.0
    tee: Tee | None = None
    tap: TappedLoad | None = None
    series_capacitor: SeriesCapacitor | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.c0_nf_per_km > self.c1_nf_per_km:
            raise ValueError(
                f"c0_nf_per_km is {self.c0_nf_per_km:g}, and cannot be above c1_nf_per_km, which "
                f"is {self.c1_nf_per_km:g}: that would take a negative capacitance between phases"
            )
        return self

    @property
    def base_volts(self) -> float:
        """1 pu: rms, to ground."""
        return 1e3 * self.kv / math.sqrt(3)
