"""The pins that all boards have in common, and how a terminal is joined to them."""

import json
from collections.abc import Mapping
from typing import Any

from amaranth.build import Attrs, Pins, Platform, Resource
from amaranth.hdl import Const, Instance, Module, Value
from amaranth.lib import io, wiring

from tieline_gateware.pins import OutputPin

from .board import ECP5, USAGE_FILE, Family

_ADC_PMOD = {
    "adc_convst": 1,
    "adc_reset": 2,
    "adc_cs_n": 3,
    "adc_sclk": 4,
    "adc_busy": 7,
    "adc_dout_a": 8,
    "adc_dout_b": 9,
}
_LINK_PMOD = ({"link1_tx": 1, "link1_rx": 2}, {"link2_tx": 3, "link2_rx": 4})
_TRIP_PMOD = {"trip_a": 7, "trip_b": 8, "trip_c": 9, "armed": 10}


def pmod_pins(links: int) -> dict[str, str]:
    """The ADC on a board's first PMOD; the links and the trip outputs on its second."""
    second = {name: pin for link in _LINK_PMOD[:links] for name, pin in link.items()} | _TRIP_PMOD
    return {
        name: f"pmod_{connector}:{pin}"
        for connector, pins in enumerate((_ADC_PMOD, second))
        for name, pin in pins.items()
    }


def drive(m: Module, port: io.PortLike, value: Value | int) -> None:
    """Put a value on an output pad."""
    buffer = io.Buffer("o", port)
    m.submodules += buffer
    m.d.comb += buffer.o.eq(value)


def sense(m: Module, port: io.PortLike) -> Value:
    """The level on an input pad."""
    buffer = io.Buffer("i", port)
    m.submodules += buffer
    return buffer.i


def pull_up(m: Module, platform: Platform, name: str, pin: str, family: Family) -> None:
    """Hold a pin weakly high, and never drive it."""
    buffer = io.Buffer("o", request(platform, name, Pins(pin, dir="oe"), family.pulled_up_pad))
    m.submodules += buffer
    m.d.comb += buffer.oe.eq(0)


def connect_terminal(
    m: Module,
    platform: Platform,
    terminal: wiring.Component,
    header_pins: Mapping[str, str],
    family: Family,
) -> None:
    """Join a terminal to the board's USB serial port and to its headers.

    Every input is pulled up. An open link then reads as idle, and a missing ADC as stuck busy.
    A contact is on while it pulls its pin low.
    """
    platform.add_file(USAGE_FILE, json.dumps(terminal.usage))
    host = platform.request("uart", dir="-")
    drive(m, host.tx, terminal.host.tx)
    m.d.comb += terminal.host.rx.eq(sense(m, host.rx))

    adc = terminal.adc
    outputs = {
        "adc_convst": adc.convst,
        "adc_reset": adc.reset,
        "adc_cs_n": adc.cs_n,
        "adc_sclk": adc.sclk,
        "trip_a": terminal.trip[0],
        "trip_b": terminal.trip[1],
        "trip_c": terminal.trip[2],
        "armed": terminal.status.armed,
    }
    inputs = {"adc_busy": adc.busy, "adc_dout_a": adc.dout_a, "adc_dout_b": adc.dout_b}
    if "healthy" in header_pins:
        outputs["healthy"] = terminal.healthy
    for number, link in enumerate(terminal.links, start=1):
        outputs[f"link{number}_tx"] = link.tx
        inputs[f"link{number}_rx"] = link.rx
    for number, clocks in enumerate(getattr(terminal, "link_clocks", []), start=1):
        inputs |= {f"link{number}_tx_clock": clocks.tx, f"link{number}_rx_clock": clocks.rx}
    contacts = {f"input_{n}": bit for n, bit in enumerate(getattr(terminal, "inputs", []), start=1)}
    if contacts:
        further = {str(pin.name).lower(): terminal.outputs[n] for n, pin in enumerate(OutputPin)}
        outputs |= {name: bit for name, bit in further.items() if name in header_pins}
        inputs |= {name: bit for name, bit in contacts.items() if name in header_pins}
        if "time_input" in header_pins:
            inputs["time_input"] = terminal.time_input

    for name, value in outputs.items():
        port = request(platform, name, Pins(header_pins[name], dir="o"), family.plain_pad)
        drive(m, port, value)
    for name, value in inputs.items():
        pins = Pins(header_pins[name], dir="i", invert=name in contacts)
        m.d.comb += value.eq(sense(m, request(platform, name, pins, family.pulled_up_pad)))


def connect_ecp5_flash(m: Module, platform: Platform, flash: Any, pins: Mapping[str, str]) -> None:
    """Join `FLASH_PINS` to an ECP5's configuration flash, whose clock has no pad of its own."""
    levels = {"cs": flash.cs_n, "mosi": flash.mosi, "wp": 1, "hold": 1}
    for name, level in levels.items():
        drive(
            m, request(platform, f"flash_{name}", Pins(pins[name], dir="o"), ECP5.plain_pad), level
        )
    miso = request(platform, "flash_miso", Pins(pins["miso"], dir="i"), ECP5.pulled_up_pad)
    m.d.comb += flash.miso.eq(sense(m, miso))
    m.submodules.flash_clock = Instance("USRMCLK", i_USRMCLKI=flash.sclk, i_USRMCLKTS=Const(0))


def request(platform: Platform, name: str, pins: Pins, attrs: Attrs) -> io.PortLike:
    """The port of pins that the board's own file does not name."""
    platform.add_resources([Resource(name, 0, pins, attrs)])
    return platform.request(name, dir="-")


def indicators(terminal: wiring.Component) -> dict[str, Value]:
    """What the LEDs show."""
    status = terminal.status
    return {
        "locked": status.locked,
        "armed": status.armed,
        "alarm": status.alarms.any(),
        "testing": status.testing,
        "target": status.targets.any(),
        "target_a": status.targets[0],
        "target_b": status.targets[1],
        "target_c": status.targets[2],
    }
