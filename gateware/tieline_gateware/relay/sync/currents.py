"""The phase detector on currents."""

import math

from ...datapath import (
    FRACTION,
    REAL,
    Array,
    Condition,
    Expr,
    Flag,
    If,
    PhasorField,
    State,
    Word,
    all_of,
    leave,
    leave_if,
    let,
    maximum,
    minimum,
    ratio,
    routine,
    total,
    where,
)
from ...formats import MICROSECOND, MILLISECOND
from ..measure.angle import AngleMeter, direction
from ..measure.sequence import Sequences
from ..state.clock import SampleClock
from ..state.history import Entry, History
from ..state.view import settings

MIN_CURRENT_PU = 0.125
MAX_CURRENT_PU = 8
#: By how much the squared magnitudes at two ends may differ: a tenth in magnitude.
MAGNITUDE_TOLERANCE = 0.2
#: How much negative sequence, as a share of the positive, may fail to pass through the line.
UNBALANCE_TOLERANCE = 0.04
#: The three-ended formula's denominator must be this share of Σ|I|²: infeeds 35° apart.
MIN_CONDITION = 0.3
#: The currents are read only once the stamps have brought the clocks this close.
MAX_LEAD = 2 * MILLISECOND
#: The three-ended formula is for small angles, and is exact enough only within this.
SMALL_LEAD = 50 * MICROSECOND
#: Clocks further apart than this are still slewing, which skews their windows by microseconds. The
#: loop filter would remember that for its whole memory.
SETTLED_LEAD = 16 * MICROSECOND


class End(State):
    positive = PhasorField()
    negative = PhasorField()
    squared = Word(REAL)
    lead = Word()  # of this terminal over that end, as the loop filter has it
    deviation = Word()  # how much further ahead that end's crystal is, by the currents


class CurrentDetector(State):
    """How far this terminal is ahead of each peer, from the positive-sequence currents.

    With two ends, the currents must oppose: the lead is the angle of −I2·conj(I1). With three,
    the sum must vanish. For small angles, terminal 1 is ahead of the three's mean by

        φ1 = Re((I3 − I2)·conj(ΣI)) / Im(I2·conj I1 + I3·conj I2 + I1·conj I3),

    and so of terminal 2 by φ1 − φ2 = Re((3·I3 − ΣI)·conj(ΣI)) over the same denominator.
    """

    fresh = Flag()  # all ends' phasors of one window have come this cycle
    far = PhasorField()  # the current that the other ends take out of the line
    opposed = Flag()  # `far` is as large as the local current, so that `turns` means something
    turns = Word(FRACTION)  # by which `far` is ahead of the local current
    comparable = Flag()  # the currents can be through-current, so that the deviations hold
    exact = Flag()  # and hold to the microsecond

    def __init__(
        self, clock: SampleClock, history: History, sequences: Sequences, angles: AngleMeter
    ) -> None:
        self._clock, self._history = clock, history
        self._sequences, self._angles = sequences, angles
        self.local, *self.remotes = Array(End, 1 + len(history.peers))

    @routine
    def gather(self) -> None:
        history = self._history
        self.fresh = history.currents_due
        history.currents_due = False
        leave_if(~self.fresh)
        self._resolve(self.local, history.own[history.matched])
        for index, (end, ring) in enumerate(zip(self.remotes, history.peers, strict=True)):
            if index:
                leave_if(settings.terminals == 2)
            entry = ring[history.matched]
            self._resolve(end, entry)
            end.lead = entry.lead
            self.far = self.far - end.positive if index else -end.positive
            with If(abs(end.lead) > MAX_LEAD):
                self.fresh = False

    def _resolve(self, end: End, entry: Entry) -> None:
        self._sequences.of_words([phasor.value for phasor in entry.phasors])
        end.positive, end.negative = self._sequences.positive, self._sequences.negative
        end.squared = end.positive.squared()

    @routine
    def compare(self) -> None:
        self.comparable = self.opposed = False
        leave_if(~self.fresh)
        local, far = self.local, let(self.far.squared())
        larger = let(maximum(local.squared, far))
        # Charging current changes a squared magnitude by up to 2·|I|·Ic, and 2·|I| ≤ 1 + |I|².
        tolerance = larger * MAGNITUDE_TOLERANCE + (larger + 1) * settings.charging_pu
        smaller = let(minimum(local.squared, far))
        with If(_usable(smaller) & (larger - smaller < tolerance)):
            self.opposed = True
            self.turns = self._angles.between(direction(self.far), direction(local.positive))
        if len(self.remotes) == 2:
            with If(settings.terminals == 3):
                self._three_ended()
                leave()
        self._two_ended()

    def _two_ended(self) -> None:
        local, remote = self.local, self.remotes[0]
        leave_if(~self.opposed)
        # A clock error turns both sequences alike, and leaves I⁻/I⁺ the same at both ends.
        unlike = local.negative * remote.positive - remote.negative * local.positive
        self.comparable = unlike.squared() <= (local.squared * UNBALANCE_TOLERANCE).squared()
        self.exact = abs(remote.lead) < SETTLED_LEAD
        self._deviate(remote, self.turns)

    def _three_ended(self) -> None:
        ends = [self.local, *self.remotes]
        i1, i2, i3 = (end.positive for end in ends)
        leave_if(~all_of(_usable(end.squared) for end in ends))
        size = let(total(end.squared for end in ends))
        imbalance = (i1 + i2 + i3).kept()
        negative = ends[0].negative + ends[1].negative + ends[2].negative
        denominator = let(i2.cross(i1) + i3.cross(i2) + i1.cross(i3))
        leave_if(
            (abs(denominator) < size * MIN_CONDITION)
            | (imbalance.squared() > size / 4)
            | (negative.squared() > size * UNBALANCE_TOLERANCE**2)
        )
        self.comparable = True
        self.exact = all_of(abs(end.lead) < SMALL_LEAD for end in self.remotes)
        for end, lever in zip(self.remotes, (i3 * 3 - imbalance, imbalance - i2 * 3), strict=True):
            numerator = let(lever.dot(imbalance))
            turns = ratio(abs(numerator), abs(denominator) * math.tau)
            self._deviate(end, where((numerator < 0) == (denominator < 0), turns, -turns))

    def _deviate(self, end: End, lead_turns: Expr) -> None:
        end.deviation = end.lead - self._clock.shared.converted(0) * lead_turns


def _usable(squared: Expr) -> Condition:
    return (squared > MIN_CURRENT_PU**2) & (squared < MAX_CURRENT_PU**2)
