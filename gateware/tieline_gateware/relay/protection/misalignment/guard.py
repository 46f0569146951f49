"""Which phases are tried, and when."""

from collections.abc import Callable, Sequence
from functools import partial

from ....datapath import (
    FRACTION,
    REAL,
    Condition,
    Expr,
    If,
    Phasor,
    State,
    Word,
    all_of,
    leave,
    let,
    maximum,
    minimum,
    repeat,
    routine,
    sine,
    total,
    where,
)
from ....formats import MICROSECOND, MILLISECOND, SAMPLES_PER_CYCLE
from ...measure.magnitude import magnitude
from ...peers.link import Link
from ...state.clock import BEATS_PER_CYCLE, SAMPLES_PER_BEAT, SampleClock
from ...state.history import History
from ...state.rules import Rule
from ...state.view import settings, status
from ..characteristic import Characteristic
from .shadows import Shadows
from .slide import Slide
from .suspect import Suspect

#: The slopes alone cover a bound up to this, which is 3° or so.
COVERED = 125 * MICROSECOND
#: A sample has time to slide so many phases, as far as so many beats. The last is half a cycle.
SLIDES = (3, 1), (2, 3), (1, BEATS_PER_CYCLE // 2)
#: Three ends' changes are taken over about three cycles: so many slow frames, or so many samples.
CHANGE_FRAMES, CHANGE_SAMPLES = 7, 3 * SAMPLES_PER_CYCLE
#: The clocks must have been still for this long.
STILL_SAMPLES = 6 * SAMPLES_PER_CYCLE

_HALF_A_SLOW_CYCLE = 14 * MILLISECOND


class Guard(State):
    """Holds back the phases that operate, until a sample with time to spare has tried them."""

    suspects = Word()  # a set of phases
    faulted = Word()
    elapsed = Word()  # samples between the last two evaluations
    still_samples = Word()
    widest = Word(REAL)  # the most that two ends may be apart, in turns

    def __init__(
        self,
        clock: SampleClock,
        history: History,
        links: Sequence[Link],
        characteristic: Characteristic,
        slow: Condition,
    ) -> None:
        self._clock, self._links, self._slow = clock, links, slow
        self._suspect = Suspect(clock)
        self._slide = Slide(self._suspect, history, characteristic)
        self._shadows = Shadows(self._suspect, history, characteristic) if links[1:] else None

    def hold(self, phases: Expr, doubtful: Expr, window: Expr, elapsed: Expr) -> Expr:
        """Take an evaluation's phases. Returns those that may trip at once."""
        self._suspect.window, self._suspect.doubtful = window, doubtful
        uncovered = self._links[0].alignment_bound > COVERED
        for second in self._links[1:]:
            uncovered |= (settings.terminals == 3) & (second.alignment_bound > COVERED)
            self.elapsed = elapsed
            longer = minimum(self.still_samples + elapsed, STILL_SAMPLES)
            self.still_samples = where(status.locked, longer, 0)
        self.suspects = where(uncovered & Rule.MISALIGNMENT.applies, phases, 0)
        return phases - self.suspects

    @routine
    def try_suspects(self) -> None:
        """Set `faulted` to those that no alignment explains, of as many as there is time for."""
        self._measure()
        self.faulted = 0
        suspect = self._suspect
        if self._shadows:
            with If(settings.terminals == 3):
                earlier = let(suspect.window - where(self._slow, self.elapsed, suspect.reach))
                span = where(self._slow, self.elapsed * CHANGE_FRAMES, CHANGE_SAMPLES)
                since = let(where(self.still_samples == STILL_SAMPLES, span, 0))
                self._try(partial(self._shadows.is_fault, earlier, since))
                leave()
        for phases, beats in SLIDES:
            with If(suspect.reach <= beats * SAMPLES_PER_BEAT):
                with repeat(phases):
                    self._try(partial(self._slide.is_fault, beats))
                leave()

    def leakage(self, currents: Sequence[Phasor]) -> Expr:
        """The most that misalignment can leave in the sum of a steady through-current."""
        self._measure()
        sizes = [magnitude(current) for current in currents]
        leak = let((total(sizes) - maximum(*sizes)) * _chord(self.widest))
        if self._shadows:
            with If(settings.terminals == 3):
                chords = [_chord(end.play) for end in self._shadows.ends]
                leak.set(minimum(leak, total(map(Expr.__mul__, sizes, chords))))
        return leak

    @routine
    def _measure(self) -> None:
        """Turn the links' bounds into angles, and the largest skew between two ends into beats."""
        first, *others = (self._turns(link.alignment_bound) for link in self._links)
        self.widest = first
        if shadows := self._shadows:
            with If(settings.terminals == 3):
                # Peers with no lock of their own to each other are tied through this end alone.
                tied = all_of(link.peer.complete for link in self._links)
                across = where(
                    tied, self._turns(settings.max_asymmetry_ticks / 2), first + others[0]
                )
                shadows.share_out(first, others[0], across)
                self.widest = minimum(shadows.ends[1].play + shadows.ends[2].play, 1 / 2)
        beats = let(self.widest * BEATS_PER_CYCLE + 0.45).converted(0)  # rounded up
        self._suspect.reach = beats * SAMPLES_PER_BEAT

    @routine
    def _turns(self, ticks: Expr) -> Expr:
        turns = (minimum(ticks, _HALF_A_SLOW_CYCLE) * self._clock.per_tick).converted(REAL)
        return minimum(turns, 0.499)

    def _try(self, is_fault: Callable[[], Condition]) -> None:
        with If(self.suspects != 0):
            self._take_next()
            with If(is_fault()):
                self.faulted |= self._suspect.bit

    @routine
    def _take_next(self) -> None:
        """In rotation, so that a phase that is always explained cannot starve another."""
        suspect = self._suspect
        later = let(self.suspects & -(suspect.bit + suspect.bit))
        choice = let(where(later != 0, later, self.suspects))
        suspect.bit = choice & -choice
        self.suspects -= suspect.bit


def _chord(turns: Expr) -> Expr:
    return sine((turns / 2).converted(FRACTION)) * 2
