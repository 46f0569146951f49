"""The deviation multiplier."""

from typing import Any

from amaranth.hdl import Elaboratable, Module, Mux, Signal, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from ..sleep import asleep_unless
from .fixed import complex_layout


class DeviationMultiplier(wiring.Component):
    """Rotation from one phasor to another.

    D = new · conj(old). For I⁺(n) and I⁺(n − N), its angle is 2π·Δf/f.

    The output keeps every product bit, 2·`width` + 1 a part, so it cannot overflow. It takes
    `latency` clocks on one `width` × `width` multiplier, and reads its input where it stands
    meanwhile: `i.ready` comes with the last of the four products.
    """

    def __init__(self, width: int = 16) -> None:
        self._width = width
        phasor = complex_layout(width)
        super().__init__(
            {
                "i": In(stream.Signature(data.StructLayout({"new": phasor, "old": phasor}))),
                "o": Out(stream.Signature(complex_layout(2 * width + 1))),
            }
        )

    @property
    def latency(self) -> int:
        """Clocks from `i.valid` to `o.valid`, once the last result has been taken."""
        return 5

    def elaborate(self, platform: Any) -> Elaboratable:
        m = Module()
        new, old, result = self.i.payload.new, self.i.payload.old, self.o.payload

        # Steps 0 and 1 make Re D = new.re·old.re + new.im·old.im,
        # steps 2 and 3 make Im D = new.im·old.re − new.re·old.im.
        step = Signal(2)
        product = Signal(signed(2 * self._width), reset_less=True)
        for_re, for_im = Signal(), Signal()
        finishing = for_im & (step == 0)

        m.d.sync += [for_re.eq(0), for_im.eq(0)]
        with m.If(self.i.valid & ~finishing & ~self.o.valid):
            m.d.comb += self.i.ready.eq(step == 3)
            m.d.sync += [
                product.eq(Mux(step.xor(), new.im, new.re) * Mux(step[0], old.im, old.re)),
                for_re.eq(~step[1]),
                for_im.eq(step[1]),
                step.eq(step + 1),
            ]

        re, im = Signal.like(result.re), Signal.like(result.im)
        m.d.comb += [result.re.eq(re), result.im.eq(im)]
        with m.If(for_re):
            m.d.sync += re.eq(re + product)
        with m.If(for_im):
            m.d.sync += im.eq(~(im + product))  # ~(~p + q) = p − q, with no subtractor
        with m.If(finishing):
            m.d.sync += self.o.valid.eq(1)
        with m.If(self.o.valid & self.o.ready):
            m.d.sync += [self.o.valid.eq(0), re.eq(0), im.eq(0)]
        return asleep_unless(m, self.i.valid, finishing, self.o.valid)
