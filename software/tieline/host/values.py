"""Blocks of registers as Python values."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

from tieline_gateware.formats import MILLISECOND
from tieline_gateware.wire.registers import IDENTITY, STATUS, Block


class Reading(Mapping[str, Any]):
    """A block as it was read. Each register is both a key and an attribute, in the user's units.

    Subclasses declare the types of the most used ones. `time_s` is the board's clock at the
    reading, counted from when the connection was made.
    """

    block: ClassVar[Block]

    def __init__(self, values: Mapping[str, Any], time_s: float = 0.0) -> None:
        self._values = dict(values)
        self.time_s = time_s

    def __getattr__(self, name: str) -> Any:
        try:
            return vars(self)["_values"][name]
        except KeyError:
            raise AttributeError(f"{type(self).__name__} has no register {name!r}") from None

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._values})"


class Identity(Reading):
    """What a board was built as."""

    block = IDENTITY

    clock_hz: int
    max_terminals: int
    has_network: bool


class Status(Reading):
    """What a terminal measures, and the state that it is in."""

    block = STATUS

    locked: bool
    armed: bool
    source: str
    alarms: list[str]
    measured_hz: float
    error_bound_us: float
    alignment_bound_us: float
    unarmed_reason: str
    round_trip_ms: float
    asymmetry_ms: float
    testing: bool
    injecting: bool
    tripping: list[str]
    targets: list[str]
    recorder: str
    #: For `Metering`. A board of an earlier release has none.
    metering_words: tuple[int, ...] = ()

    @property
    def trip_time_ms(self) -> float:
        """From the last change of injection to the first target, if that change caused it."""
        return (self.tripped_at - self.injected_at) % 2**32 / MILLISECOND
