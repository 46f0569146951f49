"""Keeping the two ends of a link to one asymmetry."""

from ...datapath import Flag, If, State, Word, clamp, let, maximum, minimum, routine, where
from ...formats import MICROSECOND
from ...wire.frames import Rank
from ...wire.registers import Source
from ..peers.link import NEWS_CYCLES, Link
from ..state.clock import SampleClock
from ..state.view import settings

#: Two ends have the same asymmetry within this, which is two steps of what a frame can say.
SAME_ASYMMETRY = 4 * MICROSECOND
#: Cycles before a peer's step is copied. A route switch has shown itself here by then.
COPY_CYCLES = 2
#: A junior that has not given way in so many cycles is following the currents.
SENIOR_CYCLES = 3 * NEWS_CYCLES


class Agreement(State):
    """Both ends of a link learn its asymmetry, and cannot steer together unless they agree.

    When one steps it alone, the other copies the step. A newcomer takes a running terminal's value,
    and any other difference ends with that of the lower ID, or of an end that follows the currents.
    """

    agreed = Flag()  # with the peer, until it last moved
    peer_asymmetry = Word()  # as it was a cycle ago
    peer_moved = Flag()
    disputed_cycles = Word()
    was_relearning = Flag()

    def __init__(self, clock: SampleClock, link: Link) -> None:
        self._clock, self._link = clock, link

    @routine
    def review(self) -> None:
        link = self._link
        difference = let(link.status.asymmetry_ticks + link.peer_asymmetry)
        moved_by = let(abs(link.peer_asymmetry - self.peer_asymmetry))
        self.peer_asymmetry = link.peer_asymmetry
        older = maximum(link.news_cycles - 1, 0)
        link.news_cycles = where(link.stamps.relearning, NEWS_CYCLES, older)
        stepped_here = link.news_cycles >= NEWS_CYCLES - 1

        disputed = let(abs(difference) > SAME_ASYMMETRY) != 0
        with If(self.agreed & (moved_by > abs(difference) / 2)):
            self.peer_moved = True
        with If(~disputed | stepped_here | ~link.joined):
            self.peer_moved = False
        self.agreed = ~disputed & link.joined
        on_stamps = link.supervisor.up & link.stamps.started & (link.source != Source.CURRENTS)
        counts = disputed & on_stamps & ~stepped_here
        self.disputed_cycles = where(counts, minimum(self.disputed_cycles + 1, SENIOR_CYCLES), 0)

        fresh, peer_is_fresh = self._clock.rank == Rank.FRESH, link.peer.rank == Rank.FRESH
        told = self.peer_moved & (self.disputed_cycles >= COPY_CYCLES)
        newcomer = fresh & ~peer_is_fresh & (link.news_cycles == 0) & (self.disputed_cycles != 0)
        junior = where(
            fresh == peer_is_fresh, link.supervisor.peer_id < settings.terminal_id, fresh
        )
        outranked = self.disputed_cycles >= where(junior != 0, NEWS_CYCLES, SENIOR_CYCLES)
        with If(told | (newcomer & ~link.alignment.verified) | outranked):
            link.shift(difference / 2)
        self._keep_causal()

    def _keep_causal(self) -> None:
        """No frame arrives before it is sent, so no asymmetry exceeds the round trip.

        A switch to a shorter route can show that clocks which it kept together were never aligned.
        Left so, one end would hear of windows that it has yet to take, and never join again.
        """
        link, status = self._link, self._link.status
        with If((self.was_relearning | ~link.joined) & ~link.stamps.relearning):
            most = let(abs(status.round_trip_ticks))
            excess = let(status.asymmetry_ticks - clamp(status.asymmetry_ticks, -most, most))
            with If(abs(excess) > SAME_ASYMMETRY):
                link.shift(excess / 2)
        self.was_relearning = link.stamps.relearning
