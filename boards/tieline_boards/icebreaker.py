"""The iCEBreaker: an iCE40 UP5K at 12 MHz, for a line with two ends."""

from typing import Any

from amaranth.hdl import ClockSignal, Const, Elaboratable, Instance, Module, Mux, ResetInserter
from amaranth.lib import wiring
from amaranth_boards.icebreaker import ICEBreakerPlatform

from tieline_gateware.datapath.loader import ProgramLoader, flash_image
from tieline_gateware.pins import RAM_PORT, Config
from tieline_gateware.terminal import Terminal

from . import pads
from .board import ICE40, PROGRAM_ADDRESS, PROGRAM_FILE, Board

HEADER_PINS = pads.pmod_pins(links=1) | {
    "healthy": "pmod_1:4",
    "link1_tx_clock": "pmod_1:3",
    "link1_rx_clock": "pmod_0:10",
    "time_input": "pmod_2:3",
    "breaker_failure": "pmod_2:8",
    "input_1": "pmod_2:4",
    "input_2": "pmod_2:9",
    "input_3": "pmod_2:10",
}
#: Without the synchronous carrier, its clock pins are contact inputs.
FURTHER_CONTACTS = {
    "input_4": HEADER_PINS["link1_tx_clock"],
    "input_5": HEADER_PINS["link1_rx_clock"],
}

#: LEDs 0 and 1 are on the main board, and the rest on its snap-off section.
LEDS = ("alarm", "locked", "target", "armed", "testing")


class SinglePortRam(wiring.Component):
    """16K × 32 bits, in two of the UP5K's four SPRAM blocks."""

    def __init__(self) -> None:
        super().__init__(RAM_PORT.flip())

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        for index, half in enumerate(("low", "high")):
            m.submodules[half] = Instance(
                "SB_SPRAM256KA",
                i_CLOCK=ClockSignal(),
                i_ADDRESS=self.address,
                i_WREN=self.write,
                i_MASKWREN=Const(0b1111),
                i_DATAIN=self.write_data.word_select(index, 16),
                o_DATAOUT=self.read_data.word_select(index, 16),
                i_CHIPSELECT=Const(1),
                i_STANDBY=Const(0),
                i_SLEEP=Const(0),
                i_POWEROFF=Const(1),  # active low
            )
        return m


class Top(Elaboratable):
    """The platform's own clock domain holds reset for 15 µs, until the block RAM can be read.

    The terminal stays in reset until its program has been copied from the flash to SPRAM.
    """

    def __init__(self, config: Config) -> None:
        self._config = config

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        terminal = Terminal(self._config, ram=SinglePortRam(), external_steps=True)
        words = terminal.datapath.schedule.words
        m.submodules.loader = loader = ProgramLoader(words, PROGRAM_ADDRESS)
        m.submodules.steps = steps = SinglePortRam()
        m.submodules.terminal = ResetInserter(~loader.ready)(terminal)
        wiring.connect(m, loader.ram, steps)
        wiring.connect(m, terminal.steps, loader.steps)
        platform.add_file(PROGRAM_FILE, flash_image(words))

        flash = platform.request("spi_flash_1x", dir="-")
        # The board's file has the active-low pins inverted.
        for pad, name in (("cs", "cs_n"), ("clk", "sclk"), ("copi", "mosi")):
            level = Mux(loader.ready, getattr(terminal.flash, name), getattr(loader.flash, name))
            pads.drive(m, getattr(flash, pad), ~level if pad == "cs" else level)
        for pad in (flash.wp, flash.hold):
            pads.drive(m, pad, 0)
        miso = pads.sense(m, flash.cipo)
        m.d.comb += [loader.flash.miso.eq(miso), terminal.flash.miso.eq(miso)]

        pins = HEADER_PINS if self._config.has("synchronous") else HEADER_PINS | FURTHER_CONTACTS
        pads.connect_terminal(m, platform, terminal, pins, ICE40)
        platform.add_resources(platform.break_off_pmod)
        shown = pads.indicators(terminal)
        for number, name in enumerate(LEDS):
            pads.drive(m, platform.request("led", number, dir="-"), shown[name])
        return m


BOARD = Board(
    "icebreaker",
    ICE40,
    ICEBreakerPlatform,
    Config(),
    Top,
    "ice40_generic",
    devices={"up5k": ICEBreakerPlatform},
    bridges={"0403:6010": "ice40_generic"},
    external_steps=True,
)
