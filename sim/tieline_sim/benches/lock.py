"""Two terminals at the ends of a loaded line find each other's clock.

They are built as the clock alone, with no protection or host port. The ADCs' shift registers and
the channel's delay are gateware, so that Python wakes only once for each conversion.
"""

import math
from typing import Any

import cocotb
from amaranth.hdl import Cat, ClockDomain, DomainRenamer, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from cocotb.triggers import FallingEdge, ReadOnly, RisingEdge, Timer

from tieline_gateware.block_ram import BlockRAM
from tieline_gateware.formats import COUNTS_PER_PU_CURRENT, SAMPLES_PER_CYCLE
from tieline_gateware.pins import STATUS_PINS, UART_PINS, Config
from tieline_gateware.terminal import Terminal

from .clocking import now_us, power_up

CLOCK_HZ = Config().clock_hz
DELAY_CLOCKS = round(5e-3 * CLOCK_HZ)
BUSY_CLOCKS = round(4e-6 * CLOCK_HZ)

GRID_HZ = 59.3
CRYSTALS_PPM = (100, -100)
STAGGER_US = 7_300

MAX_LOCK_US = 500_000
MAX_ERROR_US = 26
WATCH_US = 50_000


class _End(wiring.Component):
    """A terminal, its ADC, and the delay of what it sends."""

    def __init__(self, terminal_id: int) -> None:
        self._config = Config(clock_only=True, settings={"terminal_id": terminal_id})
        super().__init__(
            {
                "currents": In(48),  # a in the top 16 bits; taken when BUSY falls
                "convst": Out(1),
                "link": Out(UART_PINS),
                "status": Out(STATUS_PINS),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.terminal = terminal = Terminal(self._config)
        adc, link = terminal.adc, terminal.links[0]
        wiring.connect(m, wiring.flipped(self.status), terminal.status)
        m.d.comb += self.convst.eq(adc.convst)

        converting, unread = Signal(range(BUSY_CLOCKS + 1)), Signal.like(self.currents)
        convst_before, sclk_before = Signal(), Signal()
        m.d.sync += [convst_before.eq(adc.convst), sclk_before.eq(adc.sclk)]
        m.d.comb += [adc.busy.eq(converting != 0), adc.dout_a.eq(unread[-1])]
        with m.If(adc.busy):
            m.d.sync += [converting.eq(converting - 1), unread.eq(self.currents)]
        with m.Elif(adc.convst & ~convst_before):
            m.d.sync += converting.eq(BUSY_CLOCKS)
        with m.Elif(sclk_before & ~adc.sclk):
            m.d.sync += unread.eq(Cat(0, unread))

        # Stored inverted, so that an empty line is idle.
        m.submodules.line = line = BlockRAM(1, 2 ** DELAY_CLOCKS.bit_length())
        m.d.sync += line.read_address.eq(line.read_address + 1)
        m.d.comb += [
            line.write.eq(1),
            line.write_address.eq(line.read_address + DELAY_CLOCKS),
            line.write_data.eq(~link.tx),
            self.link.tx.eq(~line.read_data),
            link.rx.eq(self.link.rx),
        ]
        return m


class TwoTerminals(wiring.Component):
    """The design under test: two ends, each with a clock of its own."""

    def __init__(self) -> None:
        end = {
            "clk": In(1),
            "rst": In(1),
            "currents": In(48),
            "convst": Out(1),
            "status": Out(STATUS_PINS),
        }
        super().__init__({"ends": Out(wiring.Signature(end)).array(2)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        ends = [_End(terminal_id) for terminal_id in (1, 2)]
        for n, (pins, end, peer) in enumerate(zip(self.ends, ends, ends[::-1], strict=True)):
            m.domains += (domain := ClockDomain(f"crystal{n}"))
            m.submodules[f"end{n}"] = DomainRenamer(domain.name)(end)
            wiring.connect(m, wiring.flipped(pins.status), end.status)
            m.d.comb += [
                domain.clk.eq(pins.clk),
                domain.rst.eq(pins.rst),
                end.currents.eq(pins.currents),
                end.link.rx.eq(peer.link.tx),
                pins.convst.eq(end.convst),
            ]
        return m


class _Probe:
    """Feeds one end 1 pu of load, and notes when it samples while locked."""

    def __init__(self, dut: Any, end: int) -> None:
        self.sampled_us: dict[int, float] = {}
        self._dut, self._end = dut, end

    def pin(self, name: str) -> Any:
        return getattr(self._dut, f"ends__{self._end}__{name}")

    async def run(self) -> None:
        crystal_hz = CLOCK_HZ * (1 + CRYSTALS_PPM[self._end] * 1e-6)
        await power_up(self.pin("clk"), self.pin("rst"), crystal_hz)
        peak = (-1) ** self._end * math.sqrt(2) * COUNTS_PER_PU_CURRENT
        while True:
            await RisingEdge(self.pin("convst"))
            turns = GRID_HZ * now_us() / 1e6
            counts = (round(peak * math.cos(math.tau * (turns - n / 3))) for n in range(3))
            self.pin("currents").value = sum(c % 2**16 << 32 - 16 * n for n, c in enumerate(counts))
            await ReadOnly()
            if self.pin("status__locked").value and self.pin("status__conversion").value == 0:
                self.sampled_us[int(self.pin("status__sample_number").value)] = now_us()

    async def lock(self) -> None:
        await RisingEdge(self.pin("status__locked"))
        cocotb.start_soon(self._stay_locked())

    async def _stay_locked(self) -> None:
        await FallingEdge(self.pin("status__locked"))
        raise AssertionError(f"end {self._end + 1} lost its lock")


@cocotb.test(timeout_time=STAGGER_US + MAX_LOCK_US + WATCH_US, timeout_unit="us")
async def two_terminals_lock_and_sample_together(dut: Any) -> None:
    probes = first, second = _Probe(dut, 0), _Probe(dut, 1)
    locks = [cocotb.start_soon(probe.lock()) for probe in probes]
    cocotb.start_soon(first.run())
    await Timer(STAGGER_US, "us")
    cocotb.start_soon(second.run())
    for lock in locks:
        await lock
    cocotb.log.info("locked after %.0f ms", (now_us() - STAGGER_US) / 1000)
    await Timer(WATCH_US, "us")

    numbers = sorted(first.sampled_us.keys() & second.sampled_us.keys())
    assert len(numbers) >= WATCH_US / 1e6 * GRID_HZ * SAMPLES_PER_CYCLE - 2
    error_us = max(abs(first.sampled_us[n] - second.sampled_us[n]) for n in numbers)
    cocotb.log.info("worst sync error %.2f µs", error_us)
    assert error_us <= MAX_ERROR_US

    span_s = (first.sampled_us[numbers[-1]] - first.sampled_us[numbers[0]]) / 1e6
    assert abs((len(numbers) - 1) / SAMPLES_PER_CYCLE / span_s - GRID_HZ) < 0.05
    for probe in probes:
        assert probe.pin("status__alarms").value == 0
