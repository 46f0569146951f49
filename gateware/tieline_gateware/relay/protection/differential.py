"""The three phase elements, 87LP: from a window of every end's phasors to the phases that trip."""

from collections.abc import Sequence

from ...datapath import (
    REAL,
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
from ...formats import MILLISECOND, PHASES, SAMPLES_PER_CYCLE
from ...wire.frames import SYNC_VERSION
from ..measure.meter import Meter
from ..peers.link import Link
from ..state.clock import SAMPLES_PER_BEAT
from ..state.history import Entry, History
from ..state.rules import Rule
from ..state.view import settings, status
from .characteristic import Characteristic
from .open_ct import recognise_open_cts
from .phase import Phase

#: Evaluations in a row that a trip needs. One frame alone can trip only a terminal that sees a
#: disturbance of its own. In doubt, they must outlast the swing of a saturated CT's phasor.
WHEN_DISTURBED, WHEN_UNDISTURBED, WHEN_IN_DOUBT = 2, 4, 6
#: An evaluation on a slow link counts as so many, since it comes up to seven beats after the last.
SLOW_WEIGHT = 3
#: With a wider alignment bound, one end may see an onset a whole frame before another does.
SKEWED = MILLISECOND
#: Changes are summed over about the time that a fault takes to fill the window.
INFEED_SAMPLES = 3 * SAMPLES_PER_CYCLE // 4
#: Their sum counts from this share of the restraint, for each sample between frames.
LEAST_INFEED_SHARE = 0.001


class Differential(State):
    """Evaluates each phase on the newest window that every end has measured."""

    evaluated = Word()  # the count of the last window
    elapsed = Word()  # samples from the one before
    skewed = Flag()
    trusted = Flag()  # no end has a wiring or ADC alarm, or other settings
    collapsed = Flag()
    unbalance_blocked = Flag()  # until those elements have seen it
    # Sets of phases:
    picked_up = Word()
    operating = Word()  # which should trip, if the clocks are aligned
    doubtful = Word()  # of those, where a CT may be saturated and the ends skewed
    certain = Word()  # and where every end feeds in, which no skew within a beat can feign
    external = Word()  # for the peers

    def __init__(
        self, history: History, meter: Meter, links: Sequence[Link], slow: Condition
    ) -> None:
        self._history, self._meter, self._links, self._slow = history, meter, links, slow
        self._ends = 1 + len(links)
        self.phases = Array(Phase, 3)
        self.characteristic = Characteristic()

    def start(self) -> None:
        for index, phase in enumerate(self.phases):
            phase.bit = 1 << index

    @routine
    def evaluate(self) -> None:
        history, count, limits = self._history, self._ends, self.characteristic
        elapsed = let(minimum(abs(history.matched - self.evaluated), SAMPLES_PER_CYCLE))
        self.elapsed, self.evaluated = elapsed, history.matched
        self.operating = self.doubtful = self.certain = self.picked_up = 0
        self.collapsed = False
        self._gather(0, history.own[history.matched])
        self._gather(1, history.peers[0][history.matched])
        if count == 3:
            with If(settings.terminals == 3):
                self._gather(2, history.peers[1][history.matched])

        kept = let(maximum(1 - (elapsed / INFEED_SAMPLES).converted(REAL), 0))
        least_share = let(elapsed * LEAST_INFEED_SHARE, REAL)
        weight = let(where(self._slow, SLOW_WEIGHT, 1))
        sharp = let((elapsed == SAMPLES_PER_BEAT) & ~self.skewed) != 0
        blind = let(Rule.BLIND.applies & (~status.armed | (elapsed == SAMPLES_PER_CYCLE))) != 0
        older = let(any_of(link.peer.version == SYNC_VERSION for link in self._links)) != 0
        with for_each(self.phases) as phase:
            phase.take_doubt(count, older)
            phase.measure(count)
            phase.slopes = limits.restraint([end.squared for end in phase.ends[:count]])
            phase.follow_infeed(count, kept, least_share)
            with If(blind):
                phase.assume_the_worst(count)
            phase.detector.step(phase, phase.slopes, elapsed, sharp, self.skewed)
            with If(status.armed):
                phase.open_ct.step(phase, count, self.collapsed, elapsed, limits)
            phase.restraint = phase.restraint_for(limits)
            self._decide(phase, weight)

    @routine
    def review(self) -> None:
        """The part of an evaluation that can wait for a sample with no new window."""
        with If(self.trusted):
            told = self.collapsed & ~status.armed
            recognise_open_cts(self.phases, self._ends, told, self.characteristic)
        heard = self._links[0].external
        for link in self._links[1:]:
            heard |= where(link.supervisor.up, link.external, 0)
        self.external = 0
        with for_each(self.phases) as phase:
            with If(heard & phase.bit != 0):
                phase.detector.hear_external()
            with If(phase.detector.finds_external):
                self.external |= phase.bit

    @routine
    def beat(self) -> None:
        """Keep what outlasts an evaluation."""
        self.skewed = status.alignment_bound_ticks > SKEWED
        self._meter.ct_open = False
        with for_each(self.phases) as phase:
            phase.remember(self._ends)
            phase.inrush.update(phase.largest < self.characteristic.dead, samples=SAMPLES_PER_BEAT)
            phase.open_ct.beat(phase, self._ends, self.characteristic)
            with If(phase.open_ct.is_open):
                self._meter.ct_open = True
        for name, phase in zip(PHASES, self.phases, strict=True):
            setattr(status, f"operate_{name}", phase.operate)
            setattr(status, f"restraint_{name}", phase.restraint)

    def _gather(self, end: int, entry: Entry) -> None:
        for phase, phasor in zip(self.phases, entry.phasors, strict=True):
            phase.ends[end].packed = phasor.value
        with If(entry.collapsed):
            self.collapsed = True

    def _decide(self, phase: Phase, weight: Expr) -> None:
        detector, operations = phase.detector, let(phase.operations)
        phase.operations = 0
        with If(phase.open_ct.acts):
            self.unbalance_blocked = True
            leave_if(~settings.chose("ct_open_action", "restrain"))
        leave_if((phase.operate <= phase.restraint) | ~status.armed)
        self.unbalance_blocked = True
        self.picked_up |= phase.bit
        explained = phase.saturation_explains(self._ends, self.skewed)
        with If(explained & phase.may_saturate):
            with If(Rule.EXTERNAL_BY_DIRECTION.applies & (phase.distortion.expired | ~self.skewed)):
                detector.find_external()
            leave()

        needed = let(WHEN_UNDISTURBED)
        in_doubt = let(explained | detector.external & ~phase.is_fed) != 0
        with If(Rule.SKEWED_SATURATION.applies & in_doubt & self.skewed):
            self.doubtful |= phase.bit
        with If(Rule.DOUBTFUL_DELAY.applies & in_doubt & phase.distorted):
            needed.set(WHEN_IN_DOUBT)
        with Elif(self._meter.disturbed):
            needed.set(WHEN_DISTURBED)
            # On a fast link, either of these has taken two frames already.
            with If(detector.internal | phase.is_fed & ~detector.external):
                needed.set(1)
        phase.operations = minimum(operations + weight, WHEN_IN_DOUBT)
        with If(phase.operations >= needed):
            self.operating |= phase.bit
            with If((phase.is_fed | phase.is_understated) & ~self.skewed):
                self.certain |= phase.bit
