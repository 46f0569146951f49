"""The terminal as Verilog, with a table of its ports, for other people's designs."""

from dataclasses import dataclass

from amaranth.hdl import Value
from amaranth.lib import wiring

from tieline_gateware.formats import TICK_HZ
from tieline_gateware.network_terminal import EthernetTerminal
from tieline_gateware.pins import Config, OutputPin
from tieline_gateware.terminal import Terminal
from tieline_gateware.wire.protocol import HOST_BIT_RATE
from tieline_gateware.wire.registers import Alarm, Element, Source
from tieline_sim.engines.rtl.verilator import emit_verilog

MODULE = "tieline"

#: Yosys leaves operands to Verilog's widening rules, and relies on the order of cases.
_STYLE_WARNINGS = ("WIDTH", "CASEINCOMPLETE", "CASEOVERLAP", "UNSIGNED", "CMPCONST", "UNOPTFLAT")

_TICKS = f"in ticks of 1/{TICK_HZ // 1_000_000} µs"
_MEANINGS = {
    "clk": "The clock, from a crystal",
    "rst": "Synchronous reset, active high",
    "adc.reset": "AD7606 RESET",
    "adc.convst": "AD7606 CONVST A and B",
    "adc.busy": "AD7606 BUSY",
    "adc.cs_n": "AD7606 CS",
    "adc.sclk": "AD7606 RD/SCLK",
    "adc.dout_a": "AD7606 DOUTA: the currents",
    "adc.dout_b": "AD7606 DOUTB: the voltages",
    "links.tx": "To a peer, by its `carrier`. Link 0 leads to the peer with the lower ID",
    "links.rx": "From that peer; high when idle",
    "link_clocks.tx": "A synchronous multiplexer's clock for that link's `tx`",
    "link_clocks.rx": "Its clock for `rx`, which may be the same",
    "host.tx": f"To the host, 8N1 at {HOST_BIT_RATE:,} bit/s",
    "host.rx": "From the host; tie it high if there is none",
    "trip": "Trip, active high; phase a in bit 0",
    "healthy": "High while the program runs and the relay has not failed",
    "inputs": "Contact inputs, active high; input 1 in bit 0. Tie them low if there are none",
    "time_input": "An outside clock's signal, whose edges are stamped. Tie it low if there is none",
    "outputs": "Low unless `healthy`. From bit 0: "
    + ", ".join(str(p.name).lower() for p in OutputPin),
    "flash.cs_n": "CS of an SPI flash for the settings. Without one, leave these four open",
    "flash.sclk": "Its clock",
    "flash.mosi": "Data to it",
    "flash.miso": "Data from it",
    "status.element": "Of the last trip: "
    + ", ".join(f"{e.value} {e.name.lower()}" for e in Element),
    "status.sample_number": "Of the sample that CONVST's rise is for",
    "status.conversion": "Which of that sample's four conversions it is",
    "status.locked": "The clocks are together",
    "status.armed": "A fault would trip",
    "status.testing": "Some end is injecting, so `trip` is blocked",
    "status.source": "Of the phase: " + ", ".join(f"{s.value} {s.name.lower()}" for s in Source),
    "status.targets": "Phases that have tripped, latched",
    "status.alarms": "From bit 0: " + ", ".join(str(alarm.name).lower() for alarm in Alarm),
    "status.measured_hz": "The grid's frequency, with 16 fraction bits",
    "status.asymmetry": f"Of link 0, signed, {_TICKS}",
    "status.error_bound": f"Bound on the sync error, {_TICKS}",
    "status.alignment_bound": f"The same with the asymmetry that may be unseen, {_TICKS}",
    "unlock": "While high, the network may change settings and inject",
    "tx_clock": "RGMII TXC, to be delayed by 2 ns",
    "ethernet.tx.ctrl": "RGMII TX_CTL. With a 25 MHz clock, the PHY's TXC is `clk`, 2 ns later",
    "ethernet.tx.data": "RGMII TXD",
    "ethernet.rx.clk": "RGMII RXC, 25 MHz",
    "ethernet.rx.ctrl": "RGMII RX_CTL, taken on the rising edge",
    "ethernet.rx.data": "RGMII RXD, taken on the rising edge",
    "ethernet.phy.reset": "The PHY's reset, active high",
    "ethernet.phy.mdc": "MDC",
    "ethernet.phy.mdio": "MDIO, which is only written",
}


@dataclass(frozen=True)
class Port:
    """A port of the Verilog module."""

    name: str
    direction: str
    width: int
    meaning: str


@dataclass(frozen=True)
class Export:
    """One self-contained Verilog file, with no vendor primitives."""

    config: Config
    verilog: str
    ports: list[Port]

    def port_table(self) -> str:
        """The ports, as a page of Markdown."""
        rows = [f"| `{p.name}` | {p.direction} | {p.width} | {p.meaning} |" for p in self.ports]
        lines = [
            f"# Ports of module `{MODULE}`",
            "",
            f"Built for a clock of {self.config.clock_hz:,} Hz.",
            "",
            "| port | direction | bits | meaning |",
            "|---|---|---|---|",
        ]
        return "\n".join([*lines, *rows, ""])


def export_terminal(config: Config) -> Export:
    """A terminal as Verilog. With `config.network` it includes the Ethernet interface."""
    core = EthernetTerminal(config) if config.network else Terminal(config)
    waivers = "".join(f"/* verilator lint_off {name} */\n" for name in _STYLE_WARNINGS)
    return Export(config, waivers + emit_verilog(core, MODULE), _ports(core))


def _ports(core: wiring.Component) -> list[Port]:
    ports = [Port(name, "input", 1, _MEANINGS[name]) for name in ("clk", "rst")]
    for path, member, value in core.signature.flatten(core):
        meaning = _MEANINGS[".".join(part for part in path if isinstance(part, str))]
        direction = "output" if member.flow == wiring.Out else "input"
        ports.append(Port("__".join(map(str, path)), direction, len(Value.cast(value)), meaning))
    return ports
