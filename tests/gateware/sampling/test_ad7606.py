"""The stream side. The pins' timing is checked in true time by the cocotb bench."""

import pytest

from tieline_gateware.sampling.ad7606 import AD7606

from ..bench import clocks_until, pulse, simulate, take

CURRENTS, VOLTAGES = [-32768, 0x1234, -1], [32767, -0x1235, 1]
GOOD, ZEROS = list(zip(CURRENTS, VOLTAGES, strict=True)), [(0, 0)] * 3


class Rig:
    """The interface, and an ADC whose BUSY is high from `busy_us[0]` to `busy_us[1]`."""

    def __init__(self, clock_mhz):
        self.dut, self.clock_mhz = AD7606(clock_mhz * 1_000_000), clock_mhz
        self.busy_us = (0, 4)

    def run(self, bench):
        simulate(self.dut, bench, background=[self._convert, self._shift])

    async def _convert(self, ctx):
        async for _ in ctx.posedge(self.dut.pins.convst):
            rise, fall = (round(time_us * self.clock_mhz) for time_us in self.busy_us)
            for clock in range(fall + 1):
                ctx.set(self.dut.pins.busy, rise <= clock < fall)
                await ctx.tick()

    async def _shift(self, ctx):
        pins, bit = self.dut.pins, 0
        ctx.set(pins.dout_a, 1)
        ctx.set(pins.dout_b, 1)
        while True:
            selected, _ = await ctx.negedge(pins.cs_n).posedge(pins.sclk)
            bit = 0 if selected else bit + 1
            for pin, words in ((pins.dout_a, CURRENTS), (pins.dout_b, VOLTAGES)):
                ctx.set(pin, [*words, -1][bit // 16] >> (15 - bit % 16) & 1)

    async def wake(self, ctx):
        await ctx.tick().repeat(345 * self.clock_mhz)

    async def read(self, ctx, stall=0):
        dut = self.dut
        await pulse(ctx, dut.start)
        limits = (dut.conversion_latency, dut.latency, dut.latency)
        samples = [await take(ctx, dut.samples, within=limit, stall=stall) for limit in limits]
        for _ in range(2 * dut.latency):
            assert not ctx.get(dut.samples.valid)
            await ctx.tick()
        return [(sample.current, sample.voltage) for sample in samples]


@pytest.fixture(params=[12, 25])
def rig(request):
    return Rig(request.param)


def test_zeros_while_waking_then_three_phases(rig):
    async def bench(ctx):
        assert await rig.read(ctx) == ZEROS
        assert not ctx.get(rig.dut.fault)
        await rig.wake(ctx)
        for rig.busy_us, stall in (((0, 4), 0), ((0, 0.5), 50), ((1.5, 9.5), 1)):
            assert await rig.read(ctx, stall) == GOOD
            assert not ctx.get(rig.dut.fault)

    rig.run(bench)


@pytest.mark.parametrize("busy_us", [(0, 0), (2.2, 4), (0, 10.2)])
def test_a_time_out_is_a_fault_until_the_next_good_conversion(busy_us):
    rig = Rig(12)

    async def bench(ctx):
        await rig.wake(ctx)
        rig.busy_us = busy_us
        assert await rig.read(ctx) == ZEROS
        rig.busy_us = (0, 4)
        assert await rig.read(ctx) == ZEROS
        await rig.wake(ctx)
        assert ctx.get(rig.dut.fault)
        assert await rig.read(ctx) == GOOD
        assert not ctx.get(rig.dut.fault)

    rig.run(bench)


def test_start_abandons_an_unfinished_read():
    rig = Rig(12)

    async def bench(ctx):
        await rig.wake(ctx)
        for taken, clocks in ((0, 60), (0, 61), (0, 200), (1, 1), (2, 20)):
            await pulse(ctx, rig.dut.start)
            for _ in range(taken):
                await take(ctx, rig.dut.samples)
            await ctx.tick().repeat(clocks)
            assert await rig.read(ctx) == GOOD

    rig.run(bench)


def test_latencies_are_reached(rig):
    dut, rig.busy_us = rig.dut, (0, 50)

    async def bench(ctx):
        await rig.wake(ctx)
        await pulse(ctx, dut.start)
        clocks = 1 + await clocks_until(ctx, dut.pins.convst)
        assert clocks == dut.CONVST_LATENCY
        assert clocks + await clocks_until(ctx, dut.samples.valid) == dut.conversion_latency
        await pulse(ctx, dut.samples.ready)
        assert 1 + await clocks_until(ctx, dut.samples.valid) == dut.latency

    rig.run(bench)
