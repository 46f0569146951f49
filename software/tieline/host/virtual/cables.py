"""What lies between a host's jack and a simulated terminal's pins.

Requests reach the terminal whenever they come. Sync frames need exact times, which a host that
runs in wall time cannot keep, so each goes with a time mark (see `marks`). The host learns when a
frame reached it, and says when its answer left. Until it has answered, the simulation waits.
"""

import math
import random
import select
import time
from collections import deque
from collections.abc import Callable, Iterator

from tieline_gateware.wire.frames import SYNC_FRAME, decode
from tieline_gateware.wire.protocol import HOST_BIT_RATE
from tieline_gateware.wire.seal import is_sealed, take_pieces
from tieline_sim.station import Datagram, HostPort, UdpPort

from ..fields import unpack
from ..marks import encode_mark, split_marked
from .jacks import Jack

#: How long a sync frame takes between a terminal and a host, each way.
LATENCY_S = 2e-3
MAX_JITTER_S = LATENCY_S / 4

#: Wall time after which a host that owes an answer is taken to have gone.
_ANSWER_TIMEOUT_S = 1.0
#: A host that sends faster than the cable carries loses what is further behind than this.
_BACKLOG_S = 0.04
_BYTE_S = 10 / HOST_BIT_RATE


class Uart:
    """A terminal's host UART, giving whole frames as a UDP socket does."""

    def __init__(self, pins: HostPort) -> None:
        self.send = pins.send
        self._pins = pins
        self._times_s: list[float] = []
        self._bytes = bytearray()

    def receive(self) -> list[Datagram]:
        times_s, received = self._pins.receive_timed()
        self._times_s += times_s.tolist()
        self._bytes += received
        pieces = []
        for piece in take_pieces(self._bytes):
            pieces.append(Datagram(self._times_s[0], piece))
            del self._times_s[: len(piece)]
        return pieces


class Cable:
    """Joins a jack to a terminal. Each sync frame is delayed by a further uniform ± `jitter_s`."""

    def __init__(self, jack: Jack, terminal: Uart | UdpPort, jitter_s: float, seed: int) -> None:
        self.jack = jack
        self._terminal = terminal
        self._jitter_s = jitter_s
        self._random = random.Random(seed)
        self._busy_until_s = 0.0
        self._offered_s = -math.inf
        self._answered_s = math.inf  # no host is keeping step

    def exchange(self, now_s: float) -> None:
        """Carry what each side has sent since the last call."""
        for t_s, data in self._terminal.receive():
            if _is_sync_frame(data):
                self._offered_s = max(self._offered_s, t_s + self._latency_s())
                data = encode_mark(self._offered_s) + data
            self.jack.write(data)

        deadline = time.monotonic() + _ANSWER_TIMEOUT_S
        self._take_from_host(now_s)
        while self._answered_s < self._offered_s - _BYTE_S:
            select.select([self.jack], [], [], max(0, deadline - time.monotonic()))
            self._take_from_host(now_s)
            if time.monotonic() > deadline:
                self._answered_s = math.inf

    def _take_from_host(self, now_s: float) -> None:
        for left_s, data in self._from_host():
            at_s = now_s
            if left_s is not None:
                self._answered_s = left_s
                at_s = left_s + self._latency_s()
            # An answer comes too late for its time only before the host has fallen into step.
            if at_s >= now_s:
                self._send(data, at_s, now_s)

    def _send(self, data: bytes, at_s: float, now_s: float) -> None:
        start_s = max(at_s, self._busy_until_s)
        room = math.floor((now_s + _BACKLOG_S - start_s) / _BYTE_S)
        if data and room > 0:
            self._terminal.send(data[:room], at_s)
            self._busy_until_s = start_s + len(data[:room]) * _BYTE_S

    def _from_host(self) -> Iterator[tuple[float | None, bytes]]:
        for received in self.jack.read():
            yield from split_marked(received)

    def _latency_s(self) -> float:
        return LATENCY_S + self._random.uniform(-self._jitter_s, self._jitter_s)


class WallClockCable(Cable):
    """A cable with no marks: frames come and go by `wall_s`, the wall clock in simulated time."""

    def __init__(
        self,
        wall_s: Callable[[], float],
        jack: Jack,
        terminal: Uart | UdpPort,
        jitter_s: float,
        seed: int,
    ) -> None:
        super().__init__(jack, terminal, jitter_s, seed)
        self._wall_s = wall_s
        self._on_the_way: deque[Datagram] = deque()

    @property
    def due_s(self) -> float:
        """When the next frame reaches the host."""
        return self._on_the_way[0].t_s if self._on_the_way else math.inf

    def exchange(self, now_s: float) -> None:
        for data in self.jack.read():
            at_s = max(now_s, self._wall_s() + self._latency_s())
            self._send(data, at_s, at_s)  # a simulation that lags is no backlog of the host's
        for t_s, data in self._terminal.receive():
            self._on_the_way.append(Datagram(t_s + self._latency_s(), data))
        while self.due_s <= self._wall_s():
            self.jack.write(self._on_the_way.popleft().data)


def _is_sync_frame(data: bytes) -> bool:
    body = decode(data)
    return is_sealed(data) if body is None else unpack(SYNC_FRAME, body)["sender"] != 0
