"""Phasors from samples."""

import cmath
from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from ..formats import PHASES, SAMPLES_PER_CYCLE
from ..sampling.sample import SAMPLE, SAMPLE_BITS
from .fixed import complex_layout

INDEX_BITS = exact_log2(SAMPLES_PER_CYCLE)

RESULT = data.StructLayout(
    {"re": signed(32), "im": signed(32), "mean": signed(32), "mean_square": signed(32)}
)


class DFT(wiring.Component):
    """The fundamental, mean and mean square of six channels over the last cycle.

        re + j·im   = Σ x(k) · AMPLITUDE · exp(−j2πk/64) / 64
        mean        = Σ x(k), which is the mean with 6 fraction bits
        mean_square = Σ x(k)² / 64

    Give it three `samples` (a, b, c) to store under `index`, the sample number k modulo 64. Then
    pulse `start` for six `results`: va, ia, vb, ib, vc, ic. Each takes `latency` clocks from
    `start` or from the taking of the last. `start` abandons an unfinished pass, and makes the next
    sample phase a. Give no samples during a pass.

    Every pass sums afresh, so no error outlives its cycle, and no input can overflow it. The
    twiddles are rounded to integers, symmetrically: an offset and even harmonics cancel exactly.
    Costs two block RAMs and three multipliers.
    """

    AMPLITUDE = 2**15 - 1

    def __init__(self) -> None:
        super().__init__(
            {
                "samples": In(stream.Signature(SAMPLE)),
                "index": In(INDEX_BITS),
                "start": In(1),
                "results": Out(stream.Signature(RESULT)),
            }
        )

    @property
    def latency(self) -> int:
        """Clocks from `start`, or from the taking of a result, to the offer of the next."""
        return SAMPLES_PER_CYCLE + 3

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.history = history = Memory(
            shape=SAMPLE, depth=len(PHASES) * SAMPLES_PER_CYCLE, init=[]
        )
        m.submodules.twiddles = twiddles = self._twiddles()

        store = history.write_port()
        storing_phase = Signal(range(len(PHASES)))
        m.d.comb += [
            self.samples.ready.eq(1),
            store.addr.eq(Cat(self.index, storing_phase)),
            store.data.eq(self.samples.payload),
            store.en.eq(self.samples.valid),
        ]
        with m.If(self.start | (store.en & (storing_phase == len(PHASES) - 1))):
            m.d.sync += storing_phase.eq(0)
        with m.Elif(store.en):
            m.d.sync += storing_phase.eq(storing_phase + 1)

        # A term takes three clocks, with a flag for each: fetch, multiply, add.
        fetching, multiplying, adding = Signal(), Signal(), Signal()
        k = Signal(INDEX_BITS)
        channel = Signal(range(2 * len(PHASES)))
        is_current, phase = channel[0], channel[1:]

        sample, twiddle = history.read_port(), twiddles.read_port()
        m.d.comb += [
            sample.addr.eq(Cat(k, phase)),
            sample.en.eq(fetching & ~store.en),  # never both at once, so the RAM needs no bypass
            twiddle.addr.eq(k),
            twiddle.en.eq(fetching),
        ]
        m.d.sync += [multiplying.eq(fetching), adding.eq(multiplying)]
        with m.If(fetching):
            m.d.sync += [k.eq(k + 1), fetching.eq(k != SAMPLES_PER_CYCLE - 1)]
        with m.If(adding & ~multiplying):
            m.d.sync += self.results.valid.eq(1)

        taken = self.results.valid & self.results.ready
        with m.If(taken):
            m.d.sync += [
                self.results.valid.eq(0),
                channel.eq(channel + 1),
                fetching.eq(channel != 2 * len(PHASES) - 1),
            ]
        with m.If(self.start):
            m.d.sync += [self.results.valid.eq(0), channel.eq(0), k.eq(0)]
            m.d.sync += [fetching.eq(1), multiplying.eq(0), adding.eq(0)]

        x = Signal(signed(SAMPLE_BITS))
        m.d.comb += x.eq(Mux(is_current, sample.data.current, sample.data.voltage))
        clear = fetching & ~multiplying

        for name, factor in {
            "re": twiddle.data.re,
            "im": twiddle.data.im,
            "mean_square": x,
        }.items():
            product = Signal(signed(2 * SAMPLE_BITS), name=f"{name}_term", reset_less=True)
            total = Signal(signed(len(product) + INDEX_BITS), name=f"{name}_sum", reset_less=True)
            with m.If(multiplying):
                m.d.sync += product.eq(x * factor)
            with m.If(clear):
                m.d.sync += total.eq(SAMPLES_PER_CYCLE // 2)  # so that the division rounds
            with m.Elif(adding):
                m.d.sync += total.eq(total + product)
            m.d.comb += self.results.payload[name].eq(total.shift_right(INDEX_BITS))

        x_sum = Signal(signed(SAMPLE_BITS + INDEX_BITS), reset_less=True)
        with m.If(clear):
            m.d.sync += x_sum.eq(0)
        with m.Elif(multiplying):
            m.d.sync += x_sum.eq(x_sum + x)
        m.d.comb += self.results.payload.mean.eq(x_sum)
        return m

    def _twiddles(self) -> Memory:
        exact = (
            cmath.rect(self.AMPLITUDE, -cmath.tau * k / SAMPLES_PER_CYCLE)
            for k in range(SAMPLES_PER_CYCLE)
        )
        return Memory(
            shape=complex_layout(SAMPLE_BITS),
            depth=SAMPLES_PER_CYCLE,
            init=[{"re": round(w.real), "im": round(w.imag)} for w in exact],
            attrs={"rom_style": "logic"},
        )
