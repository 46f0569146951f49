"""Requests and replies of the host protocol, over a port that may lose or garble them."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from tieline_gateware.errors import BadInput, Unavailable
from tieline_gateware.formats import TICK_HZ
from tieline_gateware.wire.frames import Deframer, encode
from tieline_gateware.wire.protocol import (
    DATA_WORDS,
    HOST_FRAME,
    HOST_VERSION,
    NETWORK_BURST,
    Command,
    Refusal,
)

from .fields import pack, unpack
from .ports import Port, UdpPort

#: Wall time that each try of a request waits for its reply. Their sum is when a board is silent.
PATIENCE_S = (0.3, 0.5, 0.7, 1.0)

_TAGS = 2 ** HOST_FRAME["tag"].width

_REFUSALS = {
    Refusal.VERSION: "it speaks another version of the protocol",
    Refusal.COMMAND: "it does not know the command",
    Refusal.ADDRESS: "it has no such address",
    Refusal.RANGE: "a value is out of range",
    Refusal.CHECKSUM: "the staged settings are not those that were sent",
    Refusal.LOCKED: "the network may only read unless the board's unlock input is held",
    Refusal.BUSY: "it is storing its settings",
    Refusal.NO_FLASH: "it has found no flash",
    Refusal.SETTINGS_LOST: "it has lost its settings, so write them first",
    Refusal.STALE: "another host has changed the settings meanwhile",
}


class Refused(BadInput):
    """The board refused a request, which had no effect."""

    def __init__(self, port: str, command: Command, reason: int, index: int) -> None:
        why = _REFUSALS[Refusal(reason)] if reason in _REFUSALS else f"reason {reason}"
        super().__init__(f"{port} refused {command.name}: {why}")
        self.reason = reason
        self.index = index


class Message(NamedTuple):
    """A frame of the host protocol."""

    command: int
    tag: int = 0
    address: int = 0
    data: Sequence[int] = ()
    sent_at: int = 0
    version: int = HOST_VERSION

    def encode(self) -> bytes:
        data = sum(word << 32 * place for place, word in enumerate(self.data))
        return encode(pack(HOST_FRAME, self._asdict() | {"data": data}))

    @classmethod
    def decode(cls, body: int) -> "Message | None":
        """The message in a frame's body, or None if the frame is of another kind."""
        fields = unpack(HOST_FRAME, body)
        if fields.pop("sender") or not fields["version"]:
            return None
        data = fields.pop("data")
        return cls(data=[(data >> 32 * place) % 2**32 for place in range(DATA_WORDS)], **fields)


class Connection:
    """A conversation with one board. A request that gets no reply is sent again."""

    def __init__(self, port: Port) -> None:
        self.port = port
        #: The board's clock at its latest reply, counted from its first.
        self.time_s = 0.0
        #: How many requests have been sent again.
        self.retries = 0
        #: Given the body of each frame that is not a reply, such as a sync frame.
        self.on_other_frame: Callable[[int], None] = lambda body: None
        #: Given all bytes as they come, for frames that are not plain.
        self.on_bytes: Callable[[bytes], None] = lambda received: None
        self._deframer = Deframer()
        self._replies: deque[Message] = deque()
        self._tag = 0
        self._last_sent_at: int | None = None
        self._bytes_heard = 0
        self._silent = False

    def request(self, command: Command, address: int = 0, data: Sequence[int] = ()) -> Message:
        """Send a request and return its reply. Raises `Refused` or `Unavailable`."""
        request = self._tagged(command, address, data)
        self._bytes_heard = 0
        # Tidying up after a board that has fallen silent must not hold back the news of it.
        for patience_s in PATIENCE_S[:1] if self._silent else PATIENCE_S:
            self.port.send(request.encode())
            for reply in self.replies(patience_s):
                if reply.tag != request.tag:
                    continue
                if reply.command == Command.REFUSED:
                    raise Refused(self.port.name, command, *reply.data[:2])
                if (reply.command, reply.address) == (command, address):
                    return reply
            self.retries += 1
        self._silent = True
        raise self._silence()

    def send(self, command: Command, address: int = 0, data: Sequence[int] = ()) -> None:
        """Send a request once, and do not wait for its reply."""
        self.port.send(self._tagged(command, address, data).encode())

    def read(self, address: int, count: int, record: int = 0) -> list[int]:
        """`count` words from `address`. A burst with a gap in it is taken up again at the gap.

        `record` chooses the fault record that the recorder's addresses show.
        """
        words: list[int] = []
        while len(words) < count:
            further = (count - len(words) - 1) // DATA_WORDS
            if isinstance(self.port, UdpPort):
                further = min(further, NETWORK_BURST - 1)
            end = len(words) + (1 + further) * DATA_WORDS
            reply: Message | None = self.request(
                Command.READ, address + len(words), [further, record]
            )
            while reply and reply.address == address + len(words):
                words += reply.data
                reply = self._rest_of_burst() if len(words) < end else None
        return words[:count]

    def replies(self, patience_s: float) -> Iterator[Message]:
        """The replies that come within this much wall time."""
        deadline = time.monotonic() + patience_s
        while self._replies or time.monotonic() < deadline:
            if self._replies:
                yield self._replies.popleft()
            else:
                self._receive()

    def _tagged(self, command: Command, address: int, data: Sequence[int]) -> Message:
        self._tag = (self._tag + 1) % _TAGS
        return Message(command, self._tag, address, data)

    def _rest_of_burst(self) -> Message | None:
        burst = (r for r in self.replies(PATIENCE_S[0]) if r.command == Command.READ)
        return next((reply for reply in burst if reply.tag == self._tag), None)

    def _receive(self) -> None:
        received = self.port.receive()
        self._bytes_heard += len(received)
        self.on_bytes(received)
        for body in self._deframer.feed(received):
            reply = Message.decode(body)
            if reply is None:
                self.on_other_frame(body)
            elif reply.version != HOST_VERSION:
                raise Unavailable(
                    f"{self.port.name} speaks version {reply.version} of the host protocol and "
                    f"this program version {HOST_VERSION}; build and load the board again"
                )
            else:
                self._silent = False
                self._keep_time(reply.sent_at)
                self._replies.append(reply)

    def _keep_time(self, sent_at: int) -> None:
        if self._last_sent_at is not None:
            self.time_s += (sent_at - self._last_sent_at) % 2**32 / TICK_HZ
        self._last_sent_at = sent_at

    def _silence(self) -> Unavailable:
        if self._bytes_heard:
            return Unavailable(
                f"{self.port.name} sent {self._bytes_heard} bytes but no reply: "
                "it is not a Tieline board, or the line is too noisy"
            )
        return Unavailable(
            f"{self.port.name} does not answer: is the board powered, and loaded with Tieline?"
        )
