"""What the build must know about a board."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from amaranth.build import Attrs, Platform
from amaranth.hdl import Elaboratable

from tieline_gateware.errors import BadInput
from tieline_gateware.pins import Config
from tieline_gateware.wire.registers import SETTINGS

#: Files that a design leaves for the build: how full its datapath is, and its program, if that is
#: to follow the bitstream in the flash.
USAGE_FILE, PROGRAM_FILE = "usage.json", "program.bin"
PROGRAM_ADDRESS = 0x20000


@dataclass(frozen=True)
class Family:
    """A family of FPGAs: its pads, its options for Yosys, and nextpnr's names for its parts."""

    plain_pad: Attrs
    pulled_up_pad: Attrs
    synthesis_options: str
    bitstream_suffix: str
    logic_cell: str
    multiplier: str
    block_ram: str


ICE40 = Family(
    plain_pad=Attrs(IO_STANDARD="SB_LVCMOS"),
    pulled_up_pad=Attrs(IO_STANDARD="SB_LVCMOS", PULLUP=1),
    synthesis_options="-dsp",
    bitstream_suffix=".bin",
    logic_cell="ICESTORM_LC",
    multiplier="ICESTORM_DSP",
    block_ram="ICESTORM_RAM",
)
ECP5 = Family(
    plain_pad=Attrs(IO_TYPE="LVCMOS33"),
    pulled_up_pad=Attrs(IO_TYPE="LVCMOS33", PULLMODE="UP"),
    synthesis_options="",
    bitstream_suffix=".bit",
    logic_cell="TRELLIS_COMB",
    multiplier="MULT18X18D",
    block_ram="DP16KD",
)


@dataclass(frozen=True)
class Board:
    """A board, the terminal that it carries, and the design that joins the two."""

    name: str
    family: Family
    platform: Callable[[], Platform]
    config: Config
    top: Callable[[Config], Elaboratable]
    loader_name: str  # openFPGALoader's name for the board

    def configured(self, settings: Mapping[str, Any], clock_only: bool = False) -> Self:
        """This board, to power up with these settings. Raises `BadInput` if it could not work."""
        config = replace(self.config, settings=settings, clock_only=clock_only)
        values = SETTINGS.decode(SETTINGS.encode(settings))
        terminal_id, terminals = values["terminal_id"], values["terminals"]
        if terminal_id > terminals:
            raise BadInput(f"terminal_id = {terminal_id}, but the line has {terminals} terminals")
        return replace(self, config=config)
