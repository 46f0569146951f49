"""The ECPIX-5: an ECP5 at 50 MHz with Ethernet, for a line with two or three ends."""

from typing import Any

from amaranth.build import PinsN
from amaranth.hdl import (
    Cat,
    ClockDomain,
    ClockSignal,
    Const,
    Elaboratable,
    Instance,
    Module,
    Signal,
)
from amaranth.lib import cdc, io, wiring
from amaranth_boards.ecpix5 import ECPIX545Platform, ECPIX585Platform

from tieline_gateware.ethernet.mac import CLOCK_HZ
from tieline_gateware.network_terminal import EthernetTerminal
from tieline_gateware.pins import Config

from . import pads
from .board import ECP5, OPTIONS, Board, with_options

HEADER_PINS = pads.pmod_pins(links=2) | {
    "unlock": "pmod_2:1",
    "healthy": "pmod_2:7",
    "link1_tx_clock": "pmod_2:2",
    "link1_rx_clock": "pmod_2:3",
    "link2_tx_clock": "pmod_2:8",
    "link2_rx_clock": "pmod_2:9",
    "time_input": "pmod_2:4",
    "breaker_failure": "pmod_2:10",
    **{f"input_{n}": f"pmod_3:{pin}" for n, pin in enumerate((1, 2, 3, 4, 7, 8, 9, 10), start=1)},
}
#: As the maker and LiteX have them. amaranth-boards changes the two data lines over.
FLASH_PINS = {"cs": "AA2", "mosi": "AE2", "miso": "AD2", "wp": "AF2", "hold": "AE1"}

#: LiteX has the reset button on N5, and amaranth-boards on AB1. Both hold a design in reset while
#: their pin is low, so both pins rest high, and either may stand for the button.
BUTTON_PINS = {"button_n5": "N5", "button_ab1": "AB1"}

#: For each RGB LED, what its colours show. The same two number the LEDs from opposite ends, so
#: each meaning has a colour of its own.
LEDS = (
    {"g": "locked", "b": "testing"},
    {"r": "armed", "g": "armed", "b": "armed"},
    {"r": "alarm", "g": "alarm"},
    {"r": "target"},
)

#: The PHY delays its receive clock by itself, but not the transmit clock. 80 steps are 2 ns.
TX_CLOCK_DELAY_STEPS = 80


class Top(Elaboratable):
    """A terminal and its Ethernet interface, on half of the board's 100 MHz."""

    def __init__(self, config: Config) -> None:
        self._config = config

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        _make_clock(m, platform)
        m.submodules.terminal = terminal = EthernetTerminal(self._config)
        pads.connect_terminal(m, platform, terminal, HEADER_PINS, ECP5)
        pads.connect_ecp5_flash(m, platform, terminal.flash, FLASH_PINS)
        _connect_phy(m, platform, terminal.ethernet, terminal.tx_clock)

        switches = [
            pads.request(platform, name, PinsN(pin, dir="i"), ECP5.pulled_up_pad)
            for name, pin in (BUTTON_PINS | {"unlock": HEADER_PINS["unlock"]}).items()
        ]
        held = Cat(pads.sense(m, switch) for switch in switches).any()
        m.submodules.unlock = cdc.FFSynchronizer(held, terminal.unlock)

        shown = pads.indicators(terminal)
        for number, colours in enumerate(LEDS):
            led = platform.request("rgb_led", number, dir="-")
            for colour in "rgb":
                lit = shown[colours[colour]] if colour in colours else 0
                pads.drive(m, getattr(led, colour), lit)
        return m


def _make_clock(m: Module, platform: Any) -> None:
    """The divider starts at a moment of its own, so reset is released on the divided clock."""
    m.domains.crystal = crystal = ClockDomain(reset_less=True, local=True)
    m.domains.sync = core = ClockDomain()
    divider = Signal()
    m.d.crystal += divider.eq(~divider)
    m.d.comb += [
        crystal.clk.eq(pads.sense(m, platform.request("clk100", dir="-"))),
        core.clk.eq(divider),
    ]
    m.submodules.reset = cdc.ResetSynchronizer(Const(0))


def _connect_phy(m: Module, platform: Any, pins: wiring.PureInterface, tx_clock: Signal) -> None:
    phy = platform.request("eth_rgmii", dir="-")
    pads.drive(m, phy.rst, pins.phy.reset)
    pads.drive(m, phy.mdc, pins.phy.mdc)
    pads.drive(m, phy.mdio, pins.phy.mdio)

    # The PHY reads these pins as it leaves reset. All high selects RGMII.
    for pad in phy.rx_data.io.metadata:
        pad.attrs = {**pad.attrs, "PULLMODE": "UP"}
    m.domains.received = received = ClockDomain(reset_less=True, local=True)
    m.submodules.rx = rx = io.FFBuffer("i", phy.rx_data + phy.rx_ctrl, i_domain="received")
    m.d.comb += [
        received.clk.eq(pads.sense(m, phy.rx_clk)),
        pins.rx.clk.eq(received.clk),
        Cat(pins.rx.data, pins.rx.ctrl).eq(rx.i),
    ]

    # Data and clock leave through the same kind of register, so that only the delay parts them.
    m.submodules.tx = tx = io.DDRBuffer("o", phy.tx_data + phy.tx_ctrl)
    m.d.comb += [half.eq(Cat(pins.tx.data, pins.tx.ctrl)) for half in tx.o]
    aligned, delayed = Signal(), Signal()
    m.submodules.tx_clock = Instance(
        "ODDRX1F", i_SCLK=ClockSignal(), i_RST=Const(0), i_D0=tx_clock, i_D1=tx_clock, o_Q=aligned
    )
    m.submodules.tx_delay = Instance(
        "DELAYG",
        p_DEL_MODE="USER_DEFINED",
        p_DEL_VALUE=TX_CLOCK_DELAY_STEPS,
        i_A=aligned,
        o_Z=delayed,
    )
    pads.drive(m, phy.tx_clk, delayed)


BOARD = Board(
    "ecpix5",
    ECP5,
    ECPIX545Platform,
    with_options(Config(2 * CLOCK_HZ, links=2, network=True, spare_route=True), OPTIONS),
    Top,
    "ecpix5",
    devices={"45f": ECPIX545Platform, "85f": ECPIX585Platform},
    bridges={"0403:6010": "ecpix5", "0403:6011": "ecpix5_r03"},
    usb_label="ecpix|lambdaconcept",
)
