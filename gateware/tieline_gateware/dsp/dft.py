"""Phasors from samples."""

import math
from typing import Any

from amaranth.hdl import Cat, Elaboratable, Module, Mux, Signal, Value, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from ..block_ram import BlockRAM
from ..formats import PHASES, SAMPLES_PER_CYCLE
from ..sleep import asleep_unless
from ..wire.sample import SAMPLE, SAMPLE_BITS

INDEX_BITS = exact_log2(SAMPLES_PER_CYCLE)
INDICES = range(SAMPLES_PER_CYCLE)
QUARTER = SAMPLES_PER_CYCLE // 4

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

    def elaborate(self, platform: Any) -> Elaboratable:
        m = Module()
        m.submodules.history = history = BlockRAM(SAMPLE, len(PHASES) * SAMPLES_PER_CYCLE)

        storing_phase = Signal(range(len(PHASES)))
        m.d.comb += [
            self.samples.ready.eq(1),
            history.write_address.eq(Cat(self.index, storing_phase)),
            history.write_data.eq(self.samples.payload),
            history.write.eq(self.samples.valid),
        ]
        with m.If(self.start | (history.write & (storing_phase == len(PHASES) - 1))):
            m.d.sync += storing_phase.eq(0)
        with m.Elif(history.write):
            m.d.sync += storing_phase.eq(storing_phase + 1)

        # A term takes three clocks, with a flag for each: fetch, multiply, add.
        fetching, multiplying, adding = Signal(), Signal(), Signal()
        k = Signal(INDEX_BITS)
        channel = Signal(range(2 * len(PHASES)))
        is_current, phase = channel[0], channel[1:]

        m.d.comb += history.read_address.eq(Cat(k, phase))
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
        m.d.comb += x.eq(Mux(is_current, history.read_data.current, history.read_data.voltage))
        clear = fetching & ~multiplying

        def mean_product(name: str, factor: Value, negative: range = range(0)) -> None:
            """Σ ±x·factor / 64, with the minus sign for the k in `negative`.

            The sum is held complemented while those terms are added, as ~(~a + b) = a − b.
            """
            term = Signal(signed(2 * SAMPLE_BITS), name=f"{name}_term", reset_less=True)
            total = Signal(signed(len(term) + INDEX_BITS), name=f"{name}_sum", reset_less=True)
            half = SAMPLES_PER_CYCLE // 2  # starting from this makes the division round
            last_of_a_sign = [n for n in INDICES if (n in negative) != (n + 1 in negative)]
            flip = k.matches(*(n + 2 for n in last_of_a_sign))  # k is two ahead of the adder

            with m.If(multiplying):
                m.d.sync += term.eq(x * factor)
            with m.If(clear):
                m.d.sync += total.eq(~half if 0 in negative else half)
            with m.Elif(adding):
                m.d.sync += total.eq(Mux(flip, ~(total + term), total + term))
            m.d.comb += self.results.payload[name].eq(total.shift_right(INDEX_BITS))

        mean_product("re", self._abs_cos(m, "cos", k), negative=range(QUARTER, 3 * QUARTER))
        mean_product("im", self._abs_cos(m, "sin", k ^ QUARTER), negative=range(2 * QUARTER))
        mean_product("mean_square", x)

        x_sum = Signal(signed(SAMPLE_BITS + INDEX_BITS), reset_less=True)
        with m.If(clear):
            m.d.sync += x_sum.eq(0)
        with m.Elif(multiplying):
            m.d.sync += x_sum.eq(x_sum + x)
        m.d.comb += self.results.payload.mean.eq(x_sum)
        return asleep_unless(
            m, self.start, self.samples.valid, fetching, multiplying, adding, taken
        )

    def _abs_cos(self, m: Module, name: str, k: Value) -> Signal:
        """AMPLITUDE·|cos(2πk/64)|, a clock later, from a quarter wave."""
        wave = [self.AMPLITUDE * math.cos(math.tau * n / SAMPLES_PER_CYCLE) for n in range(QUARTER)]
        m.submodules[name] = table = Memory(
            shape=SAMPLE_BITS - 1,
            depth=QUARTER,
            init=map(round, wave),
            attrs={"rom_style": "logic"},
        )
        entry = table.read_port(domain="comb")
        within, rising = k[: INDEX_BITS - 2], k[INDEX_BITS - 2]
        result = Signal(signed(SAMPLE_BITS), name=f"abs_{name}", reset_less=True)
        m.d.comb += entry.addr.eq(Mux(rising, -within, within))
        m.d.sync += result.eq(Mux(rising & (within == 0), 0, entry.data))
        return result
