"""Joining the clocks, steering phase apart, and deciding when they are locked."""

from collections.abc import Sequence

from ...datapath import (
    FINE,
    REAL,
    Condition,
    Else,
    Expr,
    Flag,
    If,
    Parts,
    State,
    Word,
    all_of,
    any_of,
    leave,
    let,
    maximum,
    mean,
    minimum,
    routine,
    where,
)
from ...formats import MICROSECOND, SAMPLE_NUMBER_BITS, SAMPLES_PER_CYCLE, TICK_HZ
from ...wire.frames import Rank
from ...wire.registers import Alarm
from ..peers.link import NEWS_CYCLES, Link
from ..peers.loop_filter import UNBOUNDED
from ..state.clock import BEATS_PER_CYCLE, SampleClock
from ..state.view import settings, status
from .frequency import FrequencyMeter

#: A link locks when its error bound has been under the first for LOCK_CYCLES, and unlocks at the
#: second. The promise is 26 µs.
LOCK_BOUND = 18 * MICROSECOND
UNLOCK_BOUND = 24 * MICROSECOND
LOCK_CYCLES = 5
#: The lock rides through a route switch, and is given up when a link has been down this long.
RIDE_THROUGH_BEATS = 6 * BEATS_PER_CYCLE
#: After this long the loop filter starts afresh.
FORGET_BEATS = 1800 * BEATS_PER_CYCLE
#: The share of its lead that a terminal gives up in a cycle.
PHASE_GAIN = 0.75
#: Two ends that fail to lock for so long have learned different asymmetries.
STUCK_CYCLES = 40
SAME_ASYMMETRY = 4 * MICROSECOND
MOVED_ASYMMETRY = 50 * MICROSECOND


class _Patience(State):
    close_cycles = Word()
    apart_cycles = Word()
    peer_asymmetry = Word()  # as it was a cycle ago


class PhaseLock(State):
    """Brings this terminal's sampling to its peers', and says whether it is there.

    No terminal is the master. Equals steer to their mean. A terminal of lower rank, such as one
    that has just reset, comes all the way, so that running clocks do not move for it.
    """

    patience = Parts(_Patience, 2)
    complete = Flag()  # locked to every terminal, over good links

    def __init__(self, clock: SampleClock, meter: FrequencyMeter, links: Sequence[Link]) -> None:
        self._clock, self._meter, self._links = clock, meter, links

    @property
    def alarms(self) -> Expr:
        """Clocks that stay apart, though steered, rest on delays that cannot all be true."""
        apart = any_of(
            (patience.apart_cycles == STUCK_CYCLES) & (abs(link.lead) > LOCK_BOUND)
            for link, patience in zip(self._links, self.patience, strict=False)
        )
        return where(apart, Alarm.ASYMMETRY, 0)

    @routine
    def join(self) -> None:
        """Step once, to the sample numbers of the most senior peer."""
        clock = self._clock
        for link in self._links:
            rank = let(link.peer.rank)
            lower_id = link.supervisor.peer_id < settings.terminal_id
            link.senior = link.supervisor.up & (
                (rank > clock.rank) | ((rank == clock.rank) & lower_id)
            )
        if len(self._links) == 2:
            first, second = self._links
            first.other_is_joined, second.other_is_joined = second.in_step, first.in_step
            with If(first.senior & second.senior):
                first.senior = first.peer.rank >= second.peer.rank
                second.senior = ~first.senior
        for link in self._links:
            ready = link.stamps.started & link.peer.valid & link.peer.settled & self._meter.settled
            with If(link.senior & ~link.joined & ready):
                elapsed = (clock.sampled_at - link.centre_at) * (SAMPLES_PER_CYCLE / TICK_HZ)
                since_end = elapsed.converted(REAL) * clock.hz - (SAMPLES_PER_CYCLE - 1) / 2
                number = since_end.converted(0) + link.peer.sample
                step = let((number - clock.count).wrapped(SAMPLE_NUMBER_BITS))
                with If(abs(step) > 1):
                    clock.renumber(step)
                    self._meter.direction = 0
                    for other in self._links:
                        other.joined = other.other_is_joined = False
                leave()

    @routine
    def steer(self) -> None:
        """Move toward the mean of the highest-ranking clocks.

        A lead is a few cycles old. What this terminal has steered since is known, and is taken
        off it, so the gain need not fall as the channel's delay grows.
        """
        clock = self._clock
        steered = let(clock.steered + clock.correction / BEATS_PER_CYCLE)
        top = let(maximum(clock.rank, *(where(k.in_step, k.peer.rank, 0) for k in self._links)))
        leads, count, since = let(0), let(0), let(0)
        for link in self._links:
            with If(link.in_step & (link.peer.rank == top)):
                since.set(steered - link.steered_then.reinterpreted(FINE))
                leads.set(leads + link.lead - since)
                count.set(count + 1)
        with If(clock.rank == top):
            leads.set(leads - since)
            count.set(count + 1)
        clock.steer(mean(leads, count) * PHASE_GAIN)

    @routine
    def review(self) -> None:
        """Once a cycle, see whether a link has earned its lock."""
        for link, patience in zip(self._links, self.patience, strict=False):
            close = _sound(link) & (link.error_bound < LOCK_BOUND) & link.supervisor.up
            patience.close_cycles = where(close, minimum(patience.close_cycles + 1, LOCK_CYCLES), 0)
            with If(patience.close_cycles == LOCK_CYCLES):
                link.aligned = True
            apart = link.in_step & ~link.locked & (abs(link.lead) > SAME_ASYMMETRY)
            patience.apart_cycles = where(
                apart, minimum(patience.apart_cycles + 1, STUCK_CYCLES), 0
            )
            self._learn_from_peer(link, patience)
            with If(link.supervisor.down_beats > FORGET_BEATS):
                link.stamps.started = False

    def _learn_from_peer(self, link: Link, patience: _Patience) -> None:
        """Take a peer's asymmetry where it knows better.

        It may have seen a route switch before this terminal reset, or have read the currents first.
        """
        older = maximum(link.news_cycles - 1, 0)
        link.news_cycles = where(link.stamps.relearning, NEWS_CYCLES, older)
        moved_by = let(abs(link.peer_asymmetry - patience.peer_asymmetry))
        patience.peer_asymmetry = link.peer_asymmetry

        fresh, peer_is_fresh = self._clock.rank == Rank.FRESH, link.peer.rank == Rank.FRESH
        was_first = (moved_by > MOVED_ASYMMETRY) & ~link.locked & (fresh | ~peer_is_fresh)
        stuck = (patience.apart_cycles == STUCK_CYCLES) & (link.senior | link.peer.verified)
        unsure = link.supervisor.up & link.stamps.started & ~link.verified & (link.news_cycles == 0)
        with If(unsure & ((fresh & ~peer_is_fresh) | was_first | stuck)):
            difference = let(link.status.asymmetry_ms + link.peer_asymmetry)
            with If(abs(difference) > SAME_ASYMMETRY):
                link.shift(difference / 2)
                patience.apart_cycles = 0

    def beat(self) -> None:
        """A lock is lost as soon as it is in doubt."""
        links, clock = self._links, self._clock
        for link in links:
            with If(~link.stamps.started):
                link.joined = False
            overdue = link.supervisor.down_beats > RIDE_THROUGH_BEATS
            with If(~_sound(link) | (link.error_bound > UNLOCK_BOUND) | overdue):
                link.aligned = False
            link.locked = link.aligned & link.peer.aligned
        with If(any_of(link.locked for link in links)):
            clock.rank = Rank.LOCKED
        with Else():
            clock.rank = minimum(clock.rank, Rank.ESTABLISHED)

        self.complete = all_of(k.unless_unused(k.locked & k.supervisor.good) for k in links)
        locked = all_of(link.unless_unused(link.locked) for link in links)
        if len(links) > 1:
            locked |= any_of(link.locked & link.peer.complete for link in links)
        status.locked = locked
        worst = maximum(*(where(link.joined, link.error_bound, 0) for link in links))
        status.error_bound_us = where(any_of(link.joined for link in links), worst, UNBOUNDED)


def _sound(link: Link) -> Condition:
    return link.joined & (link.looks_due == 0) & (link.loop.inputs > 3)
