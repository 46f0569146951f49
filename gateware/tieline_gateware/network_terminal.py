"""A terminal with its Ethernet interface."""

from typing import Any

from amaranth.hdl import EnableInserter, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import Out

from .errors import BadInput
from .ethernet.interface import ETHERNET_PINS, Ethernet
from .ethernet.mac import CLOCK_HZ
from .pins import Config, terminal_pins
from .terminal import Terminal


class EthernetTerminal(wiring.Component):
    """A `Terminal` whose `network` sockets are served by `Ethernet`. Its other pins are its own.

    On a 25 MHz clock, that clock is the PHY's transmit clock. On 50 MHz, `Ethernet` moves in every
    other clock, and the PHY's is the further pin `tx_clock`, which rises as the data changes.
    """

    def __init__(self, config: Config) -> None:
        if not config.network or config.clock_hz not in (CLOCK_HZ, 2 * CLOCK_HZ):
            raise BadInput(
                f"Ethernet needs a terminal with a network and a {CLOCK_HZ} Hz clock, or twice that"
            )
        self._terminal = Terminal(config)
        self.usage = self._terminal.usage
        self._shared = dict(terminal_pins(config).members)
        del self._shared["network"]
        self._is_halved = config.clock_hz != CLOCK_HZ
        members = {**self._shared, "ethernet": Out(ETHERNET_PINS)}
        super().__init__(members | {"tx_clock": Out(1)} if self._is_halved else members)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.terminal = terminal = self._terminal
        ethernet = Ethernet(sealed=terminal.config.authentication)
        wiring.connect(m, terminal.network, ethernet.network)
        wiring.connect(m, ethernet.pins, wiring.flipped(self.ethernet))
        if self._is_halved:
            moving = Signal()
            m.submodules.ethernet = EnableInserter(moving)(ethernet)
            m.d.sync += [moving.eq(~moving), self.tx_clock.eq(moving)]
            for channel in (terminal.network.sync, terminal.network.host):
                _pause(m, channel, ~moving)
        else:
            m.submodules.ethernet = ethernet

        shared = wiring.Signature(self._shared)
        for (_, member, inner), (_, _, outer) in zip(
            shared.flatten(terminal), shared.flatten(self), strict=True
        ):
            m.d.comb += outer.eq(inner) if member.flow == Out else inner.eq(outer)
        return m


def _pause(m: Module, channel: Any, paused: Value) -> None:
    """Let the terminal see no byte pass, and no pulse, while the other side stands still."""
    with m.If(paused):
        for wire in (channel.tx.ready, channel.rx.valid, channel.rx_start, channel.rx_idle):
            m.d.comb += wire.eq(0)
