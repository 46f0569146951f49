"""Joining the clocks, steering phase apart, and deciding when they are locked."""

from collections.abc import Sequence

from ...datapath import (
    FINE,
    REAL,
    Condition,
    Else,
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
from ...formats import MICROSECOND, MILLISECOND, SAMPLE_NUMBER_BITS, SAMPLES_PER_CYCLE, TICK_HZ
from ...wire.frames import Rank
from ..peers.link import Link
from ..peers.loop_filter import UNBOUNDED
from ..state.clock import BEATS_PER_CYCLE, SampleClock
from ..state.view import settings, status
from .frequency import FrequencyMeter
from .wiring import within_max_asymmetry

#: The clocks are locked when the error bound is under the first of these, and until it is over the
#: second. The promise is 26 µs.
LOCK_BOUND, UNLOCK_BOUND = 18 * MICROSECOND, 24 * MICROSECOND
#: Jitter takes seconds to average out. Meanwhile the relay arms if the loop filter's bound is under
#: the first of these, and restrains for it. It disarms at the second.
ARM_BOUND, DISARM_BOUND = 100 * MICROSECOND, 130 * MICROSECOND
#: The share of its lead that a terminal gives up in a cycle.
PHASE_GAIN = 0.75
#: A lead stands when it has kept within these for so many cycles, and would hinder a lock.
LASTING, LASTING_SHARE = 2 * MICROSECOND, 1 / 32
LASTING_CYCLES = 3
HINDERS = 12 * MICROSECOND
#: The alignment bound of clocks that are not locked. It stands for unknown.
UNALIGNED = 4000 * MILLISECOND


class _Patience(State):
    last_lead = Word()
    lasting_cycles = Word()


class PhaseLock(State):
    """Brings this terminal's sampling to its peers', and says whether it is there.

    No terminal is the master. Equals steer to their mean. A terminal of lower rank, such as one
    that has just reset, comes all the way, so that running clocks do not move for it.

    Around three terminals the asymmetries need not cancel, and then no steering zeroes every lead.
    Links that load has proven come first, and the others share what is left as a standing lead.
    """

    patience = Parts(_Patience, 2)
    widest = Word()  # of the alignment bounds in this cycle
    last_widest = Word()
    held = Flag()  # locked, or slewing to a better alignment
    complete = Flag()  # locked to every terminal, over good links

    def __init__(self, clock: SampleClock, meter: FrequencyMeter, links: Sequence[Link]) -> None:
        self._clock, self._meter, self._links = clock, meter, links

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
                        other.life.part()
                        other.other_is_joined = False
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
        leading = [link.in_step & (link.peer.rank == top) for link in self._links]
        for link, leads_us, other, other_leads in zip(
            self._links, leading, self._links[::-1], leading[::-1], strict=True
        ):
            if other is not link:
                leads_us &= link.is_proven | ~(other_leads & other.is_proven)
            with If(leads_us):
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
        self.last_widest, self.widest = self.widest, 0
        for link, patience in zip(self._links, self.patience, strict=False):
            if len(self._links) > 1:
                self._accept_standing_lead(link, patience)
            # The two ends' filters differ by their noise, which no steering removes.
            near = let(abs(link.lead - link.standing) < LOCK_BOUND + link.loop.bound) != 0
            close = _sound(link) & near & (link.loop.bound < ARM_BOUND) & link.supervisor.up
            link.life.cycle(close, is_apart=link.in_step & ~near)

    def _accept_standing_lead(self, link: Link, patience: _Patience) -> None:
        size = let(abs(link.lead))
        lasts = abs(link.lead - patience.last_lead) < size * LASTING_SHARE + LASTING
        # All three links' asymmetries can add up on this terminal's two.
        share = abs(self._links[0].lead - self._links[1].lead) / 3
        possible = (settings.terminals == 3) & link.in_step & within_max_asymmetry(share)
        counted = minimum(patience.lasting_cycles + 1, LASTING_CYCLES)
        patience.lasting_cycles = where(lasts & possible, counted, 0)
        patience.last_lead = link.lead
        with If(~link.joined | (size < abs(link.lead - link.standing))):
            link.standing = 0
        with If((patience.lasting_cycles == LASTING_CYCLES) & (link.error_bound > HINDERS)):
            link.standing = link.lead

    def beat(self) -> None:
        """A lock is lost when the lead is no longer known.

        One that is known is steered away, and protection allows for it meanwhile. So the lock is
        `held` through a step of the asymmetry, and only `status.locked` falls.
        """
        links, clock = self._links, self._clock
        for link in links:
            link.life.beat(_sound(link) & (link.loop.bound <= DISARM_BOUND))
            link.status.link_state = link.life.state.number
            link.locked = link.life.aligned & link.peer.aligned
        with If(any_of(link.locked for link in links)):
            clock.rank = Rank.LOCKED
        with Else():
            clock.rank = minimum(clock.rank, Rank.ESTABLISHED)

        self.complete = all_of(k.unless_unused(k.locked & k.supervisor.good) for k in links)
        held = all_of(link.unless_unused(link.locked) for link in links)
        if len(links) > 1:
            held |= any_of(link.locked & link.peer.complete for link in links)
        self.held = held
        worst = maximum(*(where(link.joined, link.error_bound, 0) for link in links))
        status.error_bound_ticks = where(any_of(link.joined for link in links), worst, UNBOUNDED)
        heard = maximum(*(where(link.locked, link.error_bound, 0) for link in links))
        status.locked = self.held & (heard <= where(status.locked, UNLOCK_BOUND, LOCK_BOUND))
        self._report_alignment()

    def _report_alignment(self) -> None:
        """Of any two ends, at any time in the last cycle.

        A peer that is not locked may step its clock at any time. Of the link between its peers, a
        terminal knows only the setting.
        """
        bound, *others = (
            let(where(k.locked & k.supervisor.up, k.alignment_bound, UNALIGNED))
            for k in self._links
        )
        for second in others:
            with If(settings.terminals == 3):
                narrower, wider = let(minimum(bound, second)), maximum(bound, second)
                relayed = any_of(k.in_step & k.peer.complete for k in self._links)
                across = where(relayed & (wider == UNALIGNED), settings.max_asymmetry_ticks, wider)
                bound.set(narrower + minimum(across, UNALIGNED - narrower))
        self.widest = maximum(self.widest, bound)
        status.alignment_bound_ticks = maximum(self.widest, self.last_widest)


def _sound(link: Link) -> Condition:
    return ~link.is_new & ~link.unsettled.running
