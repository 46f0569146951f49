"""What can happen during a scenario."""

import cmath
import math
from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from .values import (
    Current,
    Degrees,
    Delay,
    Duration,
    Ends,
    Phases,
    Seconds,
    Table,
    TerminalNumber,
    within,
)


class _Event(Table):
    at_s: Seconds


class _Lasting(_Event):
    duration_s: Duration | None = None  # None: for good

    @property
    def until_s(self) -> float:
        return math.inf if self.duration_s is None else self.at_s + self.duration_s


class RouteSwitch(_Event):
    """The link is dead for `gap_ms`, and what is sent after that takes the new delays."""

    kind: Literal["route"]
    ends: Ends = (1, 2)
    delay_ms: tuple[Delay, Delay]
    gap_ms: Annotated[float, within(0, 60_000)] = 0.0


class Drift(_Lasting):
    """The link's delays change steadily."""

    kind: Literal["drift"]
    ends: Ends = (1, 2)
    us_per_s: tuple[Annotated[float, within(-1e4, 1e4)], Annotated[float, within(-1e4, 1e4)]]


class Interruption(_Lasting):
    """Each end hears nothing, or hears itself."""

    kind: Literal["outage", "loopback"]
    ends: Ends = (1, 2)


class Reset(_Event):
    """A terminal loses power, and gets it back `duration_s` later."""

    kind: Literal["reset"]
    terminal: TerminalNumber = 1
    duration_s: Seconds = 0.0


class LoadChange(_Event):
    """The load moves steadily to a new value over `ramp_s`."""

    kind: Literal["load"]
    load_pu: Current
    ramp_s: Seconds = 0.0


class OpenCt(_Lasting):
    kind: Literal["ct_open"]
    terminal: TerminalNumber = 1
    phases: Phases = "a"


class AdcFault(_Lasting):
    """The ADC stops answering, with its BUSY pin stuck."""

    kind: Literal["adc_fault"]
    terminal: TerminalNumber = 1
    busy: Literal["low", "high"] = "low"


class Fault(_Lasting):
    """Fault currents, on top of whatever else flows."""

    kind: Literal["fault"]
    zone: Literal["internal", "external"] = "internal"
    phases: Phases = "a"
    ground: StrictBool = False
    current_pu: tuple[Current, ...]
    angle_deg: tuple[Degrees, ...] | None = None
    x_over_r: Annotated[float, within(0, 1000)] = 10.0
    inception_deg: Degrees | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.angle_deg is not None and len(self.angle_deg) != len(self.current_pu):
            raise ValueError("angle_deg must have as many values as current_pu")
        self.infeeds_pu()
        return self

    def infeeds_pu(self) -> list[complex]:
        """The current into the line at each terminal.

        Those of an external fault sum to zero. If they do not as written, the last terminal whose
        current is the sum of the others' is where it leaves.
        """
        angles = self.angle_deg or [0.0] * len(self.current_pu)
        infeeds = [
            cmath.rect(rms, math.radians(angle))
            for rms, angle in zip(self.current_pu, angles, strict=True)
        ]
        total, tolerance = sum(infeeds), 1e-3 * max(map(abs, infeeds), default=0)
        if self.zone == "internal" or abs(total) <= tolerance:
            return infeeds
        for k in reversed(range(len(infeeds))):
            if abs(total - 2 * infeeds[k]) <= tolerance:
                infeeds[k] = -infeeds[k]
                return infeeds
        raise ValueError(
            "an external fault's current flows through the line, so one terminal's current_pu "
            "must be the sum of the others', as in [10, 10] or [4, 6, 10], "
            f"not {list(self.current_pu)}"
        )


Event = Annotated[
    RouteSwitch | Drift | Interruption | Reset | LoadChange | OpenCt | AdcFault | Fault,
    Field(discriminator="kind"),
]
