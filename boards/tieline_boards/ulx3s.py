"""The ULX3S: an ECP5 at 25 MHz, for a line with two or three ends."""

from typing import Any

from amaranth.hdl import Elaboratable, Module
from amaranth.lib import wiring
from amaranth_boards.ulx3s import ULX3S_25F_Platform, ULX3S_45F_Platform, ULX3S_85F_Platform

from tieline_gateware.pins import RAM_PORT, Config
from tieline_gateware.terminal import GenericRAM, Terminal

from . import pads
from .board import ECP5, OPTIONS, Board, with_options

#: Up to 13 are on J1, and the rest on J2. None is shared with the ESP32.
#: The board marks "0+" GP0, and "0-" GN0.
HEADER_PINS = {
    name: f"gpio_0:{pin}"
    for name, pin in {
        "adc_convst": "0+",
        "adc_reset": "1+",
        "adc_cs_n": "2+",
        "adc_sclk": "3+",
        "adc_busy": "0-",
        "adc_dout_a": "1-",
        "adc_dout_b": "2-",
        "link1_tx": "7+",
        "link1_rx": "8+",
        "link2_tx": "9+",
        "link2_rx": "10+",
        "link1_tx_clock": "5+",
        "link1_rx_clock": "6+",
        "link2_tx_clock": "4-",
        "link2_rx_clock": "5-",
        "trip_a": "7-",
        "trip_b": "8-",
        "trip_c": "9-",
        "armed": "10-",
        "healthy": "6-",
        **{f"input_{1 + n}": f"{21 + n % 4}{'+-'[n // 4]}" for n in range(8)},
        "time_input": "25+",
        "breaker_failure": "25-",
    }.items()
}

FLASH_PINS = {"cs": "R2", "mosi": "W2", "miso": "V2", "wp": "Y2", "hold": "W1"}

LEDS = ("alarm", "testing", "locked", "armed", "target_a", "target_b", "target_c")

#: Left low, the ESP32's GPIO0 lets its firmware reload the FPGA. It is on L2, or from v3.1.6 on F1.
#: The other pin is then the ESP32's enable or its GPIO22, so both are pulled up and neither driven.
ESP32_GPIO0_PINS = ("L2", "F1")

#: What 25 blocks hold, at up to 34 bits a word. The RAM and the constants take the 25F's other 31.
BLOCK_STEPS_25F = 13 * 1024


class PackedRam(wiring.Component):
    """The datapath's RAM in 29 blocks, where Yosys alone takes 32.

    A block has its ninth bits only at widths of nine or more. So 27 bits of each word lie in
    those, and the other five in a block each.
    """

    def __init__(self) -> None:
        super().__init__(RAM_PORT.flip())

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        for bits in (slice(0, 27), slice(27, 32)):
            m.submodules[f"from_{bits.start}"] = part = GenericRAM(bits.stop - bits.start)
            m.d.comb += [
                part.address.eq(self.address),
                part.write.eq(self.write),
                part.write_data.eq(self.write_data[bits]),
                self.read_data[bits].eq(part.read_data),
            ]
        return m


class Top(Elaboratable):
    """A terminal on the board's own clock."""

    def __init__(self, config: Config) -> None:
        self._config = config

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        block_steps = BLOCK_STEPS_25F if isinstance(platform, ULX3S_25F_Platform) else None
        terminal = Terminal(self._config, ram=PackedRam(), block_steps=block_steps)
        m.submodules.terminal = terminal
        pads.connect_terminal(m, platform, terminal, HEADER_PINS, ECP5)
        pads.connect_ecp5_flash(m, platform, terminal.flash, FLASH_PINS)
        shown = pads.indicators(terminal)
        for number, name in enumerate(LEDS):
            pads.drive(m, platform.request("led", number, dir="-"), shown[name])

        for pin in ESP32_GPIO0_PINS:
            pads.pull_up(m, platform, f"esp32_{pin.lower()}", pin, ECP5)
        return m


BOARD = Board(
    "ulx3s",
    ECP5,
    ULX3S_25F_Platform,
    with_options(Config(clock_hz=25_000_000, links=2, spare_route=True), OPTIONS),
    Top,
    "ulx3s",
    devices={
        # nextpnr would place it, since it gives the 12F all of the 25F's blocks. Lattice does not.
        "12f": "the 12F is too small: the terminal's RAM alone all but fills its 32 block RAMs",
        "25f": ULX3S_25F_Platform,
        "45f": ULX3S_45F_Platform,
        "85f": ULX3S_85F_Platform,
    },
    bridges={"0403:6015": "ulx3s"},
    small_devices={"25f": ("synchronous", "c37.94", "authentication", "spare_route")},
).with_device("25f")
