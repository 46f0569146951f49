"""The keys of a scenario, their defaults and their ranges."""

from collections.abc import Iterator
from itertools import combinations, pairwise
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

from pydantic import AfterValidator, Discriminator, Field, StrictBool, Tag, model_validator

from tieline_gateware.wire.bits import MAX_SLOTS
from tieline_gateware.wire.frames import FAST_BIT_RATE, SLOW_BIT_RATE
from tieline_gateware.wire.link_settings import LINK_KEY, LINK_PREFIXES
from tieline_gateware.wire.registers import SETTINGS

from . import nameplate
from .circuit import CircuitData, Source
from .events import (
    Breaker,
    ClockFault,
    Event,
    Fault,
    LoadChange,
    OnLink,
    ReactorSwitch,
    Slip,
    Swing,
)
from .values import (
    Current,
    Degrees,
    Delay,
    Duration,
    Ends,
    Hertz,
    Ratio,
    Seconds,
    Table,
    within,
)

#: The settings that follow from a scenario's terminals and links.
DERIVED_SETTINGS = (
    *("terminal_id", "terminals", "bit_rate", "second_bit_rate"),
    *("carrier", "slots", "second_carrier", "second_slots", "spare_route"),
)

_E = TypeVar("_E")


def _check_settings(settings: dict[str, Any]) -> dict[str, Any]:
    SETTINGS.encode(settings)
    return {k: v.lower() if isinstance(v, str) else v for k, v in settings.items()}


def _check_not_derived(settings: dict[str, Any]) -> dict[str, Any]:
    for name in DERIVED_SETTINGS:
        if name in settings:
            raise ValueError(f"{name} follows from the [[terminal]] and [[link]] tables")
    return settings


def _check_bit_rate(bit_rate: int) -> int:
    SETTINGS["bit_rate"].encode(bit_rate)
    return bit_rate


def _check_points(points: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    if not points:
        raise ValueError("must have at least one [t_s, hz] point")
    if any(later[0] < earlier[0] for earlier, later in pairwise(points)):
        raise ValueError("the points' times must not go backwards")
    return points


def _frequency_form(value: Any) -> str:
    if isinstance(value, str):
        return "<file>"
    return "<points>" if isinstance(value, list | tuple) else "<number>"


Settings = Annotated[dict[str, Any], AfterValidator(_check_settings)]
_Ohms = Annotated[float, within(0, 1000)]
_Points = tuple[tuple[Annotated[float, within(0, 1e9)], Hertz], ...]
Frequency = Annotated[
    Annotated[Hertz, Tag("<number>")]
    | Annotated[_Points, AfterValidator(_check_points), Tag("<points>")]
    | Annotated[str, Tag("<file>")],
    Discriminator(_frequency_form),
]


class Modulation(Table):
    """Every wave is multiplied by 1 + amplitude·sin ωt, and turned by phase_rad·sin ωt."""

    hz: Annotated[float, Field(gt=0, le=20, strict=True)] = 1.0
    amplitude: Ratio = 0.0
    phase_rad: Annotated[float, within(0, 1)] = 0.0


class Line(Table):
    ideal_keys: ClassVar = {
        "charging_pu": "circuit.c1_nf_per_km",
        "voltage_pu": "a terminal's vt = true",
    }

    frequency_hz: Frequency | None = None  # None: the terminals' nominal_hz
    frequency_from_s: Annotated[float, within(0, 1e9)] = 0.0
    load_pu: Current = 1.0
    charging_pu: Annotated[float, within(0, 5)] = 0.0
    voltage_pu: Annotated[float, within(0, 2)] = 0.0
    unbalance: Ratio = 0.0
    harmonics: dict[Annotated[int, Field(ge=2, le=100)], Ratio] = Field(default_factory=dict)
    noise_lsb: Annotated[float, within(0, 1000)] = 0.5
    modulation: Modulation = Modulation()
    energised_s: Seconds = 0.0


class Ct(Table):
    """A CT that just reaches its knee with a symmetrical `knee_pu` and a `burden` of 1.

    With any of the `circuit_keys` it is the IEEE PSRC's instead, and saturates if it has a class.
    A nameplate's `ratio` and `class` stand for `primary_amps`, `secondary_amps` and `class_volts`.
    """

    circuit_keys = (
        *("class_volts", "burden_ohm", "winding_ohm", "primary_amps", "secondary_amps"),
        *("ratio_error", "phase_error_deg", "ratio", "accuracy_class", "rated_va"),
    )

    knee_pu: Annotated[float, within(0.1, 10_000)] = 20.0
    burden: Annotated[float, within(0.01, 100)] = 1.0
    remanence: Annotated[float, within(-1, 1)] = 0.0
    class_volts: Annotated[float, within(1, 100_000)] | None = None
    burden_ohm: tuple[_Ohms, _Ohms] = (1.0, 0.0)
    winding_ohm: _Ohms = 0.5
    primary_amps: Annotated[float, within(1, 100_000)] | None = None  # None: the circuit's base
    secondary_amps: Annotated[float, within(0.1, 10)] = 5.0
    ratio_error: Annotated[float, within(-0.5, 0.5)] = 0.0
    phase_error_deg: Annotated[float, within(-10, 10)] = 0.0
    ratio: str | None = None
    accuracy_class: str | None = Field(default=None, alias="class")
    rated_va: Annotated[float, within(0.1, 1000)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.has_knee:
            return self
        self._read_nameplate()
        if keys := self.changed(["knee_pu", "burden"]):
            other = self.written(next(k for k in self.circuit_keys if k in self.model_fields_set))
            raise ValueError(f"{keys[0]} does not go with {other}: use class_volts and burden_ohm")
        if not self.class_volts and (
            keys := self.changed(["burden_ohm", "winding_ohm", "remanence"])
        ):
            raise ValueError(f"{keys[0]} needs class_volts or class")
        return self

    def _read_nameplate(self) -> None:
        if self.ratio is not None:
            primary, secondary = nameplate.rated_amps(self.ratio)
            self._derive("ratio", primary_amps=primary, secondary_amps=secondary)
        if self.accuracy_class is not None:
            rating = self.secondary_amps, self.winding_ohm, self.rated_va
            self._derive("class", class_volts=nameplate.class_volts(self.accuracy_class, *rating))
        elif self.rated_va is not None:
            raise ValueError("rated_va needs class")

    def _derive(self, origin: str, **values: float) -> None:
        """Fill in keys that follow from another. They do not count as given, so are not saved."""
        for key, value in values.items():
            if key in self.model_fields_set and getattr(self, key) != value:
                raise ValueError(f"{key} follows from {origin}: give only one of them")
            vars(self)[key] = value

    @property
    def has_knee(self) -> bool:
        return self.model_fields_set.isdisjoint(self.circuit_keys)


class Clock(Table):
    """A true clock at a terminal's time input."""

    signal: Literal["pps", "irig-b"]


class SecondBreaker(Table):
    """`share` of the terminal's source lies behind it. Outside 0 to 1, one breaker feeds out."""

    share: Annotated[float, within(-1, 2)] = 0.5
    ct: Ct = Ct()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.ct.model_fields_set and self.ct.has_knee:
            raise ValueError("ct needs a class here, and cannot be given by its knee")
        return self


class Terminal(Table):
    circuit_keys = ("source", "vt", "reactor_mvar", "second_breaker")
    ideal_keys: ClassVar = {"current_pu": "line.load_pu, or the source's emf_pu and angle_deg"}

    ppm: Annotated[float, within(-1000, 1000)] = 50.0
    start_s: Seconds = 0.0
    wiring: Literal["normal", "reversed", "rolled", "swapped"] = "normal"
    current_pu: tuple[Annotated[float, within(0, 100)], Degrees] | None = None
    ct: Ct | None = None
    source: Source = Source()
    second_breaker: SecondBreaker | None = None
    vt: StrictBool = False
    reactor_mvar: Annotated[float, within(0, 5000)] = 0.0
    clock: Clock | None = None
    settings: Settings = Field(default_factory=dict)


class Link(Table):
    ends: Ends = (1, 2)
    delay_ms: tuple[Delay, Delay] = (5.0, 5.0)
    bit_rate: Annotated[int, AfterValidator(_check_bit_rate)] = FAST_BIT_RATE
    jitter_us: Annotated[float, within(0, 100_000)] = 0.0
    bit_error_rate: Annotated[float, within(0, 1)] = 0.0
    carrier: Literal["uart", "synchronous", "c37.94"] = "uart"
    slots: Annotated[int, within(1, MAX_SLOTS)] = 1
    network_ppm: Annotated[float, within(-200, 200)] = 20.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.carrier != "c37.94" and self.changed(["slots"]):
            raise ValueError('slots needs carrier = "c37.94"')
        if self.carrier == "uart" and self.changed(["network_ppm"]):
            raise ValueError("network_ppm is a multiplexer's, so it needs another carrier")
        return self

    @property
    def bit_s(self) -> float:
        """Of the payload."""
        if self.carrier == "uart":
            return 1 / self.bit_rate
        return 1 / (SLOW_BIT_RATE * self.slots * (1 + self.network_ppm * 1e-6))


class Scenario(Table):
    """Terminals are numbered from 1. Times count from the beginning of the run."""

    duration_s: Duration = 4.0
    seed: Annotated[int, Field(ge=0, strict=True)] = 0
    circuit: CircuitData | None = None
    line: Line = Line()
    settings: Annotated[Settings, AfterValidator(_check_not_derived)] = Field(default_factory=dict)
    terminals: tuple[Terminal, ...] = Field(
        default=(Terminal(ppm=50), Terminal(ppm=-50, start_s=0.0371)), alias="terminal"
    )
    links: tuple[Link, ...] = Field(default=(), alias="link")
    events: tuple[Event, ...] = Field(default=(), alias="event")

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = len(self.terminals)
        if count not in (2, 3):
            raise ValueError(f"terminal: a line has two or three of these tables, not {count}")
        for key, tables in (("link", self.links), ("event", self.events)):
            for place, table in enumerate(tables, 1):
                named = {"ends": max(getattr(table, "ends", [1]))}
                named["terminal"] = getattr(table, "terminal", 1)
                for name, number in named.items():
                    if number > count:
                        raise ValueError(f"{key}[{place}].{name}: there is no terminal {number}")
        for first, second in combinations(self.links, 2):
            if set(first.ends) == set(second.ends) and (count, len(self.links)) != (2, 2):
                raise ValueError(
                    f"link: two of these tables have ends = {sorted(first.ends)}; "
                    "only a line with two ends can have a spare route, and only one"
                )
        for place, event in enumerate(self.events, 1):
            if isinstance(event, OnLink) and event.spare and not self.has_spare:
                raise ValueError(f"event[{place}].spare needs a second [[link]] with the same ends")
            if isinstance(event, ClockFault) and not self.terminals[event.terminal - 1].clock:
                raise ValueError(f"event[{place}]: terminal {event.terminal} has no clock")
            if isinstance(event, Slip) and self.link(*event.ends, event.spare).carrier == "uart":
                raise ValueError(f"event[{place}]: a slip needs a link with another carrier")
        for number, terminal in enumerate(self.terminals, 1):
            has_volts = terminal.vt or self.line.voltage_pu
            if has_volts and (self.settings | terminal.settings).get("second_ct"):
                raise ValueError(
                    f"terminal[{number}]: second_ct takes the voltage inputs, so it has no voltages"
                )
        if self.circuit:
            self._check_with(self.circuit)
            self._read_data_sheets(self.circuit)
        else:
            self._check_without_circuit()
        return self

    def _check_with(self, circuit: CircuitData) -> None:
        for key, table in self._tables():
            for name in table.changed(table.ideal_keys):
                instead = table.ideal_keys[name]
                raise ValueError(f"{key}.{name} has no place in a [circuit]: use {instead}")
        if len(self.terminals) == 2 and circuit.tee:
            raise ValueError("circuit.tee needs three [[terminal]] tables")
        for place, event in enumerate(self.events, 1):
            if isinstance(event, LoadChange) and event.tap_pu is not None and not circuit.tap:
                raise ValueError(f"event[{place}].tap_pu needs circuit.tap")
            if (
                isinstance(event, ReactorSwitch)
                and not self.terminals[event.terminal - 1].reactor_mvar
            ):
                raise ValueError(f"event[{place}]: terminal {event.terminal} has no reactor_mvar")

    def _read_data_sheets(self, circuit: CircuitData) -> None:
        """Fill in what goes without saying where a line is given by its data sheets."""
        ratings = [t.ct.primary_amps for t in self.terminals if t.ct and t.ct.ratio]
        if ratings and "base_amps" not in circuit.model_fields_set:
            vars(self)["circuit"] = circuit.model_copy(
                update={"base_amps": max(filter(None, ratings))}
            )
        if ratings or any(terminal.source.fault_mva for terminal in self.terminals):
            vars(self)["settings"] = self.grid_settings()

    def _check_without_circuit(self) -> None:
        count = len(self.terminals)
        for key, table in self._tables():
            for name in table.changed(table.circuit_keys):
                raise ValueError(f"{key}.{table.written(name)} needs a [circuit] table")
            if isinstance(table, Breaker | ReactorSwitch | Swing):
                raise ValueError(f"{key}: a {table.kind} needs a [circuit] table")
            if isinstance(table, Fault) and len(table.current_pu) != count:
                raise ValueError(
                    f"{key}.current_pu: must have a value for each of the {count} terminals"
                )

    def _tables(self) -> Iterator[tuple[str, Table]]:
        """Those whose keys depend on whether there is a circuit, each with its name."""
        yield "line", self.line
        for place, terminal in enumerate(self.terminals, 1):
            yield f"terminal[{place}]", terminal
            if terminal.ct:
                yield f"terminal[{place}].ct", terminal.ct
        for place, event in enumerate(self.events, 1):
            yield f"event[{place}]", event

    @property
    def numbers(self) -> range:
        """The terminals' numbers."""
        return range(1, len(self.terminals) + 1)

    def peers(self, number: int) -> list[int]:
        """Where a terminal's links lead, in their order."""
        return [peer for peer in self.numbers if peer != number]

    @property
    def has_spare(self) -> bool:
        """Whether a second link joins the same two ends."""
        return len(self.terminals) == len(self.links) == 2

    def ports(self, number: int) -> list[tuple[int, bool]]:
        """For each of a terminal's links, its peer and whether it is the spare."""
        spares = [False, True] if self.has_spare else [False]
        return [(peer, spare) for peer in self.peers(number) for spare in spares]

    def link(self, one: int, other: int, spare: bool = False) -> Link:
        """The link between two terminals. A pair that is not listed has the default one."""
        if spare:
            return self.links[1]
        listed = (link for link in self.links if set(link.ends) == {one, other})
        return next(listed, None) or Link(ends=(one, other))

    def setting(self, name: str) -> Any:
        """A setting, as it is where no terminal overrides it."""
        return self.settings.get(name, SETTINGS[name].default)

    def grid_settings(self) -> dict[str, Any]:
        """`settings`, with `nominal_hz` at 50 if it is left out and the line runs near that."""
        hz = self.line.frequency_hz
        return ({"nominal_hz": 50} if isinstance(hz, float) and hz < 55 else {}) | self.settings

    def settings_of(self, number: int) -> dict[str, Any]:
        """All that a terminal is set to at power-up, defaults aside."""
        links = [self.link(number, *port) for port in self.ports(number)]
        bit_rates = [link.bit_rate for link in links]
        derived = zip(DERIVED_SETTINGS, [number, len(self.terminals), *bit_rates], strict=False)
        carriers = {
            prefix + name: getattr(link, name)
            for prefix, link in zip(LINK_PREFIXES, links, strict=False)
            for name in link.changed(["carrier", "slots"])
        }
        carriers |= {"spare_route": True} if self.has_spare else {}
        terminal = self.terminals[number - 1]
        implied = self._ct_scale(number)
        implied |= {"time_source": terminal.clock.signal} if terminal.clock else {}
        return implied | self.settings | dict(derived) | carriers | terminal.settings

    def _ct_scale(self, number: int) -> dict[str, Any]:
        """The setting that follows from a nameplate's `ratio`, as nearly as its range allows."""
        ct, limits = self.terminals[number - 1].ct, SETTINGS["ct_scale"].limits
        if not (self.circuit and ct and ct.ratio and ct.primary_amps and limits):
            return {}
        return {
            "ct_scale": min(max(ct.primary_amps / self.circuit.base_amps, limits[0]), limits[1])
        }

    def has_key(self, number: int) -> bool:
        return bool(self.settings_of(number).get(LINK_KEY.name))

    def events_of(self, kind: type[_E]) -> list[_E]:
        """The events of one class, in order of time."""
        in_order = sorted(self.events, key=lambda event: event.at_s)
        return [event for event in in_order if isinstance(event, kind)]
