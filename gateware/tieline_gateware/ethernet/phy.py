"""Setting up the PHY, a KSZ9031, through the registers of IEEE 802.3 clause 22."""

from typing import Any

from amaranth.hdl import Array, Cat, Const, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import Out

from .mac import CLOCK_HZ

PHY_PINS = wiring.Signature({"reset": Out(1, init=1), "mdc": Out(1), "mdio": Out(1, init=1)})

RESET_S = 12e-3
WAKE_S = 1e-3


def _extended(device: int, register: int, value: int) -> tuple[tuple[int, int], ...]:
    """The four writes that reach a register of an MMD, through registers 13 and 14."""
    return (13, device), (14, register), (13, 0x4000 | device), (14, value)


#: Register and value, in the order of writing.
WRITES = (
    # Link pulses every 16 ms. At the KSZ9031's own 8 ms, some partners link only now and then.
    *_extended(0, 4, 0x0006),
    *_extended(0, 3, 0x1A80),
    (9, 0x0000),  # advertise nothing at 1000 Mbit/s
    (4, 0x0101),  # advertise 100 Mbit/s full duplex alone
    (0, 0x1200),  # negotiate again
)

_PREAMBLE = 2**32 - 1
_START_WRITE = 0b01_01
_TURNAROUND = 0b10


class PhySetup(wiring.Component):
    """Resets the PHY, then makes it negotiate 100 Mbit/s full duplex or nothing.

    A PHY's address depends on the board's straps, so each write goes to all 32. Nothing is read,
    and MDIO is a plain output. MDC runs at 1.6 MHz, and all is done 28 ms after reset.
    """

    def __init__(self) -> None:
        super().__init__({"pins": Out(PHY_PINS)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        reset_clocks, wake_clocks = round(RESET_S * CLOCK_HZ), round(WAKE_S * CLOCK_HZ)
        waited = Signal(range(reset_clocks + wake_clocks + 1))
        with m.If(waited == reset_clocks):
            m.d.sync += self.pins.reset.eq(0)

        phase, bit, address, write = Signal(4), Signal(6), Signal(5), Signal(range(len(WRITES) + 1))
        progress = Cat(phase, bit, address, write)
        register = Array(Const(register, 5) for register, _ in WRITES)[write]
        value = Array(Const(value, 16) for _, value in WRITES)[write]
        frame = Cat(
            value,
            Const(_TURNAROUND, 2),
            register,
            address,
            Const(_START_WRITE, 4),
            Const(_PREAMBLE, 32),
        )

        with m.If(waited != reset_clocks + wake_clocks):
            m.d.sync += waited.eq(waited + 1)
        with m.Elif(write != len(WRITES)):
            m.d.sync += [
                progress.eq(progress + 1),
                self.pins.mdc.eq(phase[-1]),
                self.pins.mdio.eq(frame.bit_select(~bit, 1)),
            ]
        with m.Else():
            m.d.sync += [self.pins.mdc.eq(0), self.pins.mdio.eq(1)]
        return m
