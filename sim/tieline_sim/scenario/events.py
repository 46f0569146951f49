"""What can happen during a scenario."""

import cmath
import math
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, StrictBool, model_validator

from tieline_gateware.pins import CONTACT_INPUTS

from .values import (
    Current,
    Degrees,
    Delay,
    Duration,
    Ends,
    Phases,
    Ratio,
    Seconds,
    Table,
    TapCurrent,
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


class OnLink(_Event):
    ends: Ends = (1, 2)
    spare: StrictBool = False  # it befalls the second link between those ends


class RouteSwitch(OnLink):
    """The link is dead for `gap_ms`, and what is sent after that takes the new delays."""

    kind: Literal["route"]
    delay_ms: tuple[Delay, Delay]
    gap_ms: Annotated[float, within(0, 60_000)] = 0.0


class Drift(_Lasting, OnLink):
    """The link's delays change steadily."""

    kind: Literal["drift"]
    us_per_s: tuple[Annotated[float, within(-1e4, 1e4)], Annotated[float, within(-1e4, 1e4)]]


class Interruption(_Lasting, OnLink):
    """Each end hears nothing, or hears itself.

    In an outage a multiplexer sends all ones. In a loss of signal it gives no clock, or no light.
    """

    kind: Literal["outage", "loopback", "loss_of_signal"]


_Bits = Annotated[int, within(-1000, 1000)]


class Slip(OnLink):
    """Each way, the multiplexers repeat so many bits, or drop them if the number is negative."""

    kind: Literal["slip"]
    bits: tuple[_Bits, _Bits] = (8, 0)


class Reset(_Event):
    """A terminal loses power, and gets it back `duration_s` later."""

    kind: Literal["reset"]
    terminal: TerminalNumber = 1
    duration_s: Seconds = 0.0


class LoadChange(_Event):
    """The through load, the tapped load or both move steadily to new values over `ramp_s`."""

    circuit_keys = ("tap_pu",)

    kind: Literal["load"]
    load_pu: Current | None = None
    tap_pu: TapCurrent | None = None
    ramp_s: Seconds = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.load_pu is None and self.tap_pu is None:
            raise ValueError("a load event needs load_pu or tap_pu")
        return self


class OpenCt(_Lasting):
    kind: Literal["ct_open"]
    terminal: TerminalNumber = 1
    phases: Phases = "a"


class BlownFuse(_Lasting):
    """These voltage inputs see nothing. The line's own voltages stay as they are."""

    kind: Literal["vt_fuse"]
    terminal: TerminalNumber = 1
    phases: Phases = "a"


class AdcFault(_Lasting):
    """The ADC's BUSY pin is stuck. With `data`, BUSY works and the data stick."""

    kind: Literal["adc_fault"]
    terminal: TerminalNumber = 1
    busy: Literal["low", "high"] = "low"
    data: Literal["low", "high", "frozen"] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.data and self.busy != "low":
            raise ValueError("give busy or data, not both")
        return self


class ContactInput(_Lasting):
    """A contact input goes high, or low. Afterwards it is as it was."""

    kind: Literal["input"]
    terminal: TerminalNumber = 1
    number: Annotated[int, within(1, CONTACT_INPUTS)] = 1
    on: StrictBool = True


class ClockFault(_Lasting):
    """A terminal's outside clock jumps ahead, runs fast or falls silent. Afterwards it is true."""

    kind: Literal["clock_fault"]
    terminal: TerminalNumber = 1
    step_us: Annotated[float, within(-1e11, 1e11)] = 0.0
    us_per_s: Annotated[float, within(-1e4, 1e4)] = 0.0
    lost: StrictBool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.changed(["step_us", "us_per_s", "lost"])) != 1:
            raise ValueError("a clock_fault needs one of step_us, us_per_s and lost = true")
        return self


class Upset(_Event):
    """One bit flips, chosen by the seed. The program's memory includes its constants."""

    kind: Literal["upset"]
    terminal: TerminalNumber = 1
    memory: Literal["ram", "program"] = "ram"


_Scatter = Annotated[float, within(0, 1000)]


class Breaker(_Event):
    """Poles close, or open at their next current zero. Each is late by its `scatter_ms`."""

    kind: Literal["breaker"]
    terminal: TerminalNumber = 1
    phases: Phases = "abc"
    closed: StrictBool
    scatter_ms: tuple[_Scatter, ...] = (0.0, 0.0, 0.0)
    inception_deg: Degrees | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.scatter_ms) != 3:
            raise ValueError("scatter_ms must have a value for each of the phases a, b and c")
        return self


class ReactorSwitch(_Event):
    """A terminal's shunt reactor is switched in, or out at each phase's next current zero."""

    kind: Literal["reactor"]
    terminal: TerminalNumber = 1
    closed: StrictBool


class Swing(_Lasting):
    """A terminal's source swings by ±`angle_deg`, and slips poles at `slip_hz`."""

    kind: Literal["swing"]
    terminal: TerminalNumber = 1
    angle_deg: Degrees = 0.0
    hz: Annotated[float, within(0.01, 20)] = 1.0
    slip_hz: Annotated[float, within(-20, 20)] = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.angle_deg or self.slip_hz):
            raise ValueError("a swing needs angle_deg or slip_hz")
        return self


class Fault(_Lasting):
    """A resistance in a circuit. Without one, currents on top of whatever else flows."""

    circuit_keys = ("ohms", "location", "terminal", "transient", "restrike_s", "burn_s")
    ideal_keys: ClassVar = {
        "current_pu": "ohms and location",
        "angle_deg": "ohms and location",
        "x_over_r": "the impedances of the line and the sources",
    }

    kind: Literal["fault"]
    zone: Literal["internal", "external"] = "internal"
    phases: Phases = "a"
    ground: StrictBool = False
    current_pu: tuple[Current, ...] = ()
    angle_deg: tuple[Degrees, ...] | None = None
    x_over_r: Annotated[float, within(0, 1000)] = 10.0
    inception_deg: Degrees | None = None
    ohms: Annotated[float, within(0, 1e6)] = 0.0
    location: Ratio = 0.5
    terminal: TerminalNumber = 1
    transient: StrictBool = False
    restrike_s: Annotated[float, within(0.005, 3600)] | None = None
    burn_s: Annotated[float, within(0.0001, 3600)] = 0.004

    @model_validator(mode="after")
    def _check(self) -> Self:
        angles = self.current_pu if self.angle_deg is None else self.angle_deg
        if self.current_pu and len(angles) != len(self.current_pu):
            raise ValueError("angle_deg must have as many values as current_pu")
        if self.zone == "external" and (keys := self.changed(["location", "transient"])):
            raise ValueError(
                f"{keys[0]} is for a fault on the line; an external one is at a terminal's bus, "
                "and ends after duration_s"
            )
        if self.restrike_s is None and self.changed(["burn_s"]):
            raise ValueError("burn_s is for a fault with restrike_s; use duration_s")
        if self.restrike_s is not None and self.burn_s >= self.restrike_s:
            raise ValueError("burn_s must be shorter than restrike_s")
        if self.current_pu:
            self.infeeds_pu()
        return self

    @property
    def is_grounded(self) -> bool:
        return self.ground or len(self.phases) == 1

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
    RouteSwitch
    | Drift
    | Interruption
    | Slip
    | Reset
    | LoadChange
    | OpenCt
    | BlownFuse
    | AdcFault
    | ContactInput
    | ClockFault
    | Upset
    | Fault
    | Breaker
    | ReactorSwitch
    | Swing,
    Field(discriminator="kind"),
]
