"""A terminal with its Ethernet interface."""

from typing import Any

from amaranth.hdl import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import Out

from .errors import BadInput
from .ethernet.interface import ETHERNET_PINS, Ethernet
from .ethernet.mac import CLOCK_HZ
from .pins import Config, terminal_pins
from .terminal import Terminal


class EthernetTerminal(wiring.Component):
    """A `Terminal` whose `network` sockets are served by `Ethernet`. Its other pins are its own."""

    def __init__(self, config: Config) -> None:
        if not config.network or config.clock_hz != CLOCK_HZ:
            raise BadInput(f"Ethernet needs a terminal with a network and a {CLOCK_HZ} Hz clock")
        self._terminal = Terminal(config)
        self.usage = self._terminal.usage
        self._shared = dict(terminal_pins(config).members)
        del self._shared["network"]
        super().__init__({**self._shared, "ethernet": Out(ETHERNET_PINS)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.terminal = terminal = self._terminal
        m.submodules.ethernet = ethernet = Ethernet(sealed=terminal.config.authentication)
        wiring.connect(m, terminal.network, ethernet.network)
        wiring.connect(m, ethernet.pins, wiring.flipped(self.ethernet))

        shared = wiring.Signature(self._shared)
        for (_, member, inner), (_, _, outer) in zip(
            shared.flatten(terminal), shared.flatten(self), strict=True
        ):
            m.d.comb += outer.eq(inner) if member.flow == Out else inner.eq(outer)
        return m
