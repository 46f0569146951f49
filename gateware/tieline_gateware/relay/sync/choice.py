"""Choosing the loop filter's one phase input, and taking the asymmetry from the currents."""

from dataclasses import dataclass

from ...datapath import (
    Condition,
    Elif,
    Else,
    Expr,
    Flag,
    If,
    State,
    Word,
    leave,
    leave_if,
    let,
    maximum,
    minimum,
    routine,
    where,
)
from ...formats import MICROSECOND
from ...wire.registers import Source
from ..peers.link import Link
from ..peers.loop_filter import LONGEST_MEMORY
from ..peers.stamps import RESOLUTION
from ..state.view import status
from .currents import SMALL_LEAD, CurrentDetector, End
from .wiring import WiringDiagnosis, within_max_asymmetry

#: Cycles that the loop filter averages the currents over.
CURRENTS_MEMORY = 48
#: The currents agree with the corrected stamps within this, plus twice the error bound.
AGREEMENT = 7 * MICROSECOND
#: A deviation is the same as the last cycle's within this, and this share of its resolution.
STEADY = 20 * MICROSECOND
STEADY_SHARE = 1 / 16
#: Cycles that it must be steady to narrow the bound, and to be taken as asymmetry. Before a lock,
#: that is just long enough to hear of a wiring alarm first.
BELIEVE = 2
ADOPT_UNLOCKED = 4
ADOPT_IN_SERVICE = 8
#: Evidence is better than the best so far, or as good, within these shares of its resolution.
BETTER, AS_GOOD = 0.85, 1.1
#: A standing lead shows that some link's stamps are wrong, by up to three times as much.
MISCLOSURE_SHARES = 3.3
#: Stamps can hold a lock that was made on this share of their bound.
HOLDING_SHARE = 0.8
#: Cycles in which the currents are looked at, before a lock may rest on the stamps alone.
LOOKS = 2
#: The asymmetry may have drifted unseen after this many cycles without currents that could tell.
VERIFIED_CYCLES = 60


@dataclass(frozen=True)
class Evidence:
    """What the choice on every link rests on."""

    currents: CurrentDetector
    wiring: WiringDiagnosis
    quiet: Condition  # nothing is disturbed or tripping
    all_joined: Condition
    miswired: Condition  # at any end


class SourceChoice(State):
    """The three rules, for one link.

    1. Both deviations are computed all the time.
    2. The filter takes the currents' whenever it is valid, and the stamps' otherwise.
    3. The currents' is valid when they are large enough, and the stamps, corrected for asymmetry,
       put the clocks within half a cycle.

    A shunt current and a fault also look like a clock error. Every line has some shunt current,
    and most channels have no asymmetry, so the stamps get the benefit of the doubt: within its
    resolution, the currents' deviation only narrows the alignment bound. Beyond, it is taken as
    asymmetry, unless better currents have already agreed with the clocks as they are.
    """

    agreements = Word()
    repeats = Word()
    last_deviation = Word()
    within = Flag()  # the deviation is no more than its resolution
    unverified_cycles = Word()
    noise = Word()  # mean size of the currents' deviation

    def __init__(self, link: Link, end: End, evidence: Evidence) -> None:
        self._link, self._end, self._evidence = link, end, evidence

    @routine
    def choose(self) -> None:
        link, evidence = self._link, self._evidence
        loop, stamps, wiring = link.loop, link.stamps, evidence.wiring
        link.source = Source.HOLDOVER
        self.unverified_cycles = minimum(self.unverified_cycles + 1, VERIFIED_CYCLES)
        with If(self.unverified_cycles == VERIFIED_CYCLES):
            link.alignment.verified = False

        with If(~link.joined | (wiring.objects & ~evidence.miswired)):
            link.looks_due = LOOKS
        with Elif(evidence.currents.fresh | ~evidence.all_joined):
            link.looks_due = maximum(link.looks_due - 1, 0)
            with If(self._end.comparable & ~evidence.miswired & (wiring.finding == 0)):
                self._weigh()
            with Else():
                self.repeats = self.agreements = 0

        with If(link.source == Source.CURRENTS):
            self._follow_currents()
        with Elif(stamps.usable):
            link.source = Source.STAMPS
            loop.correct(stamps.deviation, stamps.memory)
            loop.vouch(stamps.bound)
        with Else():
            loop.coast()
        stamps.usable = False

    def _follow_currents(self) -> None:
        end, loop, stamps = self._end, self._link.loop, self._link.stamps
        self.noise += (abs(end.deviation) - self.noise) / 4
        memory, bound = let(CURRENTS_MEMORY), let(2 * self.noise + RESOLUTION)
        with If(end.resolution > 0):
            # Jitter may hide that the deviation is a shunt's, until the stamps take over again.
            # It must leave them no false drift, no wide bound, and no lock that they cannot hold.
            memory.set(maximum(memory, stamps.memory))
            bound.set(minimum(bound, maximum(stamps.bound, AGREEMENT)))
            bound.set(maximum(bound, stamps.bound * HOLDING_SHARE))
        loop.correct(end.deviation, memory)
        with If(loop.inputs >= memory):
            loop.inputs = LONGEST_MEMORY  # no amount of jittery stamps would do better
        loop.vouch(bound)

    @routine
    def _weigh(self) -> None:
        link, end, evidence = self._link, self._end, self._evidence
        alignment = link.alignment
        size, noise = let(abs(end.deviation)), let(2 * link.loop.bound + AGREEMENT)
        quiet = evidence.quiet

        self.agreements = where(size < noise, minimum(self.agreements + 1, 2), 0)
        with If((self.agreements == 2) & end.exact & quiet & self._may_follow()):
            link.source = Source.CURRENTS

        # The slew that follows a step counts as a disturbance, and need not hold up the next.
        refining = alignment.refining & (end.slew < SMALL_LEAD)
        change = abs(end.deviation - self.last_deviation)
        steady = (change < end.resolution * STEADY_SHARE + STEADY) & (quiet | refining)
        self.repeats = where(steady, minimum(self.repeats + 1, ADOPT_IN_SERVICE), 0)
        self.last_deviation = end.deviation

        # A drift creeps past the resolution. A fault comes as a step.
        excess = let(size - end.resolution - noise)
        with If(self.within & (excess > 0) & (self.repeats == ADOPT_IN_SERVICE)):
            alignment.verified = False
        self.within = excess <= 0
        leave_if(~evidence.currents.proves(end) | (self.repeats == 0) | (status.tripping != 0))
        self.unverified_cycles = 0
        self._judge(size, noise, excess)

    def _judge(self, size: Expr, noise: Expr, excess: Expr) -> None:
        """Let steady currents correct the alignment, or narrow its bound."""
        link, end, alignment = self._link, self._end, self._link.alignment
        discredited = alignment.adopted | (size < abs(link.standing) * MISCLOSURE_SHARES)
        as_good = let(end.resolution < alignment.resolution * AS_GOOD + noise) != 0
        disputes = let(~self.within | ((self.agreements == 0) & discredited)) != 0
        with If(disputes & self._prevails(excess, as_good)):
            self._adopt(size)
            leave()

        leave_if(~self.within | ~end.firm | (self.repeats < BELIEVE))
        self._evidence.wiring.proven = True
        shown = let(size + end.resolution + AGREEMENT)
        alignment.unseen = where(as_good, shown, minimum(shown, alignment.unseen))
        with If(~disputes & (end.slew < SMALL_LEAD)):
            alignment.resolution = minimum(alignment.resolution, end.resolution)
            alignment.verified = alignment.proven = True

    def _may_follow(self) -> Condition:
        """Whether the channel can have drifted as far as the currents would lead the clocks.

        A shunt current too small to notice at full load would otherwise lead them off as it fades.
        """
        link, end = self._link, self._end
        leash = link.alignment.drifted + AGREEMENT
        return (end.resolution == 0) | (abs(link.alignment.followed + end.deviation) < leash)

    def _prevails(self, excess: Expr, as_good: Condition) -> Condition:
        """Whether currents that dispute the alignment are to be believed over it.

        If they are further off than the bound allows, either it has lapsed or this is a fault.
        """
        alignment = self._link.alignment
        better = self._end.resolution < alignment.resolution * BETTER
        better &= self._end.firm | ~alignment.verified
        outside = excess > alignment.unseen
        lapsed = ~alignment.verified & within_max_asymmetry(excess)
        return (better & ~outside) | (lapsed & (as_good | outside))

    def _adopt(self, size: Expr) -> None:
        link, end, alignment = self._link, self._end, self._link.alignment
        with If(~link.aligned):
            link.looks_due = LOOKS
        patient = link.aligned & ~alignment.refining
        leave_if(self.repeats < where(patient, ADOPT_IN_SERVICE, ADOPT_UNLOCKED))
        self.repeats = 0
        link.shift(end.deviation)
        alignment.adopted = True
        # These currents stay the better evidence until they agree.
        alignment.resolution = maximum(alignment.resolution, end.resolution / BETTER**2)
        with If(end.firm):
            alignment.unseen = end.resolution + size / 4 + AGREEMENT
