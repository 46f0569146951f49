"""How a design fits its FPGA, from nextpnr's report."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from tieline_gateware.errors import CheckFailed

from .board import Board

#: Every clock must be able to run this much faster than it does.
TIMING_MARGIN = 0.2

#: nextpnr takes an iCE40 multiplier that has no clock for a register, clocked by this net.
_NO_CLOCK = "$PACKER_GND_NET"

#: The longest ways through that multiplier, and through its adder alone, in IceStorm's UP5K data.
_MULTIPLIER_NS = 11.3
_ADDER_NS = 5.3


@dataclass(frozen=True)
class Fit:
    """`fmax_mhz` is that of the slowest clock among those that run at `clock_mhz`."""

    logic_cells: int
    logic_cells_available: int
    multipliers: int
    block_rams: int
    clock_mhz: float
    fmax_mhz: float


def check_fit(board: Board, report: Mapping[str, Any]) -> Fit:
    """Raises `CheckFailed` unless every clock has its margin."""
    clock_mhz = board.config.clock_hz / 1e6
    clocks = {
        f"clock {name}": (clock["constraint"], clock["achieved"])
        for name, clock in report["fmax"].items()
        if _NO_CLOCK not in name
    }
    if delay_ns := _delay_through_multipliers_ns(report["critical_paths"]):
        clocks["the path through the multipliers"] = clock_mhz, 1000 / delay_ns
    for name, (wanted_mhz, achieved_mhz) in clocks.items():
        needed_mhz = wanted_mhz * (1 + TIMING_MARGIN)
        if achieved_mhz < needed_mhz:
            raise CheckFailed(
                f"{board.name} misses timing: {name} reaches {achieved_mhz:.2f} MHz, "
                f"and needs {needed_mhz:.2f} MHz to have {TIMING_MARGIN:.0%} to spare"
            )
    core = [achieved for wanted, achieved in clocks.values() if abs(wanted - clock_mhz) < 0.01]
    if not core:
        raise CheckFailed(f"{board.name} was not timed: nextpnr found no {clock_mhz:g} MHz clock")

    parts, family = report["utilization"], board.family
    return Fit(
        logic_cells=parts[family.logic_cell]["used"],
        logic_cells_available=parts[family.logic_cell]["available"],
        multipliers=parts[family.multiplier]["used"],
        block_rams=parts[family.block_ram]["used"],
        clock_mhz=clock_mhz,
        fmax_mhz=round(min(core), 2),
    )


def _delay_through_multipliers_ns(paths: list[dict[str, Any]]) -> float:
    """Joins the pieces that nextpnr times apart, taking the worst of each.

    A product leads into a multiplier, through its own adder or that of a second, and out.
    """
    pieces = [path for path in paths if _NO_CLOCK in path["from"] or _NO_CLOCK in path["to"]]
    delay_ns: float = sum(step["delay"] for path in pieces for step in path["path"])
    return delay_ns + _MULTIPLIER_NS + _ADDER_NS if pieces else 0
