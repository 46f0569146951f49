"""One link's pins, and the carriers that can drive them."""

from collections.abc import Collection
from typing import Any

from amaranth.hdl import Module, Mux
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out, connect, flipped

from ..pins import CLOCK_PINS, UART_PINS
from ..wire.bits import MAX_SLOTS
from ..wire.channel import ByteChannel
from ..wire.link_settings import Carrier
from .c3794 import C3794
from .synchronous import Synchronous
from .uart import UART

CHOICE = data.StructLayout({"carrier": 2, "slots": range(MAX_SLOTS + 1), "master": 1, "falling": 1})


class Carriers(wiring.Component):
    """A `UART` and the `others` that are built in. The one that `choice` names has the pins.

    `slow` is the UART's, `clocks` are those of `Synchronous`, and `wrong_slots` is from `C3794`.
    """

    def __init__(self, clock_hz: int, others: Collection[Carrier] = ()) -> None:
        self._clock_hz, self._others = clock_hz, others
        super().__init__(
            {
                "pins": Out(UART_PINS),
                "clocks": Out(CLOCK_PINS),
                "channel": In(ByteChannel()),
                "choice": In(CHOICE),
                "slow": In(1),
                "wrong_slots": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        choice = self.choice
        m.submodules.uart = uart = UART(self._clock_hz)
        m.d.comb += uart.slow.eq(self.slow)
        cores: dict[Carrier, wiring.Component] = {}

        if Carrier.SYNCHRONOUS in self._others:
            cores[Carrier.SYNCHRONOUS] = core = Synchronous()
            m.d.comb += [
                core.pins.tx_clock.eq(self.clocks.tx),
                core.pins.rx_clock.eq(self.clocks.rx),
                core.tx_falling.eq(choice.falling),
                core.rx_falling.eq(choice.falling),
            ]
        if Carrier.C3794 in self._others:
            cores[Carrier.C3794] = fibre = C3794(self._clock_hz)
            m.d.comb += [
                fibre.slots.eq(choice.slots),
                fibre.master.eq(choice.master),
                self.wrong_slots.eq(Mux(fibre.enable, fibre.wrong_slots, 0)),
            ]

        for carrier, other in cores.items():
            m.submodules[carrier.name.lower()] = other
            m.d.comb += other.enable.eq(choice.carrier == carrier)
        with m.Switch(choice.carrier):
            for carrier, other in cores.items():
                with m.Case(carrier):
                    self._give_pins(m, other)
            with m.Default():
                self._give_pins(m, uart)
        return m

    def _give_pins(self, m: Module, core: wiring.Component) -> None:
        connect(m, flipped(self.channel), core.channel)
        m.d.comb += [self.pins.tx.eq(core.pins.tx), core.pins.rx.eq(self.pins.rx)]
