"""The pins of a terminal, and the choices that a build makes."""

import enum
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from amaranth.hdl import signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from .errors import BadInput
from .formats import CONVERSIONS_PER_SAMPLE, SAMPLE_NUMBER_BITS
from .wire.channel import ByteChannel
from .wire.features import FEATURES, Fit, fitting
from .wire.link_settings import CARRIERS, LINK_KEY, Carrier
from .wire.register import Keying
from .wire.registers import ELEMENT_BITS, SETTINGS, Alarm, Register, Route
from .wire.scheme import CONTACT_INPUTS as CONTACT_INPUTS

RAM_ADDRESS_BITS = 14
STEP_ADDRESS_BITS = 14


@dataclass(frozen=True)
class Config:
    """What is fixed when a terminal is built.

    `settings` are those that it powers up with. `clock_only` leaves out protection and the host
    port, for designs that want the sampling clock alone. `carriers` names those that are built
    beside the UART, and `authentication` builds in what a `link_key` needs. `spare_route` lets the
    second link serve as one. `features` names the others of `wire.features` that are built.
    `switchable_rules` is for tests alone: see `relay.state.rules`.
    """

    clock_hz: int = 12_000_000
    links: int = 1
    network: bool = False
    settings: Mapping[str, Any] = field(default_factory=dict)
    clock_only: bool = False
    carriers: tuple[str, ...] = ()
    authentication: bool = False
    spare_route: bool = False
    features: tuple[str, ...] = fitting(Fit.STANDARD)
    switchable_rules: bool = False

    def __post_init__(self) -> None:
        if self.links not in (1, 2):
            raise BadInput(f"a terminal has one link or two, not {self.links}")
        if self.clock_only and self.network:
            raise BadInput("the clock alone has no network port")
        if self.spare_route and self.links == 1:
            raise BadInput("a spare route needs a terminal with two links")
        if self.clock_only and self.authentication:
            raise BadInput("the clock alone has no flash, so it cannot have a link_key")
        if unknown := [name for name in self.carriers if name not in CARRIERS[1:]]:
            raise BadInput(f"a build can add {' and '.join(CARRIERS[1:])}, not {unknown[0]!r}")
        if unknown := [name for name in self.features if name not in FEATURES]:
            raise BadInput(f"there is no feature {unknown[0]!r}; there are {', '.join(FEATURES)}")
        for register, word in SETTINGS.located(SETTINGS.encode(self.settings), secrets=True):
            low, high = self.word_limits(register) or (word, word)
            if not low <= word <= high or word in self.words_refused(register):
                value = register.decode(word)
                raise BadInput(f"this build cannot have {register.name} = {value!r}")

    @property
    def built(self) -> list[str]:
        """The names of all its features."""
        flags = [name for name in ("authentication", "spare_route") if getattr(self, name)]
        named = (*self.carriers, *flags, *(() if self.clock_only else self.features))
        return [name for name in FEATURES if name in named]

    def has(self, feature: str) -> bool:
        if feature not in FEATURES:
            raise KeyError(f"there is no feature {feature!r}")
        return feature in self.built

    def with_features(self, names: Collection[str]) -> Self:
        """The same terminal with these features too."""
        return self._with_only({*self.built, *names})

    def without_features(self, names: Collection[str]) -> Self:
        """The same terminal, less these features."""
        return self._with_only({*self.built} - {*names})

    def _with_only(self, wanted: Collection[str]) -> Self:
        own_fields = (*CARRIERS, "authentication", "spare_route")
        return replace(
            self,
            carriers=tuple(name for name in CARRIERS[1:] if name in wanted),
            authentication="authentication" in wanted,
            spare_route="spare_route" in wanted,
            features=tuple(sorted(name for name in wanted if name not in own_fields)),
        )

    def leaves_out(self, register: Register) -> bool:
        """Whether a setting is for something that is not built, and so keeps its default."""
        return bool(register.needs) and not any(map(self.has, register.needs))

    def word_limits(self, register: Register) -> tuple[int, int] | None:
        """The lowest and highest word that this build accepts in a register."""
        if self.leaves_out(register):
            default = register.encode(register.default)
            return default, Keying.HELD if register is LINK_KEY else default
        if register.choices == CARRIERS:
            return Carrier.UART, max(self.other_carriers)
        return {
            "terminals": (2, 1 + self.links),
            "link_route": (0, Route.NETWORK if self.network else Route.SERIAL),
        }.get(register.name, register.word_limits)

    def words_refused(self, register: Register) -> list[int]:
        """Those between the limits that it refuses all the same."""
        built = self.other_carriers if register.choices == CARRIERS else []
        return [word for word in range(1, max(built, default=0)) if word not in built]

    @property
    def other_carriers(self) -> list[Carrier]:
        return [Carrier(CARRIERS.index(name)) for name in self.carriers]


ADC_PINS = wiring.Signature(
    {
        "reset": Out(1),
        "convst": Out(1),
        "busy": In(1),
        "cs_n": Out(1, init=1),
        "sclk": Out(1, init=1),
        "dout_a": In(1),
        "dout_b": In(1),
    }
)

UART_PINS = wiring.Signature({"tx": Out(1, init=1), "rx": In(1, init=1)})

#: From a synchronous multiplexer, for each direction of a link.
CLOCK_PINS = wiring.Signature({"tx": In(1), "rx": In(1)})

FLASH_PINS = wiring.Signature(
    {"cs_n": Out(1, init=1), "sclk": Out(1), "mosi": Out(1), "miso": In(1, init=1)}
)

#: A single-port RAM, seen from its user. `read_data` is the word at the last clock's `address`,
#: unless that clock wrote. What it holds at power-up does not matter.
RAM_PORT = wiring.Signature(
    {
        "address": Out(RAM_ADDRESS_BITS),
        "write": Out(1),
        "write_data": Out(32),
        "read_data": In(32),
    }
)

#: The words of the program, seen from their reader. `data` is the word at the `addr` of the last
#: clock in which `en` was high.
STEPS_PORT = wiring.Signature({"addr": Out(STEP_ADDRESS_BITS), "en": Out(1), "data": In(32)})

#: Two UDP sockets, seen from the terminal.
NETWORK_PORT = wiring.Signature(
    {
        "host": Out(ByteChannel()),
        "sync": Out(ByteChannel()),
        "ip_address": Out(32),
        "peer_ip_address": Out(32),
    }
)

#: The main status registers, as wires.
STATUS_PINS = wiring.Signature(
    {
        "sample_number": Out(SAMPLE_NUMBER_BITS),  # of the sample that CONVST's rise is for
        "conversion": Out(range(CONVERSIONS_PER_SAMPLE)),  # and which of its conversions that is
        "locked": Out(1),
        "armed": Out(1),
        "testing": Out(1),
        "source": Out(2),
        "targets": Out(3),
        "element": Out(ELEMENT_BITS),  # that made the last trip
        "alarms": Out(len(Alarm)),
        "measured_hz": Out(24),  # 16 fraction bits; new by sample 8 of each cycle, and true then
        "asymmetry": Out(signed(32)),  # of the first link, in ticks
        "error_bound": Out(32),  # in ticks
        "alignment_bound": Out(32),  # in ticks
    }
)


class OutputPin(enum.IntFlag):
    """The bits of `outputs`. Users see the names in lower case."""

    BREAKER_FAILURE = 1 << 0


#: The first edge of `time_input` since the program last asked. `at` is the time, less its two
#: lowest bits, EDGE_LATENCY clocks after the clock that first saw it.
EDGE = data.StructLayout({"is_new": 1, "rose": 1, "at": 30})
EDGE_LATENCY = 2


def terminal_pins(config: Config) -> wiring.Signature:
    """The signature of a `Terminal`. Its first link leads to the peer with the lower ID."""
    members = {
        "adc": Out(ADC_PINS),
        "links": Out(UART_PINS).array(config.links),
        "host": Out(UART_PINS),
        "trip": Out(3),  # phase a in the lowest bit
        "healthy": Out(1),
        "status": Out(STATUS_PINS),
        "flash": Out(FLASH_PINS),
    }
    if not config.clock_only:
        members |= {"inputs": In(CONTACT_INPUTS), "time_input": In(1)}
        members |= {"outputs": Out(len(OutputPin))}
    if Carrier.SYNCHRONOUS in config.other_carriers:
        members["link_clocks"] = Out(CLOCK_PINS).array(config.links)
    if config.network:
        members |= {"network": Out(NETWORK_PORT), "unlock": In(1)}
    return wiring.Signature(members)
