"""Crystals and true time."""

from typing import Any

from cocotb.clock import Clock
from cocotb.simtime import get_sim_time
from cocotb.triggers import ClockCycles, FallingEdge


async def power_up(clk: Any, rst: Any, clock_hz: float) -> float:
    """Start a clock and reset its domain. Returns the period in µs, as rounded to 2 ps."""
    period_ps = 2 * round(0.5e12 / clock_hz)
    rst.value = 1
    Clock(clk, period_ps, "ps", impl="gpi").start()
    await ClockCycles(clk, 3)
    await FallingEdge(clk)
    rst.value = 0
    return period_ps / 1e6


def now_us() -> float:
    return float(get_sim_time("us"))
