"""Steering frequency together."""

from collections.abc import Sequence
from typing import Any

from ...datapath import (
    Elif,
    Expr,
    If,
    State,
    Word,
    all_of,
    any_of,
    clamp,
    leave_if,
    let,
    maximum,
    mean,
    routine,
    where,
)
from ...formats import SAMPLES_PER_CYCLE
from ...wire.frames import PERIOD_TICKS, SLOPE_TICKS, SYNC_FRAME, Basis
from ..peers.link import Link
from ..peers.proposals import Proposals
from ..state.clock import BEATS_PER_CYCLE, SampleClock, in_range
from ..state.memory_map import PROPOSAL_RINGS
from .frequency import TO_MID_CYCLE, FrequencyMeter

#: After so long with no peer, a terminal stops holding the shared period for their sake.
ALONE_BEATS = 180 * BEATS_PER_CYCLE

_MAX_SLOPE = 2 ** (SYNC_FRAME["slope"].width - 1) - 1


class SharedFrequency(State):
    """Gives every end the same period for the same cycle.

    Each end proposes a period for each cycle. A few cycles later, when all have heard all, each
    takes the mean of those with the best basis, carried forward along their slopes and converted
    to its own crystal. The grid's movement and the measurement's noise then cancel between the
    ends. Proposals are whole periods, not corrections, so a lost frame leaves no lasting error.
    """

    best = Word()  # weight of the proposals in the mean
    count = Word()
    sum = Word()

    def __init__(self, clock: SampleClock, meter: FrequencyMeter, links: Sequence[Link]) -> None:
        self._clock, self._meter, self._links = clock, meter, links
        self.own = Proposals(PROPOSAL_RINGS[0])

    @routine
    def propose(self) -> None:
        meter, proposal = self._meter, self.own.latest
        proposal.cycle = self._clock.cycle_start
        period = meter.period + meter.slope * TO_MID_CYCLE
        proposal.period = (period / PERIOD_TICKS).converted(0) * PERIOD_TICKS
        steps = clamp((meter.slope / SLOPE_TICKS).converted(0), -_MAX_SLOPE, _MAX_SLOPE)
        proposal.slope = steps * SLOPE_TICKS
        proposal.basis = where(meter.tracking, Basis.MEASURED, Basis.HELD)
        with If(~meter.tracking & (self.best >= _weight(Basis.MEASURED))):
            proposal.basis = Basis.RELAYED
        self.own.keep()

    @routine
    def agree(self) -> None:
        """Set the shared period of the next cycle."""
        clock, links = self._clock, self._links
        next_cycle = let(clock.cycle_start + SAMPLES_PER_CYCLE)
        lookahead = maximum(*(where(link.joined, link.agreed_lookahead, 0) for link in links))
        cycle = let(clock.cycle_start - lookahead * SAMPLES_PER_CYCLE)

        # Cut off, ends that all measure the same grid stay together by following it. Otherwise
        # they do so by holding what they last shared.
        all_measure = self._meter.tracking & all_of(
            ~link.joined | (link.proposals.latest.basis == Basis.MEASURED) for link in links
        )
        just_lost = any_of(
            link.joined & (link.supervisor.down_beats < ALONE_BEATS) for link in links
        )
        leave_if(~any_of(link.supervisor.up for link in links) & just_lost & ~all_measure)

        # While a link is falling silent, both of its ends stop at the same proposals.
        for link in links:
            with If(link.in_step & (link.proposals.latest.cycle < cycle)):
                cycle.set(link.proposals.latest.cycle)
        self.own.choose(cycle)
        own_weight = let(_weight(self.own.chosen.basis) + 1)
        self.best, self.count, self.sum = own_weight, 1, self.own.period_at(next_cycle)
        for link in links:
            with If(link.supervisor.up & link.stamps.started):
                self._include(link, cycle, next_cycle)

        clock.shared = in_range(mean(self.sum, self.count))
        with If(~self._meter.tracking & (self.best != own_weight)):
            self._meter.period = clock.shared

    def _include(self, link: Link, cycle: Expr, next_cycle: Expr) -> None:
        proposals = link.proposals
        proposals.choose(cycle)
        # Until two clocks are joined, the senior's proposal beats its equal and the junior's loses.
        standing = where(link.joined, 1, where(link.senior, 2, 0))
        weight = let(_weight(proposals.chosen.basis) + standing)
        theirs = where(link.joined, proposals.period_at(next_cycle), proposals.chosen.period)
        period = link.loop.in_own_ticks(theirs)
        with If(weight > self.best):
            self.best, self.count, self.sum = weight, 1, period
        with Elif(weight == self.best):
            self.count += 1
            self.sum += period


def _weight(basis: Any) -> Any:
    return 3 * basis
