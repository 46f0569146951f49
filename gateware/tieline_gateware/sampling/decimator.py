"""The anti-alias filter."""

from typing import Any

from amaranth.hdl import Cat, Elaboratable, Module, Mux, Signal, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from ..formats import CONVERSIONS_PER_SAMPLE, PHASES
from ..sleep import asleep_unless
from ..wire.sample import SAMPLE, SAMPLE_BITS

_GROWTH_BITS = exact_log2(CONVERSIONS_PER_SAMPLE)


class Decimator(wiring.Component):
    """Each sample as the mean of four evenly spaced conversions.

    The gain at harmonic h is sin(πh/64) / (4·sin(πh/256)): 0.9996 at the fundamental, and 35 dB
    less or better at 64k ± 1, which would alias onto it, as far as k = 3. The delay is one and a
    half conversions. Both follow the sampling clock, so they are the same at every end.

    Pulse `start` as each conversion begins, and give it that conversion's three `conversions`, for
    phases a, b and c. `conversion` counts them within the sample. `done` pulses with the last, and
    the three `samples` must be taken before the next conversion's first comes. `spoiled` says
    whether `fault` was high with any of theirs.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "start": In(1),
                "conversions": In(stream.Signature(SAMPLE)),
                "fault": In(1),
                "conversion": Out(_GROWTH_BITS, init=CONVERSIONS_PER_SAMPLE - 1),
                "done": Out(1),
                "samples": Out(stream.Signature(SAMPLE)),
                "spoiled": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Elaboratable:
        m = Module()
        layout = data.StructLayout({name: signed(SAMPLE_BITS + _GROWTH_BITS) for name, _ in SAMPLE})
        # The three phases' sums go round, past one adder for currents and one for voltages.
        sums = [Signal(layout, name=f"sum_{phase}", reset_less=True) for phase in PHASES]
        added = Signal(layout)
        phase = Signal(range(len(PHASES)))
        is_first, is_last = self.conversion == 0, self.conversion.all()
        arrived, taken = self.conversions.valid, self.samples.valid & self.samples.ready

        for name in map(str, layout.members):
            half = CONVERSIONS_PER_SAMPLE // 2  # starting from this makes the division round
            before = Mux(is_first, half, sums[0][name])
            m.d.comb += added[name].eq(before + self.conversions.payload[name])
            m.d.comb += self.samples.payload[name].eq(sums[0][name] >> _GROWTH_BITS)
        m.d.comb += self.conversions.ready.eq(1)

        with m.If(arrived | taken):
            m.d.sync += Cat(sums).eq(Cat(*sums[1:], added))
            m.d.sync += phase.eq(phase + 1)
            with m.If(phase == len(PHASES) - 1):
                m.d.comb += self.done.eq(arrived & is_last)
                m.d.sync += [phase.eq(0), self.samples.valid.eq(self.done)]
        with m.If(arrived):
            m.d.sync += self.spoiled.eq(self.fault | (self.spoiled & ~is_first))
        with m.If(self.start):
            m.d.sync += [self.conversion.eq(self.conversion + 1), phase.eq(0)]
            m.d.sync += self.samples.valid.eq(0)
        return asleep_unless(m, self.start, arrived, taken)
