"""One board, as a program sees it."""

import contextlib
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self

from tieline_gateware.errors import BadInput, Unavailable
from tieline_gateware.wire.link_settings import AUTHENTICATION, LINK_KEY
from tieline_gateware.wire.protocol import (
    DATA_WORDS,
    HOST_TIMEOUT_S,
    WHOLE_STATUS,
    Clear,
    Command,
    Refusal,
)
from tieline_gateware.wire.register import Keying
from tieline_gateware.wire.registers import (
    IDENTITY,
    INJECTION,
    MAGIC,
    MEMORY,
    SETTINGS,
    STATUS,
    Block,
)

from .connection import PATIENCE_S, Connection, Refused
from .interrupts import uninterrupted
from .ports import POLL_S, UdpPort, open_port
from .settings import compare_settings
from .values import Identity, Status

_KEEP_ALIVE_S = HOST_TIMEOUT_S / 4
_STORE_TIMEOUT_S = 10.0
_KEYING, _KEY = SETTINGS.index_of(LINK_KEY.name), SETTINGS.hidden(LINK_KEY.name)


@dataclass(frozen=True)
class Injection:
    """What the test source puts in the ADC's place. The fields are the `INJECTION` registers."""

    frequency_hz: float
    ia_pu: float = 0.0
    ib_pu: float = 0.0
    ic_pu: float = 0.0
    voltage_pu: float = 0.0
    mirror: bool = False
    far_ratio: float = -1.0

    def __post_init__(self) -> None:
        INJECTION.encode(asdict(self))


class Board:
    """A terminal behind a serial port or `udp://HOST[:PORT]`. Use it in a `with` statement.

    Durations are by the board's clock, so a program runs alike against a virtual board, which is
    slower than real time. A board that is missing or falls silent raises `Unavailable`, and a
    request that it refuses raises `BadInput`.
    """

    def __init__(self, port: str) -> None:
        self.port = port
        self.connection = Connection(open_port(port))
        try:
            if self.connection.read(IDENTITY.address_of("magic"), 1) != [MAGIC]:
                raise Unavailable(f"{port} answers, but not as a Tieline board; is it looped back?")
            self.identity = Identity(self._decode(IDENTITY), self.time_s)
            self._settings_size = min(self.identity.settings_words, SETTINGS.words) or SETTINGS.size
            self._status_size = min(self.identity.status_words, STATUS.words) or STATUS.size
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self.connection.port.close()

    @property
    def time_s(self) -> float:
        """The board's clock at its latest reply, counted from when it was opened."""
        return self.connection.time_s

    @property
    def has_key(self) -> bool:
        """Whether a `link_key` is set. Nothing more can be read of it."""
        return self._settings_size > _KEYING and self._settings_words()[_KEYING] != Keying.NONE

    def authentication(self) -> dict[str, Any]:
        """The `AUTHENTICATION` registers of a board with a key, and nothing of any other."""
        return self.read_block(AUTHENTICATION) if self.has_key else {}

    def status(self) -> Status:
        """A board of an earlier release lacks the newer registers."""
        return Status(self._decode(STATUS, self._words(STATUS, self._status_size)), self.time_s)

    def wait_until(self, done: Callable[[Status], object], timeout_s: float) -> Status:
        """The first status that is `done`, or the last one if the time runs out."""
        status = self.status()
        deadline_s = status.time_s + timeout_s
        while not done(status) and status.time_s < deadline_s:
            status = self.status()
        return status

    def wait(self, duration_s: float) -> Status:
        """Let time pass, keeping injection alive."""
        return self.wait_until(lambda _: False, duration_s)

    def stream(self, every_cycles: int = 1) -> Generator[Status, None, None]:
        """The status as the board sends it, until the generator is closed."""
        if every_cycles < 1:
            raise BadInput(
                f"a stream needs at least one cycle between readings, not {every_cycles}"
            )
        try:
            while True:  # again after a restart, which ends the board's stream
                self.connection.request(Command.STREAM, data=[every_cycles, WHOLE_STATUS])
                yield from self._streamed(longest_gap_s=every_cycles / 20 + 0.2)
        finally:
            with contextlib.suppress(Unavailable):
                self.connection.send(Command.STREAM, data=[0])

    def settings(self) -> dict[str, Any]:
        """Those that the board has: one of an earlier release lacks the newer ones.

        The `link_key` is never among them.
        """
        return self._decode(SETTINGS, self._settings_words())

    def write_settings(self, changes: Mapping[str, Any]) -> None:
        """Apply all of these settings or none of them. The others keep their values."""
        SETTINGS.encode(changes)
        before, defaults = self.settings(), SETTINGS.encode({})
        for name, value in changes.items():
            unheld = slice(self._settings_size, None)
            if SETTINGS.encode({name: value})[unheld] != defaults[unheld]:
                raise BadInput(f"{self.port} cannot take that {name}; build and load it again")
        after = before | dict(changes)
        if (
            isinstance(self.connection.port, UdpPort)
            and after["ip_address"] != before["ip_address"]
        ):
            raise BadInput(
                "a new ip_address would cut this connection; set it over the serial port"
            )
        words = SETTINGS.encode(after)[: self._settings_size]
        expected = words.copy()
        if len(words) > _KEYING:
            if LINK_KEY.name not in changes:
                words[_KEYING] = Keying.HELD if self.has_key else Keying.NONE
            expected[_KEYING] = min(words[_KEYING], Keying.HELD)
            expected[_KEY] = [0] * LINK_KEY.WORDS
        for _ in range(2):  # a restart, or another host, may spoil the staging block
            try:
                self._stage_and_commit(words)
            except Refused as refusal:
                if refusal.reason == Refusal.RANGE:
                    raise self._out_of_range(words, refusal.index) from None
                if refusal.reason != Refusal.CHECKSUM:
                    raise
                if changes.get(LINK_KEY.name):  # reading back cannot show that it has arrived
                    continue
            if self._settings_words() == expected:
                return
        raise Unavailable(f"{self.port} did not take the settings; is another host writing to it?")

    def store_settings(self) -> None:
        """Keep the settings in the board's flash, and wait until both copies are written."""
        if not self.read_block(MEMORY)["has_flash"]:
            raise Unavailable(f"{self.port} has found no flash to store its settings in")
        self.connection.request(Command.STORE)
        deadline_s = self.time_s + _STORE_TIMEOUT_S
        while (
            storing := self.read_block(MEMORY)["storing"]
        ) == "busy" and self.time_s < deadline_s:
            time.sleep(POLL_S)  # the board writes while no request waits
        if storing != "done":
            raise Unavailable(
                f"{self.port} could not store its settings; its flash has the old or the new"
            )

    def read_block(self, block: Block) -> dict[str, Any]:
        """The registers of a block that the first release may not have had."""
        if not self.identity.settings_words:
            raise Unavailable(
                f"{self.port} is of an earlier release; build and load the board again"
            )
        return self._decode(block)

    @contextlib.contextmanager
    def temporary_settings(self, changes: Mapping[str, Any]) -> Iterator[None]:
        """Apply settings, and put the old ones back however the block ends."""
        SETTINGS.encode(changes)
        if LINK_KEY.name in changes:
            raise BadInput(f"{LINK_KEY.name} cannot be read, so it could not be put back")
        before = {name: actual for name, actual, _ in compare_settings(self.settings(), changes)}
        try:
            self.write_settings(changes)
            yield
        finally:
            with uninterrupted():
                self._restore(before)

    def inject(self, injection: Injection) -> None:
        """Start or change test injection, which blocks the trip pins at every end.

        It ends at `release`, or when the host has sent nothing for `HOST_TIMEOUT_S`.
        """
        self.connection.request(Command.INJECT, data=INJECTION.encode(asdict(injection)))

    def release(self) -> None:
        """End test injection."""
        self.connection.request(Command.RELEASE)

    @contextlib.contextmanager
    def injecting(self, injection: Injection) -> Iterator[None]:
        """Inject, and release however the block ends."""
        self.inject(injection)
        try:
            yield
        finally:
            with uninterrupted():
                self.release()

    def clear_targets(self) -> None:
        self.connection.request(Command.CLEAR, data=[Clear.TARGETS])

    def clear_recorder(self) -> None:
        """Give up the fault record, so that the next trip is recorded."""
        self.connection.request(Command.CLEAR, data=[Clear.RECORDER])

    def _decode(self, block: Block, words: list[int] | None = None) -> dict[str, Any]:
        try:
            return block.decode(words or self._words(block, block.words))
        except IndexError:
            raise Unavailable(
                f"{self.port} has registers that this program does not know; "
                "build and load the board again"
            ) from None

    def _settings_words(self) -> list[int]:
        return self._words(SETTINGS, self._settings_size)

    def _words(self, block: Block, wanted: int) -> list[int]:
        words: list[int] = []
        for address, size in block.spans:
            if count := min(size, wanted - len(words)):
                words += self.connection.read(address, count)
        return words

    def _streamed(self, longest_gap_s: float) -> Iterator[Status]:
        words: list[int] = []
        streamed_at_s = self.time_s
        heard_at = asked_at = time.monotonic()
        while self.time_s - streamed_at_s < longest_gap_s:
            for reply in self.connection.replies(POLL_S):
                heard_at = time.monotonic()
                if reply.command != Command.STREAM:
                    continue
                if reply.address == STATUS.address:
                    words, streamed_at_s = [], self.time_s
                if reply.address == STATUS.addresses[len(words)]:
                    words += reply.data
                    if len(words) >= self._status_size:
                        yield Status(self._decode(STATUS, words), streamed_at_s)
                        words = []
            if time.monotonic() - heard_at > 2 * _KEEP_ALIVE_S + PATIENCE_S[0]:
                return
            if time.monotonic() - asked_at > _KEEP_ALIVE_S:
                # Clearing nothing is a sign of life that, unlike a read, cuts no block short.
                self.connection.send(Command.CLEAR, data=[0])
                asked_at = time.monotonic()

    def _stage_and_commit(self, words: list[int]) -> None:
        for start in range(0, len(words), DATA_WORDS):
            self.connection.request(Command.STAGE, start, words[start : start + DATA_WORDS])
        self.connection.request(Command.COMMIT, data=[sum(words) % 2**32])

    def _restore(self, before: dict[str, Any]) -> None:
        try:
            if before and compare_settings(self.settings(), before):
                self.write_settings(before)
        except (Unavailable, Refused) as error:
            owed = ", ".join(f"{name} = {value!r}" for name, value in before.items())
            raise Unavailable(f"{error}; its settings may still need restoring: {owed}") from None

    def _out_of_range(self, words: list[int], index: int) -> BadInput:
        """A build may accept less than the register allows, such as only two terminals."""
        name, value = SETTINGS.at(index).name, SETTINGS.at(index).decode(words[index])
        return BadInput(f"{self.port} cannot take {name} = {value!r}; nothing was changed")
