"""One simulated terminal, as a bench sees it: its host port, its sockets and its status pins."""

import enum
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tieline_gateware.errors import BadInput, CheckFailed
from tieline_gateware.pins import CONTACT_INPUTS
from tieline_gateware.wire.frames import FRAME_BYTES, START, Deframer, encode
from tieline_gateware.wire.protocol import DATA_WORDS, HOST_FRAME, HOST_VERSION, Command, Refusal
from tieline_gateware.wire.registers import SETTINGS, Alarm, Source
from tieline_gateware.wire.seal import SEALED_BYTES
from tieline_gateware.wire.stored import COPIES

from .engines.library import STAMPED, World, flag
from .plant.grid import Floats

TIME_INPUT = CONTACT_INPUTS + 1

# A terminal listens from 2 ms after power-up, takes a request every fourth sample, and is deaf
# for 2 ms after a change that restarts it.
_FIRST_REQUEST_S = 3e-3
_REQUEST_SPACING_S = 1.1e-3
_COMMIT_PLACE = 8  # among the requests, so that a run begins alike whatever its settings
_SET_UP_S = 12.2e-3 + SETTINGS.words // DATA_WORDS * _REQUEST_SPACING_S


class Memory(enum.IntEnum):
    """Where a bit can flip. The table holds the datapath's temporaries, then its constants."""

    RAM = 0
    STEPS = 1
    TABLE = 2


class Datagram(NamedTuple):
    t_s: float  # of its first byte
    data: bytes


class Pins(NamedTuple):
    """The trip and status pins. `trip` has phase a in its lowest bit."""

    trip: int
    locked: bool
    armed: bool
    testing: bool
    source: Source
    alarms: Alarm


def request(command: int, address: int, data: list[int], tag: int = 0) -> bytes:
    """A frame of the host protocol."""
    fields = {"version": HOST_VERSION, "command": command, "tag": tag, "address": address}
    return encode(HOST_FRAME.const({**fields, "data": data}).as_bits())


def replies(received: bytes) -> list[Any]:
    return [HOST_FRAME.from_bits(body) for body in Deframer().feed(received)]


class Station:
    """Times here are true times, which are the harness's plus `begin_s`."""

    def __init__(self, world: World, number: int, begin_s: float) -> None:
        self.number = number
        self.host = HostPort(self)
        self.udp_host = UdpPort(self, 0)
        self.udp_sync = UdpPort(self, 1)
        self._world = world
        self._begin_s = self._now_s = begin_s
        self._flags = 0

    @property
    def pins(self) -> Pins:
        trip, locked, armed, testing, source, alarms = (flag(self._flags, n) for n in Pins._fields)
        return Pins(trip, bool(locked), bool(armed), bool(testing), Source(source), Alarm(alarms))

    @property
    def ram(self) -> NDArray[np.uint32]:
        """A copy of the datapath's RAM."""
        return self._world.ram(self.number - 1).copy()

    @property
    def flash(self) -> NDArray[np.uint8]:
        """The first 4 KB of each block of the flash from `STORE_ADDRESS` on. It may be written."""
        return self._world.flash(self.number - 1).reshape(4, -1)

    @property
    def healthy(self) -> bool:
        return bool(flag(self._flags, "healthy"))

    def flip(self, memory: Memory, address: int, bit: int) -> None:
        self.call("flip", memory, address, bit)

    def set_unlock(self, held: bool) -> None:
        self.call("set_unlock", held)

    def drive(self, pin: int, changes: ArrayLike) -> None:
        """Give a contact input, from 1 to 8, or `TIME_INPUT` pairs of a true time and a level.

        They replace what was to come on that pin. Those that are past only set its level now.
        """
        if not 1 <= pin <= TIME_INPUT:
            raise BadInput(f"the inputs are 1 to {TIME_INPUT}, not {pin}")
        pairs = np.reshape(changes, (-1, 2)) - (self._begin_s, 0)
        from_s = self._now_s - self._begin_s
        past = np.searchsorted(pairs[:, 0], from_s)
        self.call("set_input", pin - 1, from_s, pairs[max(past - 1, 0) :])

    def take_watched(self) -> NDArray[np.int32]:
        return self._world.take(self.number - 1, "watched")

    def call(self, function: str, *arguments: Any) -> Any:
        return self._world.call(self.number - 1, function, *arguments)

    def take(self, log: str, *which: int) -> NDArray[np.void]:
        entries = self._world.take(self.number - 1, log, *which)
        entries["t_s"] += self._begin_s
        return entries

    def send(self, function: str, port: int, data: bytes, at_s: float | None) -> None:
        t_s = self._now_s if at_s is None else max(at_s, self._now_s)
        self.call(function, port, t_s - self._begin_s, bytes(data))

    def power_up(self, settings: dict[str, Any], built_in: Mapping[str, Any] | None = None) -> None:
        """A terminal that has settings in its flash is left with those."""
        self.call("set_power", self._now_s - self._begin_s, True)
        if np.all(self.flash[: len(COPIES)] == 0xFF):
            self.host.set_up(self._now_s, settings, built_in)

    def power_down(self) -> None:
        self.call("set_power", self._now_s - self._begin_s, False)
        self.host.abandon_set_up()

    def catch_up(self, now_s: float) -> NDArray[np.void]:
        """Take in what the harness has done. Returns the changes of the trip and status pins."""
        self._now_s = now_s
        self.host.catch_up(now_s)
        changes = self.take("flag_changes")
        if len(changes):
            self._flags = int(changes["value"][-1])
        return changes


class HostPort:
    """The host's end of a terminal's UART."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self._received = np.empty(0, STAMPED)
        self._ready_s = -math.inf
        self._setting_up_from_s: float | None = None

    def send(self, data: bytes, at_s: float | None = None) -> None:
        """Put bytes on the terminal's receive pin, behind any that are waiting."""
        earliest_s = self._ready_s if at_s is None else max(at_s, self._ready_s)
        self._station.send("inject", 0, data, earliest_s)

    def receive(self) -> bytes:
        """What the terminal has sent since the last call."""
        return self.receive_timed()[1]

    def receive_timed(self) -> tuple[Floats, bytes]:
        """The same, with the time at which each byte started."""
        count = len(self._received)
        if self._setting_up_from_s is not None:
            count = int(np.searchsorted(self._received["t_s"], self._setting_up_from_s))
        taken, self._received = self._received[:count], self._received[count:]
        return taken["t_s"], _bytes(taken)

    def set_up(
        self, now_s: float, settings: dict[str, Any], built_in: Mapping[str, Any] | None = None
    ) -> None:
        """Send a terminal that has just powered up its settings.

        It must have them before its first frame, a cycle later. It starts with its `built_in`
        settings staged, so only the words that differ from those are sent, and the last.
        """
        words, staged = SETTINGS.encode(settings), SETTINGS.encode(built_in or {})
        parts = [slice(start, start + DATA_WORDS) for start in range(0, len(words), DATA_WORDS)]
        requests = [
            request(Command.STAGE, part.start, words[part])
            for part in parts
            if words[part] != staged[part] or part is parts[-1]
        ]
        requests.append(request(Command.COMMIT, 0, [sum(words) % 2**32]))
        for place, frame in enumerate(requests, max(0, _COMMIT_PLACE + 1 - len(requests))):
            at_s = now_s + _FIRST_REQUEST_S + place * _REQUEST_SPACING_S
            self._station.send("inject", 0, frame, at_s)
        self._setting_up_from_s, self._ready_s = now_s, now_s + _SET_UP_S

    def abandon_set_up(self) -> None:
        self._take_set_up_replies()

    def catch_up(self, now_s: float) -> None:
        if len(more := self._station.take("serial", 0)):
            self._received = np.concatenate([self._received, more])
        if self._setting_up_from_s is None or now_s < self._ready_s:
            return
        answers = self._take_set_up_replies()
        if not answers or answers[-1].command != Command.COMMIT:
            raise CheckFailed(
                f"terminal {self._station.number} did not take its settings: {_why_not(answers)}"
            )

    def _take_set_up_replies(self) -> list[Any]:
        if self._setting_up_from_s is None:
            return []
        t_s = self._received["t_s"]
        during = (self._setting_up_from_s <= t_s) & (t_s < self._ready_s)
        answers = replies(_bytes(self._received[during]))
        self._received, self._setting_up_from_s = self._received[~during], None
        return answers


class UdpPort:
    """The far end of one of the sockets of a terminal with `Config(network=True)`."""

    def __init__(self, station: Station, socket: int) -> None:
        self._station, self._socket = station, socket
        self._begun = np.empty(0, STAMPED)

    def send(self, datagram: bytes, at_s: float | None = None) -> None:
        self._station.send("deliver", self._socket, datagram, at_s)

    def receive(self) -> list[Datagram]:
        """What the terminal has sent since the last call: a datagram for each frame."""
        sent = np.concatenate([self._begun, self._station.take("udp", self._socket)])
        datagrams = []
        while len(sent):
            length = FRAME_BYTES if sent["value"][0] == START else SEALED_BYTES
            if len(sent) < length:
                break
            datagrams.append(Datagram(float(sent["t_s"][0]), _bytes(sent[:length])))
            sent = sent[length:]
        self._begun = sent
        return datagrams


def _bytes(entries: NDArray[np.void]) -> bytes:
    return entries["value"].astype(np.uint8).tobytes()


def _why_not(answers: list[Any]) -> str:
    for answer in answers:
        if answer.command == Command.REFUSED and answer.data[0] == Refusal.RANGE:
            return f"it cannot have that {SETTINGS.at(answer.data[1]).name}"
        if answer.command == Command.REFUSED:
            return f"it refused them ({Refusal(answer.data[0]).name.lower()})"
    return f"it answered only {len(answers)} requests"
