"""One board, as a program sees it."""

import contextlib
import random
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

from tieline_gateware.errors import BadInput, Unavailable
from tieline_gateware.wire.link_settings import AUTHENTICATION, LINK_KEY
from tieline_gateware.wire.metering import METERING_WORDS
from tieline_gateware.wire.protocol import (
    ANGLE_COUNTS,
    DATA_WORDS,
    HOST_TIMEOUT_S,
    IF_UNCHANGED,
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
_WRITE_ATTEMPTS, _BACK_OFF_S = 12, 0.04
_KEYING = SETTINGS.index_of(LINK_KEY.name)


@dataclass(frozen=True)
class Injection:
    """What the test source puts in the ADC's place: the `INJECTION` registers, and an angle.

    `angle_deg` advances the mirrored far current or, with no mirror, the currents against the
    voltage.
    """

    frequency_hz: float
    ia_pu: float = 0.0
    ib_pu: float = 0.0
    ic_pu: float = 0.0
    voltage_pu: float = 0.0
    mirror: bool = False
    far_ratio: float = -1.0
    angle_deg: float = 0.0

    def __post_init__(self) -> None:
        self.words()
        if not -360 <= self.angle_deg <= 360:
            raise BadInput(f"the angle must be from -360 to 360 degrees, not {self.angle_deg!r}")

    def words(self) -> list[int]:
        return INJECTION.encode({r.name: getattr(self, r.name) for r in INJECTION})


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
        return self._status(self._words(STATUS, self._status_size), self.time_s)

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
        unheld = slice(self._settings_size, None)
        for name, value in changes.items():
            if SETTINGS.encode({name: value})[unheld] != SETTINGS.encode({})[unheld]:
                raise BadInput(f"{self.port} cannot take that {name}; build and load it again")
        patience = random.Random(f"{self.port} {list(changes)}")  # so that rivals fall out of step
        for attempt in range(_WRITE_ATTEMPTS):
            if self._try_to_write(changes):
                return
            self.wait(patience.uniform(0, attempt * _BACK_OFF_S))
        raise Unavailable(f"{self.port} did not take the settings; is another host writing to it?")

    def store_settings(self) -> None:
        """Keep the settings in the board's flash, and wait until both copies are written."""
        self._change_flash(Command.STORE)

    def erase_settings(self) -> None:
        """Empty the stored settings, so that the board next powers up with its built-in ones."""
        self._change_flash(Command.ERASE)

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
        angle = round(injection.angle_deg / 360 * ANGLE_COUNTS) % ANGLE_COUNTS
        if angle and not self.identity.status_words:
            raise BadInput(f"{self.port} cannot inject at an angle; build and load it again")
        self.connection.request(Command.INJECT, angle, injection.words())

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

    def clear_recorder(self, seen: int = 0) -> None:
        """Give up all the fault records. With `seen`, keep them if there are now more than that."""
        self.connection.request(Command.CLEAR, data=[Clear.RECORDER, seen])

    def _status(self, words: list[int], time_s: float) -> Status:
        status = Status(self._decode(STATUS, words), time_s)
        count = METERING_WORDS if "metering" in self.identity.features else 0
        status.metering_words = tuple(words[STATUS.index_of("metering") :][:count])
        return status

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
                        yield self._status(words, streamed_at_s)
                        words = []
            if time.monotonic() - heard_at > 2 * _KEEP_ALIVE_S + PATIENCE_S[0]:
                return
            if time.monotonic() - asked_at > _KEEP_ALIVE_S:
                # Clearing nothing is a sign of life that, unlike a read, cuts no block short.
                self.connection.send(Command.CLEAR, data=[0])
                asked_at = time.monotonic()

    def _try_to_write(self, changes: Mapping[str, Any]) -> bool:
        """Fails, and undoes nobody's work, if another host or a restart gets in the way."""
        [revision] = self.connection.read(MEMORY.address_of("settings_revision"), 1)
        words = self._words_with(changes)
        try:
            for start in range(0, len(words), DATA_WORDS):
                self.connection.request(Command.STAGE, start, words[start : start + DATA_WORDS])
            data = [sum(words) % 2**32, IF_UNCHANGED, revision]
            self.connection.request(Command.COMMIT, data=data)
        except Refused as refusal:
            if refusal.reason == Refusal.RANGE:
                raise self._out_of_range(words, refusal.index) from None
            if refusal.reason not in (Refusal.CHECKSUM, Refusal.STALE):
                raise
            if changes.get(LINK_KEY.name):  # reading back cannot show that it has arrived
                return False
        # The refusal may have been of a commit that was sent again, so the settings decide.
        key_is_right = LINK_KEY.name not in changes or self.has_key == bool(changes[LINK_KEY.name])
        return key_is_right and not compare_settings(self.settings(), changes)

    def _words_with(self, changes: Mapping[str, Any]) -> list[int]:
        """The settings in force, with these changes, as they are staged."""
        in_force = self._settings_words()
        before = self._decode(SETTINGS, in_force)
        after = before | dict(changes)
        over_network = isinstance(self.connection.port, UdpPort)
        if over_network and after["ip_address"] != before["ip_address"]:
            raise BadInput(
                "a new ip_address would cut this connection; set it over the serial port"
            )
        words = SETTINGS.encode(after)[: self._settings_size]
        if len(words) > _KEYING and LINK_KEY.name not in changes:
            words[_KEYING] = in_force[_KEYING]
        return words

    def _change_flash(self, command: Command) -> None:
        verb = command.name.lower()
        if not self.read_block(MEMORY)["has_flash"]:
            raise Unavailable(f"{self.port} has found no flash to {verb} its settings in")
        self.connection.request(command)
        deadline_s = self.time_s + _STORE_TIMEOUT_S
        while (
            storing := self.read_block(MEMORY)["storing"]
        ) == "busy" and self.time_s < deadline_s:
            time.sleep(POLL_S)
        if storing != "done":
            raise Unavailable(
                f"{self.port} could not {verb} its settings; its flash has the old or the new"
            )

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
