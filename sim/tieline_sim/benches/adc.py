"""The ADC interface against an AD7606 that checks the timing of its pins."""

import random
from typing import Any

import cocotb
from cocotb.triggers import FallingEdge, RisingEdge, Timer, ValueChange

from .clocking import now_us, power_up

MIN_RESET_US = 5
MIN_WAKE_US = 300
MIN_PULSE_US = 0.025
MIN_SCLK_HALF_US = 0.05
ACCESS_NS = 35  # the lines hold rubbish for this long after the edge that changes them
ZEROS = [(0, 0)] * 3


class Converter:
    """The chip. BUSY rises and falls at `busy_us` after CONVST, or never where that is None."""

    def __init__(self, dut: Any) -> None:
        self.busy_us: tuple[float | None, float | None] = (0.04, 4.0)
        self.channels = [0] * 8
        self.conversions_us: list[float] = []
        self.resets = 0
        self._dut, self._rng = dut, random.Random(0)
        self._awake_us, self._edge_us, self._bit = float("inf"), 0.0, 0
        dut.pins__busy.value = 0
        for watcher in (self._reset, self._convert, self._select, self._shift):
            cocotb.start_soon(watcher())

    def expected(self) -> list[tuple[int, int]]:
        return list(zip(self.channels[0:3], self.channels[4:7], strict=True))

    async def _reset(self) -> None:
        while True:
            await RisingEdge(self._dut.pins__reset)
            self._awake_us, began_us = float("inf"), now_us()
            await FallingEdge(self._dut.pins__reset)
            assert now_us() - began_us >= MIN_RESET_US
            self._dut.pins__busy.value = 0
            self._awake_us = now_us() + MIN_WAKE_US
            self.resets += 1

    async def _convert(self) -> None:
        while True:
            await RisingEdge(self._dut.pins__convst)
            assert now_us() >= self._awake_us, "CONVST before the ADC has woken"
            assert self._dut.pins__cs_n.value == 1, "CONVST during a read"
            self.conversions_us.append(now_us())
            self.channels = [self._rng.getrandbits(16) for _ in range(8)]
            for level, delay_us in zip((1, 0), self.busy_us, strict=True):
                if delay_us is not None:
                    cocotb.start_soon(self._set_busy(level, delay_us))
            await FallingEdge(self._dut.pins__convst)
            assert now_us() - self.conversions_us[-1] >= MIN_PULSE_US

    async def _set_busy(self, level: int, delay_us: float) -> None:
        await Timer(round(1000 * delay_us), "ns")
        self._dut.pins__busy.value = level

    async def _select(self) -> None:
        while True:
            await FallingEdge(self._dut.pins__cs_n)
            assert self._dut.pins__busy.value == 0, "a read during the conversion"
            assert self._dut.pins__sclk.value == 1, "SCLK must idle high"
            self._edge_us, self._bit = now_us(), 0
            await self._present()

    async def _shift(self) -> None:
        await FallingEdge(self._dut.rst)
        while True:
            await ValueChange(self._dut.pins__sclk)
            assert self._dut.pins__cs_n.value == 0, "SCLK without CS"
            assert now_us() - self._edge_us >= MIN_SCLK_HALF_US
            self._edge_us = now_us()
            if self._dut.pins__sclk.value == 1:
                self._bit += 1
                await self._present()

    async def _present(self) -> None:
        lines = (self._dut.pins__dout_a, self._dut.pins__dout_b)
        for line in lines:
            line.value = self._rng.getrandbits(1)
        await Timer(ACCESS_NS, "ns")
        word, bit = divmod(self._bit, 16)
        for line, first_channel in zip(lines, (0, 4), strict=True):
            line.value = self.channels[first_channel + word] >> 15 - bit & 1


async def _power_up(dut: Any) -> tuple[Converter, float]:
    converter = Converter(dut)
    return converter, await power_up(dut.clk, dut.rst, float(cocotb.plusargs["clock_hz"]))


async def _read(dut: Any, stall_us: float = 0.1) -> list[tuple[int, int]]:
    """Start a conversion, and take its three pairs of current and voltage."""

    async def pulse(signal: Any) -> None:
        for level in (1, 0):
            await FallingEdge(dut.clk)
            signal.value = level

    await pulse(dut.start)
    samples = []
    for _ in range(3):
        await RisingEdge(dut.samples__valid)
        await Timer(round(1000 * stall_us), "ns")
        voltage, current = divmod(int(dut.samples__payload.value), 2**16)
        samples.append((current, voltage))
        await pulse(dut.samples__ready)
    return samples


@cocotb.test(timeout_time=5, timeout_unit="ms")
async def reads_begin_once_the_adc_has_woken(dut: Any) -> None:
    converter, _ = await _power_up(dut)
    began_us = now_us()
    while (samples := await _read(dut)) == ZEROS:
        assert dut.fault.value == 0
    assert samples == converter.expected()
    assert converter.conversions_us[0] - began_us < 400
    assert converter.resets == 1


@cocotb.test(timeout_time=5, timeout_unit="ms")
async def every_channel_is_read_and_convst_does_not_jitter(dut: Any) -> None:
    converter, clock_us = await _power_up(dut)
    await Timer(400, "us")
    for conversion_us, stall_us in ((0.8, 0.1), (4.0, 0.1), (4.15, 7.0), (9.5, 0.3)):
        converter.busy_us = (0.04, conversion_us)
        await RisingEdge(dut.clk)
        asked_us = now_us()
        assert await _read(dut, stall_us) == converter.expected()
        assert abs(converter.conversions_us[-1] - asked_us - 2 * clock_us) < 1e-6
        await Timer(1, "us")
        assert (dut.pins__cs_n.value, dut.pins__sclk.value, dut.fault.value) == (1, 1, 0)


@cocotb.test(timeout_time=5, timeout_unit="ms")
@cocotb.parametrize((("busy_us", "timeout_us"), [((None, None), 2), ((0.04, None), 10)]))
async def a_stuck_busy_times_out_and_a_reset_cures_it(
    dut: Any, busy_us: tuple[float | None, None], timeout_us: float
) -> None:
    converter, clock_us = await _power_up(dut)
    await Timer(400, "us")
    healthy_us, converter.busy_us = converter.busy_us, busy_us
    reading = cocotb.start_soon(_read(dut))
    await RisingEdge(dut.fault)
    assert abs(now_us() - converter.conversions_us[-1] - timeout_us) < clock_us
    assert await reading == ZEROS

    converter.busy_us = healthy_us
    while (samples := await _read(dut)) == ZEROS:
        assert dut.fault.value == 1
    assert (samples, dut.fault.value, converter.resets) == (converter.expected(), 0, 2)
