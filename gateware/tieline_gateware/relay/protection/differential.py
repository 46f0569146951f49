"""The line differential element."""

from ...datapath import (
    Array,
    Condition,
    Elif,
    Expr,
    Flag,
    If,
    State,
    Word,
    any_of,
    for_each,
    leave,
    leave_if,
    let,
    maximum,
    minimum,
    routine,
    where,
)
from ...formats import MICROSECOND, MILLISECOND, PHASES, SAMPLES_PER_CYCLE
from ..measure.meter import Meter
from ..state.clock import SAMPLES_PER_BEAT
from ..state.history import Entry, History
from ..state.phasor_word import is_distorted, unpack_phasor
from ..state.view import settings, status
from .characteristic import Characteristic
from .open_ct import MAX_LOAD_PU, follow_load, watch_for_open_ct
from .phase import INRUSH_SAMPLES, Phase
from .saturation import (
    VERDICT_SAMPLES,
    Pace,
    adapt_restraint,
    assume_offset,
    follow_changes,
    follow_size,
    judge_distortion,
    judge_onset,
    judge_opposition,
    note_saturation,
    run_secure_mode,
    saturation_explains,
)

#: Evaluations in a row that a trip needs. One of a slow link counts as SLOW_WEIGHT. One frame alone
#: can trip only a terminal that sees a disturbance of its own.
WHEN_DISTURBED, WHEN_UNDISTURBED, AFTER_EXTERNAL_FAULT = 2, 4, 6
SLOW_WEIGHT = 3
#: From this bound on, one end may see an onset for two frames before another does.
SKEWED = 550 * MICROSECOND
#: From this one, their angles and sizes are in doubt too.
FAR_APART = MILLISECOND


class Differential(State):
    """Evaluates each phase on the newest window that every end has measured."""

    evaluated = Word()  # the count of the last window
    elapsed = Word()  # samples from the one before
    skewed = Flag()
    far_apart = Flag()
    collapsed = Flag()
    operating = Word()  # a set of phases
    doubtful = Word()  # those of them that follow an external fault, where ends may be far apart
    beyond_doubt = Word()  # those of them that no misalignment within a beat could have caused
    picked_up = Word()
    unbalance_blocked = Flag()  # until those elements have seen it
    ct_open = Flag()

    def __init__(self, history: History, meter: Meter, slow: Condition) -> None:
        self._history, self._meter, self._slow = history, meter, slow
        self._ends = 1 + len(history.peers)
        self.phases = Array(Phase, 3)
        self.characteristic = Characteristic()

    def start(self) -> None:
        for index, phase in enumerate(self.phases):
            phase.bit = 1 << index

    @routine
    def evaluate(self) -> None:
        """Set `operating` to the phases that should trip, if the clocks are aligned."""
        history = self._history
        self.elapsed = minimum(abs(history.matched - self.evaluated), SAMPLES_PER_CYCLE)
        self.evaluated = history.matched
        self.operating = self.doubtful = self.beyond_doubt = self.picked_up = 0
        self.collapsed = self.ct_open = False
        self._gather(0, history.own[history.matched])
        self._gather(1, history.peers[0][history.matched])
        if self._ends == 3:
            with If(settings.terminals == 3):
                self._gather(2, history.peers[1][history.matched])

        pace, weight = Pace.of(self.elapsed), let(where(self._slow, SLOW_WEIGHT, 1))
        with for_each(self.phases) as phase:
            self._measure(phase, pace)
            judge_onset(phase, self.elapsed, self.far_apart)
            ends = phase.ends[: self._ends]
            with If(status.armed):
                watch_for_open_ct(phase, ends, self.collapsed, self.elapsed, self.characteristic)
            longer = minimum(phase.distorted_samples + self.elapsed, VERDICT_SAMPLES)
            phase.distorted_samples = where(phase.distorted, longer, -self.elapsed)
            self._decide(phase, weight)
        self.doubtful = where(self.far_apart, self.doubtful, 0)

        for name, phase in zip(PHASES, self.phases, strict=True):
            setattr(status, f"operate_{name}", phase.operate)
            setattr(status, f"restraint_{name}", phase.restraint)

    @routine
    def reconsider(self) -> None:
        """The part of an evaluation that can wait for a sample with no new window."""
        with for_each(self.phases) as phase:
            judge_distortion(
                phase, phase.ends[: self._ends], self.characteristic.pickup, self.far_apart
            )

    @routine
    def beat(self) -> None:
        """Keep what outlasts an evaluation."""
        self.skewed = status.alignment_bound_ticks > SKEWED
        self.far_apart = status.alignment_bound_ticks > FAR_APART
        for phase, own in zip(self.phases, self._meter.phases, strict=True):
            phase.offset = own.offset
        with for_each(self.phases) as phase:
            follow_load(phase, phase.ends[: self._ends])
            follow_size(phase)
            judge_opposition(phase, self.skewed)
            run_secure_mode(phase, self._meter.disturbed & status.armed)
            if self._ends == 3:
                assume_offset(phase, status.armed)
            shorter = maximum(phase.inrush_samples - SAMPLES_PER_BEAT, 0)
            dead = phase.largest < self.characteristic.dead
            phase.inrush_samples = where(dead, INRUSH_SAMPLES, shorter)

    def _gather(self, end: int, entry: Entry) -> None:
        for phase, phasor in zip(self.phases, entry.phasors, strict=True):
            phase.ends[end].packed = phasor.value
        with If(entry.collapsed):
            self.collapsed = True

    def _measure(self, phase: Phase, pace: Pace) -> None:
        ends, changes = phase.ends[: self._ends], []
        for end in ends:
            current = unpack_phasor(end.packed).kept()
            changes.append((current - end.current).kept())
            end.current = current
            end.squared = current.squared()
        phase.differential = sum((end.current for end in ends[1:]), ends[0].current)
        phase.operate = phase.differential.squared()
        phase.distorted = any_of(is_distorted(end.packed) for end in ends)
        phase.largest = maximum(*(end.squared for end in ends))
        phase.restraint = self.characteristic.restraint([end.squared for end in ends])
        follow_changes(phase, ends, changes, pace)

    def _decide(self, phase: Phase, weight: Expr) -> None:
        with If(phase.ct_open):
            self.ct_open = True
        with If(phase.external_samples != 0):
            self.unbalance_blocked = True
        adapt_restraint(phase, self.characteristic.pickup)
        with If(phase.may_ring):
            phase.restraint = maximum(phase.restraint, self.characteristic.inrush)
        operations = let(phase.operations)
        phase.operations = 0
        with If((phase.open_samples != 0) & ~settings.chose("ct_open_action", "trip")):
            self.unbalance_blocked = True
            leave_if(~settings.chose("ct_open_action", "restrain"))
            phase.restraint = maximum(phase.restraint, MAX_LOAD_PU**2)
        leave_if((phase.operate <= phase.restraint) | ~status.armed)
        self.unbalance_blocked = True
        self.picked_up |= phase.bit
        with If(saturation_explains(phase, phase.ends[: self._ends], self.far_apart)):
            note_saturation(phase)
            leave()

        needed = let(WHEN_UNDISTURBED)
        with If((phase.external_samples != 0) & ~phase.is_fed):
            needed.set(AFTER_EXTERNAL_FAULT)
            self.doubtful |= phase.bit
        with Elif(self._meter.disturbed | phase.infeed_saturated):
            needed.set(WHEN_DISTURBED)
            passed_through = phase.external_samples | phase.opposed_samples != 0
            # On a fast link, either verdict has taken two frames already.
            with If((phase.internal_samples != 0) | (phase.is_fed & ~passed_through)):
                needed.set(1)
            with Elif(passed_through & ~phase.is_fed & ~phase.infeed_saturated):
                needed.set(weight + 1)
                self.doubtful |= phase.bit
        phase.operations = minimum(operations + weight, AFTER_EXTERNAL_FAULT)
        with If(phase.operations >= needed):
            self.operating |= phase.bit
            with If(phase.infeed_saturated & ~self.far_apart):
                self.beyond_doubt |= phase.bit
