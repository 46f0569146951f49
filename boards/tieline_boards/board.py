"""What the build must know about a board."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from amaranth.build import Attrs, Platform
from amaranth.hdl import Elaboratable

from tieline_gateware.errors import BadInput
from tieline_gateware.pins import Config
from tieline_gateware.wire.features import FEATURES
from tieline_gateware.wire.registers import SETTINGS

#: Files that a design leaves for the build: how full its datapath is, and its program, if that is
#: to follow the bitstream in the flash.
USAGE_FILE, PROGRAM_FILE = "usage.json", "program.bin"
PROGRAM_ADDRESS = 0x20000

#: What `--with` and `--without` can name.
OPTIONS = tuple(FEATURES)


def with_options(config: Config, options: Collection[str]) -> Config:
    """The same terminal with these `OPTIONS` too."""
    return config.with_features(_known(options))


def _known(options: Collection[str]) -> Collection[str]:
    if unknown := [option for option in options if option not in OPTIONS]:
        raise BadInput(f"there is no option {unknown[0]!r}; choose from {', '.join(OPTIONS)}")
    return options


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
    before_synthesis: str = ""


ICE40 = Family(
    plain_pad=Attrs(IO_STANDARD="SB_LVCMOS"),
    pulled_up_pad=Attrs(IO_STANDARD="SB_LVCMOS", PULLUP=1),
    synthesis_options="-dsp -run map_ram:",
    bitstream_suffix=".bin",
    logic_cell="ICESTORM_LC",
    multiplier="ICESTORM_DSP",
    block_ram="ICESTORM_RAM",
    # Yosys reorders a block RAM's contents with XORs, so the undefined bits of a block that is
    # partly used spoil defined ones. Synthesis stops half way, to make them zeros.
    before_synthesis=(
        "synth_ice40 -dsp -top top -run :map_ram; "
        "memory_libmap -lib +/ice40/brams.txt; "
        "setundef -zero -params t:$__ICE40_RAM4K_; "
        "scratchpad -set abc9.D 50000"  # ps: so slow a goal that the mapper aims at size
    ),
)
ECP5 = Family(
    plain_pad=Attrs(IO_TYPE="LVCMOS33"),
    pulled_up_pad=Attrs(IO_TYPE="LVCMOS33", PULLMODE="UP"),
    synthesis_options="",
    bitstream_suffix=".bit",
    logic_cell="TRELLIS_COMB",
    multiplier="MULT18X18D",
    block_ram="DP16KD",
    before_synthesis='setattr -set ram_style "distributed" a:small=1',
)


@dataclass(frozen=True)
class Board:
    """A board, the terminal that it carries, and the design that joins the two.

    `devices` are the FPGAs that it is sold with: each one's platform, or why the design does not
    fit. `bridges` gives openFPGALoader's name for each revision, by the ID of its USB bridge.
    A device among `small_devices` has room for no more than the features given there.
    """

    name: str
    family: Family
    platform: Callable[[], Platform]
    config: Config
    top: Callable[[Config], Elaboratable]
    loader_name: str  # openFPGALoader's name for the board
    devices: Mapping[str, Callable[[], Platform] | str] = field(default_factory=dict)
    bridges: Mapping[str, str] = field(default_factory=dict)
    usb_label: str = ""  # a pattern for what its bridge calls itself, if not `name`
    small_devices: Mapping[str, Collection[str]] = field(default_factory=dict)
    external_steps: bool = False  # as its `Terminal` has

    @property
    def device(self) -> str | None:
        """Which of `devices` this is."""
        return next((name for name, made in self.devices.items() if made is self.platform), None)

    def with_device(self, device: str) -> Self:
        """This board, with another size of FPGA. Raises `BadInput` unless the design fits it."""
        platform = self.devices.get(device.lower())
        if callable(platform):
            kept = self.small_devices.get(device.lower(), OPTIONS)
            board = replace(self, platform=platform)
            if self.small_devices:
                board = board.with_options(kept).without_options({*OPTIONS} - {*kept})
            return board
        cause = platform or f"the {self.name} is not sold with {device!r}"
        fitting = (name for name, made in self.devices.items() if callable(made))
        raise BadInput(f"{cause}; choose from {', '.join(fitting)}")

    def with_options(self, options: Collection[str]) -> Self:
        return replace(self, config=with_options(self.config, options))

    def without_options(self, options: Collection[str]) -> Self:
        return replace(self, config=self.config.without_features(_known(options)))

    def configured(self, settings: Mapping[str, Any], clock_only: bool = False) -> Self:
        """This board, to power up with these settings. Raises `BadInput` if it could not work."""
        keyed = self.config.authentication and not clock_only
        config = replace(
            self.config, settings=settings, clock_only=clock_only, authentication=keyed
        )
        values = SETTINGS.decode(SETTINGS.encode(settings))
        terminal_id, terminals = values["terminal_id"], values["terminals"]
        if terminal_id > terminals:
            raise BadInput(f"terminal_id = {terminal_id}, but the line has {terminals} terminals")
        if values["spare_route"] and terminals != 2:
            raise BadInput("spare_route needs the second link, which a third terminal takes")
        return replace(self, config=config)
