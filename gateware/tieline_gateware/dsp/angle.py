"""The angle between two phasors, by the deviation multiplier and the CORDIC."""

from typing import Any

from amaranth.hdl import Cat, Module
from amaranth.lib import wiring

from ..datapath import FRACTION, Expr, If, Input, Output, Phasor, let, maximum, repeat, routine
from .cordic import Atan2
from .deviation import DeviationMultiplier
from .fixed import wrapped

_WIDTH = 16
_CORDIC_WIDTH = 24


def direction(phasor: Phasor) -> Expr:
    """A phasor from 0.04 to 128 pu, scaled to fill the two halves of a word."""
    return _direction(phasor.re, phasor.im)


@routine
def _direction(re: Expr, im: Expr) -> Expr:
    size, gain = let(maximum(abs(re), abs(im)).bits), let(1)
    with repeat(11), If(size * gain < 2**22):
        gain.set(gain + gain)
    # A little under full scale, so that neither rounding nor the product's sum can overflow.
    return (re.bits * gain) / 260 << _WIDTH | (im.bits * gain) / 260 & 2**_WIDTH - 1


class AngleMeter:
    """The datapath's ports for a `DeviationMultiplier` that feeds an `Atan2`."""

    def __init__(self) -> None:
        self._multiplier = DeviationMultiplier(_WIDTH)
        self._cordic = Atan2(_CORDIC_WIDTH)
        self._old = Output("angle_old")
        self._new = Output("angle_new", wait=self._multiplier.latency)
        self._turns = Input(
            "angle_turns", FRACTION, wait=self._multiplier.latency + self._cordic.latency
        )

    def between(self, new: Expr, old: Expr) -> Expr:
        """The angle of new·conj(old) in turns, for two results of `direction`."""
        self._old.write(old)
        self._new.write(new)
        return let(self._turns)

    def connect(self, m: Module, ports: Any) -> None:
        """Add the logic, and join it to the datapath that runs the program."""
        m.submodules.deviation = multiplier = self._multiplier
        m.submodules.cordic = cordic = self._cordic
        product, spare = multiplier.o.payload, 2 * _WIDTH - _CORDIC_WIDTH
        m.d.comb += [
            multiplier.i.payload.eq(Cat(ports.angle_new.payload, ports.angle_old)),
            multiplier.i.valid.eq(ports.angle_new.valid),
            ports.angle_new.ready.eq(multiplier.i.ready),
            cordic.i.payload.re.eq(wrapped(product.re >> spare, _CORDIC_WIDTH)),
            cordic.i.payload.im.eq(wrapped(product.im >> spare, _CORDIC_WIDTH)),
            cordic.i.valid.eq(multiplier.o.valid),
            multiplier.o.ready.eq(cordic.i.ready),
        ]
        wiring.connect(m, cordic.o, ports.angle_turns)
