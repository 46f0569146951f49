"""Choosing the loop filter's one phase input."""

import math
from dataclasses import dataclass

from ...datapath import (
    REAL,
    Condition,
    Elif,
    Else,
    Expr,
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
from ...formats import MICROSECOND, TICK_HZ
from ...wire.registers import Source
from ..measure.meter import Meter
from ..peers.link import Link
from ..peers.loop_filter import LONGEST_MEMORY
from ..peers.stamps import RESOLUTION
from ..state.clock import SampleClock
from ..state.view import settings, status
from .currents import CurrentDetector, End
from .wiring import WiringDiagnosis, within_max_asymmetry

#: Cycles that the loop filter averages the currents over.
CURRENTS_MEMORY = 48
#: The currents agree with the corrected stamps within this, plus twice the error bound.
AGREEMENT = 8 * MICROSECOND
#: The charging current may be this many times its setting.
CHARGING_MARGIN = 1.1
#: A disagreement is the same as the last cycle's within this.
STEADY = 20 * MICROSECOND
#: Cycles that a steady disagreement must last to be taken as asymmetry. At start-up that is just
#: long enough to hear of a wiring alarm first.
ADOPT_AT_START = 4
ADOPT_IN_SERVICE = 8
#: Cycles of currents that say nothing, before a lock may rest on the stamps alone.
LOOKS = 2
#: The asymmetry may have drifted unseen after this many cycles without comparable currents.
VERIFIED_CYCLES = 60


@dataclass(frozen=True)
class Evidence:
    """What the choice on every link rests on."""

    clock: SampleClock
    meter: Meter
    currents: CurrentDetector
    wiring: WiringDiagnosis
    all_joined: Condition
    miswired: Condition  # at any end
    compensated: Condition  # for charging current, at every end


class SourceChoice(State):
    """The three rules, for one link.

    1. Both deviations are computed all the time.
    2. The filter takes the currents' whenever it is valid, and the stamps' otherwise.
    3. The currents' is valid when they are large enough, and the stamps, corrected for asymmetry,
       put the clocks within half a cycle.

    A fault also looks like a clock error, so the currents must be undisturbed and agree with the
    stamps. A steady disagreement is taken as asymmetry only while something can explain it:
    start-up, a route switch, or a spell without load.
    """

    agreements = Word()
    repeats = Word()
    last_deviation = Word()
    unverified_cycles = Word()
    noise = Word()  # mean size of the currents' deviation

    def __init__(self, link: Link, end: End, evidence: Evidence) -> None:
        self._link, self._end, self._evidence = link, end, evidence

    @routine
    def choose(self) -> None:
        link, evidence = self._link, self._evidence
        loop, stamps, currents = link.loop, link.stamps, evidence.currents
        link.source = Source.HOLDOVER
        self.unverified_cycles = minimum(self.unverified_cycles + 1, VERIFIED_CYCLES)
        with If(stamps.relearning | ~link.joined | (self.unverified_cycles == VERIFIED_CYCLES)):
            link.verified = False

        with If(~link.joined):
            link.looks_due = LOOKS
        with Elif(currents.comparable & ~evidence.miswired):
            self._weigh()
        with Elif(currents.fresh | ~evidence.all_joined):
            link.looks_due = maximum(link.looks_due - 1, 0)
            self.repeats = self.agreements = 0

        with If(link.source == Source.CURRENTS):
            loop.correct(self._end.deviation, let(CURRENTS_MEMORY))
            with If(loop.inputs >= CURRENTS_MEMORY):
                loop.inputs = LONGEST_MEMORY  # no amount of jittery stamps would do better
            self.noise += (abs(self._end.deviation) - self.noise) / 4
            loop.vouch(2 * self.noise + RESOLUTION)
        with Elif(stamps.usable):
            link.source = Source.STAMPS
            loop.correct(stamps.deviation, stamps.memory)
            loop.vouch(stamps.bound)
        with Else():
            loop.coast()
        stamps.usable = False

    @routine
    def _weigh(self) -> None:
        link, evidence, deviation = self._link, self._evidence, self._end.deviation
        disturbed = evidence.meter.disturbed | (status.tripping != 0)
        steady = (abs(deviation - self.last_deviation) < STEADY) & ~disturbed
        self.repeats = where(steady, minimum(self.repeats + 1, ADOPT_IN_SERVICE), 0)
        self.last_deviation = deviation
        self.unverified_cycles = 0

        charging = let(where(evidence.compensated, 0, settings.charging_pu))
        unbiased = charging + settings.ct_phase_error_deg == 0
        with If(self._agrees(deviation, charging)):
            self.agreements = minimum(self.agreements + 1, 2)
            leave_if((self.agreements < 2) | ~evidence.currents.exact)
            link.verified = True
            link.looks_due = 0
            with If(unbiased & ~disturbed):
                link.source = Source.CURRENTS
            leave()

        # A drift that creeps past what is allowed for is the channel's. A fault comes as a step.
        with If(~unbiased & (self.agreements != 0) & (self.repeats == ADOPT_IN_SERVICE)):
            link.verified = False
        self.agreements = 0
        leave_if(link.verified)
        explicable = within_max_asymmetry(deviation)
        with If(evidence.wiring.commissioned):
            leave_if(~explicable | (self.repeats < 2))
            link.looks_due = LOOKS
            leave_if(self.repeats < ADOPT_IN_SERVICE)
        with Else():
            link.looks_due = LOOKS
            leave_if((evidence.wiring.finding != 0) | ~explicable | (self.repeats < ADOPT_AT_START))
        link.shift(deviation)
        self.repeats = 0

    def _agrees(self, deviation: Expr, charging_pu: Expr) -> Condition:
        """Whether the currents agree with the corrected stamps, as nearly as they can.

        The CTs turn them by up to their phase error, and charging current by up to Ic / |I|
        radians. Where either must be allowed for, the stamps are the better source.
        """
        evidence = self._evidence
        excess = abs(deviation) - 2 * self._link.loop.bound - AGREEMENT
        degrees = let(excess * (360 / TICK_HZ), REAL) * evidence.clock.hz
        beyond_cts = let(degrees - settings.ct_phase_error_deg)
        allowed = charging_pu * (CHARGING_MARGIN * math.degrees(1))
        return (beyond_cts <= 0) | (
            beyond_cts.squared() * evidence.currents.local.squared < allowed.squared()
        )
