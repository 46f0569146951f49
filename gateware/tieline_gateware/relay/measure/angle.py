"""The angle between two phasors, by the deviation multiplier and the CORDIC."""

from ...datapath import FRACTION, Expr, If, Input, Output, Phasor, let, maximum, repeat, routine
from ...dsp.cordic import Atan2
from ...dsp.deviation import DeviationMultiplier

DIRECTION_BITS = 16


def direction(phasor: Phasor) -> Expr:
    """A phasor from 0.04 to 128 pu, scaled to fill the two halves of a word."""
    return _direction(phasor.re, phasor.im)


@routine
def _direction(re: Expr, im: Expr) -> Expr:
    size, gain = let(maximum(abs(re), abs(im)).bits), let(1)
    with repeat(11), If(size * gain < 2**22):
        gain.set(gain + gain)
    # A little under full scale, so that neither rounding nor the product's sum can overflow.
    high, low = (re.bits * gain) / 260, (im.bits * gain) / 260
    return high << DIRECTION_BITS | low & 2**DIRECTION_BITS - 1


class AngleMeter:
    """The datapath's ports for a `DeviationMultiplier` that feeds an `Atan2`."""

    def __init__(self, multiplier: DeviationMultiplier, cordic: Atan2) -> None:
        self._old = Output("angle_old")
        self._new = Output("angle_new", wait=multiplier.latency)
        self._turns = Input("angle_turns", FRACTION, wait=multiplier.latency + cordic.latency)

    def between(self, new: Expr, old: Expr) -> Expr:
        """The angle of new·conj(old) in turns, for two results of `direction`."""
        self._old.write(old)
        self._new.write(new)
        return let(self._turns)
