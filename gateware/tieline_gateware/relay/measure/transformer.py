"""What a terminal can tell of its own CTs, from one window of their current."""

from ...datapath import (
    REAL,
    Condition,
    DropoutTimer,
    Expr,
    Phasor,
    PhasorField,
    State,
    Word,
    let,
    maximum,
    minimum,
    where,
)
from ..state.clock import BEATS_PER_CYCLE, SAMPLES_PER_BEAT
from ..state.rules import Rule

#: A current under this is none: it is what noise and a relay's own errors leave.
DEAD_PU = 0.03
#: Harmonics of a load stay under this share of it. What is left over beyond that is distortion.
DISTORTION_SHARE = 0.14
#: An offset that decays at an X/R of 5 leaves this share of itself unexplained.
DECAY_SHARE = 0.25
#: A straight slope leaves this share of what it moves the offset in half a cycle.
SLOPE_SHARE = 0.45
#: A CT that an offset holds in saturation can lose all of a sine that rides on it without
#: reversing. That is 0.71 of the offset in rms, and a little more as the offset first rises.
OFFSET_SHARE = 0.8
#: Only a load stays on one side of zero for whole cycles. A larger sine reverses, and distorts.
MOST_OFFSET_DOUBT_PU = 1.0

#: An end plainly feeds in when it has this share of the others' current, in phase with it.
INFEED_SHARE = 0.15
#: Saturation only ever advances a current, so this share will do from 55° behind to 115° ahead.
LEADING_SHARE = 0.015

_LAG_BEATS = BEATS_PER_CYCLE // 2


class Transformer(State):
    """One CT. Its currents are in pu of its own rating."""

    current = PhasorField()
    offset = Word(REAL)  # the window's mean
    lasting_offset = Word(REAL)  # the same, filtered over half a cycle
    distortion = DropoutTimer(cycles=0.5)  # a CT saturates in every cycle, or every half

    def take(self, current: Phasor, mean: Expr, mean_square: Expr) -> None:
        """A window is distorted if a sine and a decaying offset do not explain it."""
        self.current = current
        squared, offset = let(self.current.squared()), let(mean, REAL)
        lag = let(offset - self.lasting_offset)
        # A decay moves the offset steadily. Saturation moves it in jerks, with rests between.
        moved = minimum(abs(lag), abs(offset - self.offset) * _LAG_BEATS)
        decay = let(maximum(abs(offset) * DECAY_SHARE, moved * SLOPE_SHARE))
        self.offset = offset
        self.lasting_offset += lag / _LAG_BEATS
        unexplained = let(mean_square - squared - offset.squared() - decay.squared())
        distorted = unexplained > squared * DISTORTION_SHARE**2 + DEAD_PU**2
        self.distortion.update(distorted, samples=SAMPLES_PER_BEAT)

    def doubt(self, scale: Expr) -> Expr:
        """The square of the error that an offset may cause, with no distortion to show for it."""
        offset = where(Rule.OFFSET.applies, abs(self.lasting_offset), 0)
        return minimum(offset * scale * OFFSET_SHARE, MOST_OFFSET_DOUBT_PU).squared()


def feeds_in(along: Expr, ahead: Expr, others_squared: Expr) -> Condition:
    """Whether a current flows in with the others, as no saturated CT on the way out can seem to.

    `along` and `ahead` are its dot and cross products with their sum.
    """
    leading = (along + ahead * 0.7 > others_squared * LEADING_SHARE) & (along > -ahead / 2)
    return (along > others_squared * INFEED_SHARE) | Rule.WEAK_INFEED.applies & leading
