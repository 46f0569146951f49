"""The ULX3S: an ECP5 25F at 25 MHz, for a line with two or three ends."""

from typing import Any

from amaranth.hdl import Elaboratable, Module
from amaranth_boards.ulx3s import ULX3S_25F_Platform

from tieline_gateware.pins import Config
from tieline_gateware.terminal import Terminal

from . import pads
from .board import ECP5, Board

#: All are on J1, and none is shared with the ESP32. The board marks "0+" GP0, and "0-" GN0.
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
        "trip_a": "7-",
        "trip_b": "8-",
        "trip_c": "9-",
        "armed": "10-",
    }.items()
}

LEDS = ("alarm", "testing", "locked", "armed", "target_a", "target_b", "target_c")


class Top(Elaboratable):
    """A terminal on the board's own clock."""

    def __init__(self, config: Config) -> None:
        self._config = config

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.terminal = terminal = Terminal(self._config)
        pads.connect_terminal(m, platform, terminal, HEADER_PINS, ECP5)
        shown = pads.indicators(terminal)
        for number, name in enumerate(LEDS):
            pads.drive(m, platform.request("led", number, dir="-"), shown[name])

        # Left low, this pin lets the ESP32's firmware reload the FPGA.
        pads.drive(m, platform.request("esp32", dir="-").gpio0, 1)
        return m


BOARD = Board("ulx3s", ECP5, ULX3S_25F_Platform, Config(clock_hz=25_000_000, links=2), Top, "ulx3s")
