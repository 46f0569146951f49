"""When the peer's sync frames reach the terminal, in the time of its own stream.

A computer sends and reads frames late, by up to milliseconds, and that is no property of the
channel. So a frame that is later than the quickest of the last half second is taken to have come a
whole number of `GRAIN_S` sooner, and the terminal waits for it. What is left is honest jitter,
which the terminal measures and counts in its bound.

If both ends' streams are synchronised globally, their clocks cannot drift apart, and arrivals have
nothing to tell. Then every frame is given the same delay.
"""

import math
from collections import Counter

from tieline_gateware.formats import TICK_HZ
from tieline_gateware.wire.frames import FRAME_BYTES, START, SYNC_FRAME, decode
from tieline_gateware.wire.seal import SEALED_BYTES, Kind

from .floor import Floor

#: The datagram with which an end says that its stream is synchronised globally.
GLOBAL_NOTICE = b"TIEG"
GRAIN_S = 200e-6
#: A delay that is held is given up when the channel's has moved by so much.
_ROUTE_CHANGE_S = 1e-3
_FLOOR_WINDOW_S = 0.5
#: How long the terminal waits for a peer that has fallen silent, and for one that is slow.
_PATIENCE_S, _MOST_BEHIND_S = 50e-3, 0.18
#: Beyond these from the floor, a stamp is of another clock. So many in a row make that the peer's.
_SOONEST_S, _LATEST_S, _STRANGERS = -0.05, 0.3, 8
_LONGEST_GAP_S = 0.015
_WRAP_S = 2**32 / TICK_HZ
_SENT_AT = SYNC_FRAME["sent_at"].offset


class Channel:
    """`delay_s` is the most by which the stream's samples may be older than they seem.

    It is added to each arrival, so that no frame seems to come before it was sent. The terminal
    relies on that when it bounds the asymmetry by the round trip.
    """

    def __init__(self, delay_s: float, counters: Counter[str]) -> None:
        self._delay_s, self._counters = delay_s, counters
        self._floor: Floor | None = None  # of the arrival less the peer's stamp
        self.shares_clock = False
        self._held_s = math.inf  # the floor that counts
        self._strangers = 0
        self._sent_s = self._next_due_s = self._heard_s = -math.inf

    def horizon_s(self, now_s: float) -> float:
        """How far the terminal may run, if it is not to pass the next frame's time."""
        if now_s - self._heard_s > _PATIENCE_S:
            return math.inf
        return max(self._next_due_s, now_s - _MOST_BEHIND_S)

    def due_s(self, datagram: bytes, arrived_s: float, terminal_s: float) -> float | None:
        """When a datagram is to be delivered, or None if the terminal has passed that time."""
        stamp_s = _stamp_s(datagram)
        if stamp_s is None:
            return terminal_s
        if self._floor is None or self._strangers == _STRANGERS:
            self._floor = Floor(_FLOOR_WINDOW_S, arrived_s, arrived_s - stamp_s)
            self._sent_s = -math.inf
        late_s = math.remainder(arrived_s - stamp_s - self._floor.value, _WRAP_S)
        if not _SOONEST_S < late_s < _LATEST_S:
            self._strangers += 1
            return None
        self._strangers = 0
        sent_s = arrived_s - late_s - self._floor.value
        self._floor.note(arrived_s, arrived_s - sent_s)
        if not self.shares_clock or abs(self._floor.value - self._held_s) > _ROUTE_CHANGE_S:
            self._held_s = self._floor.value
        due_s = sent_s + self._held_s + self._delay_s
        if sent_s > self._sent_s + GRAIN_S:
            gap_s, self._sent_s = sent_s - self._sent_s, sent_s
            self._next_due_s = due_s + (0.9 * gap_s if gap_s < _LONGEST_GAP_S else 0)
            self._heard_s = max(arrived_s, self._heard_s)
        if not self.shares_clock:
            due_s += (arrived_s - sent_s - self._floor.value + 1e-9) % GRAIN_S
        if due_s < terminal_s:
            self._counters["sync_frames_late"] += 1
            return None
        return due_s


def _stamp_s(datagram: bytes) -> float | None:
    """A frame's `sent_at`. Only the terminal can tell whether a sealed one is genuine."""
    if len(datagram) == SEALED_BYTES and datagram[0] == Kind.DATA:
        datagram = bytes([START]) + datagram[1:FRAME_BYTES]
    body = decode(datagram)
    return None if body is None else (body >> _SENT_AT) / TICK_HZ
