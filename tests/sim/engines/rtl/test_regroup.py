"""Regrouped Verilog under Verilator must follow Amaranth's own simulator, clock for clock."""

import ctypes
import random

import pytest
from amaranth.hdl import Array, Cat, ClockDomain, Module, ResetInserter, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from tieline_gateware.dsp.cordic import Atan2
from tieline_gateware.link.uart import UART
from tieline_gateware.terminal import Terminal
from tieline_sim.engines.rtl.fixture import Fixture
from tieline_sim.engines.rtl.regroup import emit_fast_verilog
from tieline_sim.engines.rtl.verilator import compile_library

from ....gateware.bench import simulate

DRIVER = """
#include "Vtop.h"
extern "C" __attribute__((visibility("default"))) uint64_t step(uint64_t i) {
    static VerilatedContext context;
    static Vtop& top = *new Vtop(&context);
    top.i = i, top.clk = 0, top.eval();
    const uint64_t before_the_edge = top.o;
    top.clk = 1, top.eval();
    return before_the_edge;
}
"""


class Medley(wiring.Component):
    """Two real cores, and one of each thing that regrouping treats in its own way."""

    i: In(64)
    o: Out(64)

    def elaborate(self, platform):
        m = Module()
        rarely, often, byte = self.i[:3].all(), self.i[3], self.i[8:16]
        m.submodules.atan2 = atan2 = Atan2(12)
        m.submodules.uart = uart = UART(12_000_000)
        m.d.comb += [atan2.i.payload.eq(self.i[16:]), atan2.i.valid.eq(rarely)]
        m.d.comb += [atan2.o.ready.eq(often), uart.pins.rx.eq(uart.pins.tx)]
        m.d.comb += [uart.channel.tx.payload.eq(byte), uart.channel.tx.valid.eq(rarely)]

        # Registers that swap across two enables, and one that always runs.
        a, b, count = Signal(8, init=3), Signal(signed(8), init=-5), Signal(3)
        m.d.sync += count.eq(count + 1)
        with m.If(often):
            m.d.sync += a.eq(b ^ byte)
        with m.If(count[0]):
            m.d.sync += b.eq(Array([a, b >> 2, a * b])[count[1:]])

        m.submodules.memory = memory = Memory(shape=8, depth=4, init=[1, 2, 3, 4])
        write = memory.write_port()
        reads = [memory.read_port(), memory.read_port(transparent_for=[write])]
        m.d.comb += [write.addr.eq(a), write.data.eq(byte), write.en.eq(often)]
        m.d.comb += [read.en.eq(count[n]) for n, read in enumerate(reads)]
        reads.append(memory.read_port(domain="comb"))
        m.d.comb += [read.addr.eq(b) for read in reads]

        seen = [atan2.o.payload[-16:], uart.channel.rx.payload, a + byte]
        m.d.comb += self.o.eq(Cat(*seen, *(read.data for read in reads)))
        return ResetInserter(self.i[56:].all())(m)


def test_regrouped_verilog_behaves_as_its_source(tmp_path):
    verilog, driver = emit_fast_verilog(Medley(), "top"), tmp_path / "driver.cpp"
    assert "regrouped" in verilog
    driver.write_text(DRIVER)
    step = ctypes.CDLL(str(compile_library(verilog, "top", [driver]))).step
    step.argtypes, step.restype = [ctypes.c_uint64], ctypes.c_uint64
    dut, rng = Medley(), random.Random(0)

    async def bench(ctx):
        for clock in range(3000):
            ctx.set(dut.i, i := rng.getrandbits(64))
            assert hex(step(i)) == hex(ctx.get(dut.o)), clock
            await ctx.tick()

    simulate(dut, bench)


class Counter(wiring.Component):
    clock: In(1)
    reset: In(1)
    o: Out(4)

    def __init__(self, **domain_options):
        self._domain_options = domain_options
        super().__init__()

    def elaborate(self, platform):
        m = Module()
        m.domains.sync = sync = ClockDomain(**self._domain_options)
        m.d.comb += [sync.clk.eq(self.clock), sync.rst.eq(self.reset)]
        m.d.sync += self.o.eq(self.o + 1)
        return m


@pytest.mark.parametrize("options", [{"async_reset": True}, {"clk_edge": "neg"}])
def test_other_kinds_of_clocking_are_left_alone(options):
    assert "regrouped" not in emit_fast_verilog(Counter(**options), "top")


def test_a_terminal_is_regrouped():
    """If it were not, the simulator would still be right, and take three times as long."""
    assert "regrouped" in emit_fast_verilog(Fixture(Terminal()), "fixture")
