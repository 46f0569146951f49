"""The keys that describe a real line, and the sources behind it."""

import math
from typing import Annotated, Self

from pydantic import model_validator

from .values import Degrees, Ratio, Table, within

_Length = Annotated[float, within(0.1, 1000)]
_Capacitance = Annotated[float, within(0.001, 2000)]
_Limit = Annotated[float, within(0.01, 1000)]
#: R and X, at nominal frequency.
_SourceImpedance = tuple[Annotated[float, within(0, 1e6)], Annotated[float, within(0.001, 1e6)]]
_LineImpedance = tuple[Annotated[float, within(0, 10)], Annotated[float, within(0.01, 10)]]


class Source(Table):
    """An emf behind sequence impedances. With `limit_pu`, it is a converter's."""

    z1_ohm: _SourceImpedance = (0.4, 8.0)
    z0_ohm: _SourceImpedance = (0.5, 10.0)
    emf_pu: Annotated[float, within(0, 2)] = 1.0
    angle_deg: Degrees = 0.0
    limit_pu: _Limit | None = None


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
