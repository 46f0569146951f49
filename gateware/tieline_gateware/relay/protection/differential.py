"""The line differential element."""

from ...datapath import (
    Array,
    Condition,
    Elif,
    Expr,
    Flag,
    If,
    Phasor,
    State,
    Word,
    for_each,
    leave_if,
    let,
    maximum,
    minimum,
    routine,
    total,
    where,
)
from ...formats import PHASES, SAMPLES_PER_CYCLE
from ..measure.meter import Meter
from ..state.clock import SampleClock
from ..state.history import Entry, History
from ..state.phasor_word import unpack_phasor
from ..state.view import settings, status
from .characteristic import Characteristic
from .ground import GroundElement
from .open_ct import watch_for_open_ct
from .phase import Phase
from .saturated_infeed import eased_restraint, watch_for_saturated_infeed
from .saturation import classify, may_be_clearing, saturation_explains

#: Evaluations in a row that a trip needs, on fast links and on slow ones. One frame alone can trip
#: only a terminal that sees a disturbance of its own.
WHEN_DISTURBED = 2, 1
WHEN_UNDISTURBED = 4, 2
AFTER_EXTERNAL_FAULT = 6, 2
WHEN_CLEARING = 2


class Differential(State):
    """Evaluates each phase on the newest window that every end has measured."""

    evaluated = Word()  # the count of the last window
    elapsed = Word()  # samples from the one before
    collapsed = Flag()
    operating = Word()  # a set of phases
    ground_blocked = Flag()
    ct_open = Flag()

    def __init__(self, clock: SampleClock, history: History, meter: Meter, slow: Condition) -> None:
        self._clock, self._history, self._meter, self._slow = clock, history, meter, slow
        self._ends = 1 + len(history.peers)
        self._phases = Array(Phase, 3)
        self.ground = GroundElement()
        self.characteristic = Characteristic()

    def start(self) -> None:
        for index, phase in enumerate(self._phases):
            phase.bit = 1 << index

    @routine
    def evaluate(self) -> None:
        """Set `operating` to the phases that should trip, if the clocks are aligned."""
        history = self._history
        self.elapsed = minimum(abs(history.matched - self.evaluated), SAMPLES_PER_CYCLE)
        self.evaluated = history.matched
        self.operating = self.collapsed = self.ground_blocked = self.ct_open = False
        self._gather(0, history.own[history.matched])
        self._gather(1, history.peers[0][history.matched])
        if self._ends == 3:
            with If(settings.terminals == 3):
                self._gather(2, history.peers[1][history.matched])

        with for_each(self._phases) as phase:
            self._measure(phase)
            classify(phase, self.elapsed)
            with If(status.armed):
                watch_for_open_ct(phase, self.collapsed, self.elapsed)
            self._decide(phase)

        blocked = self.ground_blocked | ~status.armed
        self.ground.evaluate(self._phases, self._clock.sampled_at, blocked)
        for name, phase in zip(PHASES, self._phases, strict=True):
            setattr(status, f"operate_{name}", phase.operate)
            setattr(status, f"restraint_{name}", phase.restraint)

    @property
    def residuals(self) -> list[Phasor]:
        """Each end's 3·I0, at the last evaluation."""
        a, b, c = (phase.ends[: self._ends] for phase in self._phases)
        return [x.current + y.current + z.current for x, y, z in zip(a, b, c, strict=True)]

    @routine
    def review(self) -> None:
        """The part of the work that can wait for a sample with time to spare."""
        with for_each(self._phases) as phase:
            watch_for_saturated_infeed(
                phase, phase.ends[: self._ends], self.evaluated, self.characteristic.pickup
            )

    def _gather(self, end: int, entry: Entry) -> None:
        for phase, phasor in zip(self._phases, entry.phasors, strict=True):
            phase.ends[end].packed = phasor.value
        with If(entry.collapsed):
            self.collapsed = True

    def _measure(self, phase: Phase) -> None:
        ends, changes = phase.ends[: self._ends], []
        for end in ends:
            current = unpack_phasor(end.packed).kept()
            changes.append(let((current - end.current).squared()))
            end.current = current
            end.squared = current.squared()
        differential = sum((end.current for end in ends[1:]), ends[0].current).kept()
        phase.change = total(changes)
        phase.differential_change = (differential - phase.differential).squared()
        phase.differential = differential
        phase.operate = differential.squared()
        phase.largest = maximum(*(end.squared for end in ends))
        phase.restraint = self.characteristic.restraint([end.squared for end in ends])

    def _decide(self, phase: Phase) -> None:
        def evaluations(fast_and_slow: tuple[int, int]) -> Expr:
            return where(self._slow, *reversed(fast_and_slow))

        with If(phase.ct_open):
            self.ct_open = True
        ct_blocks = (phase.open_samples != 0) & settings.chose("ct_open_action", "block")
        with If(ct_blocks | (phase.external_samples != 0)):
            self.ground_blocked = True
        with If(phase.infeed_saturated):
            phase.restraint = eased_restraint(phase, self.characteristic.pickup)
        operations = let(phase.operations)
        phase.operations = 0
        leave_if((phase.operate <= phase.restraint) | ct_blocks | ~status.armed)
        self.ground_blocked = True
        leave_if(saturation_explains(phase, phase.ends[: self._ends]))

        needed = let(evaluations(WHEN_UNDISTURBED))
        with If(phase.external_samples != 0):
            needed.set(evaluations(AFTER_EXTERNAL_FAULT))
        with Elif(self._meter.disturbed | phase.infeed_saturated):
            # An internal verdict has taken two frames already.
            needed.set(where(phase.internal_samples != 0, 1, evaluations(WHEN_DISTURBED)))
            with If(may_be_clearing(phase)):
                needed.set(WHEN_CLEARING)
        phase.operations = minimum(operations + 1, max(AFTER_EXTERNAL_FAULT))
        with If(phase.operations >= needed):
            self.operating |= phase.bit
