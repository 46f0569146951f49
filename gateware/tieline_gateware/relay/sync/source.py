"""Choosing the loop filter's one phase input."""

from ...datapath import (
    REAL,
    Condition,
    Else,
    Expr,
    If,
    State,
    Word,
    clamp,
    leave,
    let,
    maximum,
    minimum,
    root_bound,
    routine,
    where,
)
from ...formats import MICROSECOND
from ...wire.registers import Source
from ..peers.link import Link
from ..peers.loop_filter import reciprocal
from ..peers.stamps import RESOLUTION
from .currents import End

#: Cycles that the line's angle, and the currents in the loop filter, are averaged over.
MEMORY = 48
#: Stamps with less noise than this can vouch for the currents in every cycle.
CLEAN = MICROSECOND
#: The currents may lead the clocks by this share of a slow change of the round trip: a little more
#: than the half that it comes to if one way has had it all.
DRIFT_SHARE = 0.6


class SourceChoice(State):
    """The three rules, for one link.

    1. Both deviations are computed all the time.
    2. The filter takes the currents' whenever it is valid, and the stamps' otherwise.
    3. The currents' is valid when they are large enough, and the stamps put the clocks within half
       a cycle: see `CurrentDetector`. They must be steady, too.

    A shunt current turns the currents by the line's own angle. Once other evidence has vouched for
    the stamps, that angle is measured against them and taken out. It changes with the load, so the
    currents may differ from the stamps only as far as noise and the channel's drift explain.
    """

    cycles = Word()  # for which the currents have been steady
    line_angle = Word()
    round_trip = Word()  # when they became so
    followed = Word()  # how far they have led the clocks from the stamps since

    def __init__(self, link: Link, end: End) -> None:
        self._link, self._end = link, end

    @routine
    def choose(self, steady: Expr) -> None:
        link, stamps = self._link, self._link.stamps
        with If((steady == 0) | ~self._end.exact | stamps.relearning):
            self.cycles = 0
        with Else():
            self.cycles = minimum(self.cycles + 1, MEMORY)
        with If(self.cycles < 2):
            self.round_trip = link.status.round_trip_ticks
            self.followed = link.drift_allowed = 0
        with If(~stamps.usable):
            link.source = Source.HOLDOVER
            link.loop.coast()
            leave()
        stamps.usable = False

        link.source = Source.STAMPS
        deviation, memory = let(stamps.deviation), let(stamps.memory)
        with If(self.cycles != 0):
            by_currents, valid = self._by_currents()
            with If(valid):
                link.source = Source.CURRENTS
                deviation.set(by_currents)
                memory.set(maximum(memory, MEMORY))
        link.loop.correct(deviation, memory)
        link.loop.vouch(stamps.bound)

    def _by_currents(self) -> tuple[Expr, Condition]:
        link, end, stamps = self._link, self._end, self._link.stamps
        by_stamps = let(stamps.deviation - self.followed)  # had the channel not drifted
        gap, share = let(end.deviation - by_stamps), let(reciprocal(self.cycles), REAL)
        moved = abs(link.status.round_trip_ticks - self.round_trip) - 2 * stamps.noise - RESOLUTION
        link.drift_allowed = maximum(moved, 0) * DRIFT_SHARE
        drift = let(link.drift_allowed)
        with If(end.resolution == 0):  # the settings say that the line has no angle
            self.line_angle = 0
            drift.set(abs(gap))
        with If((drift == 0) & (end.resolution != 0)):
            self.line_angle += (gap - self.line_angle) * share

        has_angle = let(abs(self.line_angle) > 2 * stamps.noise * root_bound(share) + RESOLUTION)
        gap.set(where(has_angle != 0, gap - self.line_angle, gap))
        leash = let(drift + 2 * stamps.noise + RESOLUTION // 4)
        is_known = (stamps.noise < CLEAN) & (2 * link.asymmetry.finest < end.resolution)
        valid = let(
            (self.cycles > 1)
            & ((has_angle == 0) | is_known)
            & (abs(gap - self.followed) < link.agreement + 2 * stamps.noise)
        )
        with If(valid != 0):  # so that the stamps can take over with no bump
            step = let((clamp(gap, -drift, drift) - self.followed) / 4)
            self.followed += step
            link.status.asymmetry_ticks -= 2 * step
        return by_stamps + clamp(gap, -leash, leash), valid != 0
