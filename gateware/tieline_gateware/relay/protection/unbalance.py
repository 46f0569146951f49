"""The ground and negative-sequence elements, 87LG and 87LQ, for faults that load hides."""

from collections.abc import Callable, Sequence

from ...datapath import (
    REAL,
    Array,
    Condition,
    Elif,
    Else,
    Expr,
    Flag,
    If,
    Phasor,
    PickupTimer,
    State,
    Word,
    any_of,
    leave,
    let,
    maximum,
    minimum,
    routine,
    total,
    where,
)
from ...formats import SAMPLES_PER_CYCLE
from ...wire.registers import Element
from ..measure.meter import Meter
from ..measure.sequence import OnePhasor, Sequences
from ..state.clock import SampleClock
from ..state.rules import Rule
from ..state.view import settings
from .characteristic import CHARGING_MARGIN, Characteristic
from .phase import Phase
from .trip import ALL_POLES

#: Restraint, as a share of the largest phase current: what unequal CTs can leave in a sequence.
SLOPE = 0.1
#: The errors of two phases may add, so the square of their sum is this many times their squares'.
DOUBT_MARGIN = 2
#: Between the strikes of an arc, the ground element's timer runs down this much more slowly.
RUN_DOWN = 1 / 4

#: Restraint by each end's own negative sequence.
NEGATIVE_SLOPE = 0.5
#: A phase is faulted if its |ΣI|² is the first share of the worst phase's. Some phase must be under
#: the second, or misalignment may be what sets them apart.
FAULTED_SHARE, HEALTHY_SHARE = 0.5, 0.25


class Unbalance(State):
    """Load is balanced, so it restrains neither element.

        ground              |Σ3I0|² > Pg² + E² + L²               for the set delay
        negative sequence   |Σ3I2|² > 4P² + E² + L² + Σ|3I2|²/4   for 1¼ cycles

    E is for the errors of CTs and of compensation, and L is what misalignment can leave.
    They trip the phases with the largest differential.

    An offset or an external verdict holds the trip back, and lets the ground element's delay run.
    So a fault that follows either is not timed twice.
    """

    ground_ticks = Word()
    timed_phase = Word()
    poles_alike = Flag()  # by the breakers' contacts, no end has some poles open and some closed
    #: A balanced change shows as negative sequence until it has filled the window.
    negative = PickupTimer(cycles=1.25)
    worst = Word(REAL)  # of the phases' |ΣI|²
    errors = Word(REAL)  # the restraint that both elements have
    doubt = Word(REAL)  # the square of what the CTs' offsets may have left in either sum
    picked_up = Word()  # a set of phases
    tripping = Word()
    element = Word()

    def __init__(
        self,
        clock: SampleClock,
        meter: Meter,
        phases: Sequence[Phase],
        ends: int,
        characteristic: Characteristic,
        leakage: Callable[[Sequence[Phasor]], Expr],
    ) -> None:
        self._clock, self._phases, self._characteristic = clock, phases, characteristic
        self._meter, self._leakage = meter, leakage
        self._currents = Array(OnePhasor, ends)  # each end's, of the sequence at hand
        self._sequences = Sequences(settings.chose("phase_rotation", "acb"))

    @routine
    def evaluate(self, elapsed: Expr, blocked: Expr) -> None:
        """On the phase element's last window, which came `elapsed` samples after the one before."""
        self.tripping = self.picked_up = 0
        with If((blocked != 0) | ~settings.ground_enabled):
            self.ground_ticks = 0
            self.negative.reset()
            leave()
        self.worst = maximum(*(phase.operate for phase in self._phases))
        a, b, c = (phase.voltage for phase in self._meter.phases)
        miscompensated = ((a + b + c) * let(settings.charging_pu * CHARGING_MARGIN)).kept()
        largest = maximum(*(phase.largest for phase in self._phases))
        self.errors = largest * SLOPE**2 + miscompensated.squared()
        doubts = (minimum(p.operate, maximum(p.doubt, p.recent_doubt)) for p in self._phases)
        self.doubt = where(Rule.SEQUENCE_DOUBT.applies, total(doubts) * DOUBT_MARGIN, 0)
        self._ground(elapsed)
        self._negative_sequence(elapsed)
        for phase in self._phases:
            with If(Rule.SEQUENCE_EXTERNAL.applies & phase.detector.external):
                self.tripping = 0
            # A phase that is open at every end rings, and its compensation is all that shows.
            with If(Rule.DEAD_PHASE.applies & (phase.largest < self._characteristic.dead)):
                self.tripping &= ALL_POLES - phase.bit

    def _ground(self, elapsed: Expr) -> None:
        for index, current in enumerate(self._currents):
            ia, ib, ic = (phase.ends[index].current for phase in self._phases)
            current.value = ia + ib + ic
        charging_pu = let(0, REAL)
        with If(self._pole_may_be_open & ~self.poles_alike):
            charging_pu.set(self._characteristic.charging_pu * CHARGING_MARGIN)
        pickup = let(maximum(settings.ground_pickup_pu, charging_pu).squared())
        with If(any_of(phase.may_ring for phase in self._phases)):
            pickup.set(maximum(pickup, self._characteristic.inrush))

        ticks = let((self._clock.period / SAMPLES_PER_CYCLE).converted(0) * elapsed)
        excess = self._excess(pickup, charging_pu)
        with If(excess > 0):
            self.picked_up = self._grounded_phase()
            with If(self.ground_ticks < settings.ground_delay_ticks):
                self.ground_ticks += ticks
                self.timed_phase = self.picked_up
            with Elif(self.picked_up == self.timed_phase):
                with If(excess > self.doubt):
                    self.tripping, self.element = self.picked_up, Element.GROUND
            with Else():  # as when the fault's phase has been opened
                self.ground_ticks = 0
        with Else():
            self.ground_ticks = maximum(self.ground_ticks - (ticks * RUN_DOWN).converted(0), 0)

    def _grounded_phase(self) -> Expr:
        """That with the largest differential.

        What a shunt or misalignment leaves in every phase is positive sequence. Where it may be the
        larger part, it is taken out first.
        """
        phases, sequences = self._phases, self._sequences
        sizes = [let(phase.operate) for phase in phases]
        leakage = self._leakage(
            [end.current for end in phases[0].ends[: len(list(self._currents))]]
        )
        with If(self.worst < self._characteristic.pickup + leakage.squared()):
            sequences.of([phase.differential for phase in phases])
            for size, phase, balanced in zip(sizes, phases, sequences.balanced(), strict=True):
                size.set((phase.differential - balanced).squared())
        (a, b, _), largest = sizes, let(maximum(*sizes))
        return where(a == largest, phases[0].bit, where(b == largest, phases[1].bit, phases[2].bit))

    @property
    def _pole_may_be_open(self) -> Condition:
        """The live phases' charging currents then no longer cancel."""

        def least(index: int) -> Expr:
            return minimum(*(phase.ends[index].squared for phase in self._phases))

        dead = self._characteristic.dead
        is_open = minimum(least(0), least(1)) < dead
        if len(list(self._currents)) == 3:
            is_open |= (settings.terminals == 3) & (least(2) < dead)
        return is_open

    @routine
    def _negative_sequence(self, elapsed: Expr) -> None:
        pickup = self._characteristic.pickup
        best = minimum(*(phase.operate for phase in self._phases))
        with If((self.worst < pickup) | (best > self.worst * HEALTHY_SHARE)):
            self.negative.reset()
            leave()
        for index, current in enumerate(self._currents):
            self._sequences.of([phase.ends[index].current for phase in self._phases])
            current.value = self._sequences.negative * 3
        own = total((current.value * NEGATIVE_SLOPE).squared() for current in self._currents)
        excess = self._excess(own + pickup + pickup + self.doubt, let(0, REAL))
        self.negative.update(excess > 0, samples=elapsed)
        with If(excess > 0):
            faulted, least = let(0), let(maximum(self.worst * FAULTED_SHARE, pickup))
            for phase in self._phases:
                with If(phase.operate >= least):
                    faulted.set(faulted | phase.bit)
            self.picked_up |= faulted
            clean = ~any_of(phase.distorted for phase in self._phases)
            with If(clean & self.negative.expired):
                self.tripping, self.element = faulted, Element.NEGATIVE_SEQUENCE

    @routine
    def _excess(self, restraint: Expr, standing_pu: Expr) -> Expr:
        """By how much the square of the currents' sum exceeds all that restrains it.

        The leakage may be in phase with a current that is known to stand in the sum.
        """
        first, *others = currents = [current.value for current in self._currents]
        excess = let(sum(others, first).kept().squared() - restraint - self.errors)
        with If(excess > 0):
            leakage = self._leakage(currents)
            excess.set(excess - leakage * (leakage + standing_pu + standing_pu))
        return excess
