"""A board's crystal against the host's clock, from time stamps, in floating point."""

import math

from tieline_gateware.formats import TICK_HZ

from ..fields import wrap

#: The age at which an exchange has lost all but 1/e of its weight.
MEMORY_S = 2.0


class LineFit:
    """The least-squares line through points that are slowly forgotten."""

    def __init__(self) -> None:
        self.weight = 0.0
        self.mean = 0.0
        self._last_t = self._mean_t = 0.0
        self._tt = self._ty = self._yy = 0.0

    def add(self, t_s: float, y: float) -> None:
        kept = math.exp(-abs(t_s - self._last_t) / MEMORY_S)
        self._last_t = t_s
        self.weight = self.weight * kept + 1
        dt, dy = t_s - self._mean_t, y - self.mean
        self._mean_t += dt / self.weight
        self.mean += dy / self.weight
        self._tt = self._tt * kept + dt * (t_s - self._mean_t)
        self._ty = self._ty * kept + dt * (y - self.mean)
        self._yy = self._yy * kept + dy * (y - self.mean)

    @property
    def slope(self) -> float:
        return self._ty / self._tt if self._tt else 0.0

    @property
    def scatter(self) -> float:
        """The rms distance of the points from the line."""
        return math.sqrt(max(0, self._yy - self.slope * self._ty) / max(1, self.weight - 2))

    def at(self, t_s: float) -> float:
        return self.mean + self.slope * (t_s - self._mean_t)


class PingPong:
    """With t1 sent here, t2 heard there, t3 sent there and t4 heard here:

        round trip = (t2 − t1) + (t4 − t3)
        ahead      = ((t2 − t1) − (t4 − t3)) / 2

    The board's times are ticks modulo 2³², and the host's are seconds.
    """

    def __init__(self) -> None:
        self.exchanges = 0
        self._ahead_s = LineFit()
        self._round_trip_s = LineFit()

    @property
    def drift(self) -> float:
        """How much faster the board's crystal runs than the host's clock."""
        return self._ahead_s.slope

    @property
    def round_trip_s(self) -> float:
        return self._round_trip_s.mean

    @property
    def jitter_s(self) -> float:
        """Rms, of the round trip."""
        return self._round_trip_s.scatter

    @property
    def uncertainty_s(self) -> float:
        """Three standard deviations of `host_time_s` at the newest end of the line.

        A steady difference between the two delays adds to it unseen.
        """
        return 3 * 2 * self._ahead_s.scatter / math.sqrt(max(1, self._ahead_s.weight))

    def add(self, leg: int, hold_s: float, sent_at: int, heard_s: float) -> None:
        """An exchange: t2 − t1 and t3 in ticks, t3 − t2 and t4 in seconds."""
        back = ticks(heard_s) - sent_at
        round_trip_s = wrap(leg + back) / TICK_HZ + hold_s * self.drift
        sent_s = heard_s - round_trip_s / 2
        expected_s = self._ahead_s.at(sent_s)
        ahead_s = expected_s + wrap(sent_at - ticks(sent_s + expected_s)) / TICK_HZ
        self._ahead_s.add(sent_s, ahead_s)
        self._round_trip_s.add(sent_s, round_trip_s)
        self.exchanges += 1

    def host_time_s(self, board_ticks: int, near_s: float) -> float:
        """When the board's clock read this, given the answer to within a few seconds."""
        later = wrap(board_ticks - ticks(near_s + self._ahead_s.at(near_s)))
        return near_s + later / TICK_HZ / (1 + self.drift)


def ticks(time_s: float) -> int:
    return round(time_s * TICK_HZ)
