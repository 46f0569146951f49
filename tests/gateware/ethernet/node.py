"""Whole terminals at their Ethernet pins, clocked from `node.cpp`."""

import ctypes
import weakref
from pathlib import Path

import numpy as np
from amaranth.hdl import Cat, ClockDomain, Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from cocotbext.eth import GmiiFrame

from tieline_gateware.network_terminal import EthernetTerminal
from tieline_sim.engines.rtl.regroup import emit_fast_verilog
from tieline_sim.engines.rtl.verilator import compile_library

SAMPLE = np.dtype([("t_s", "f8"), ("number", "i4"), ("locked", "i4")])


class Pins(wiring.Component):
    """A terminal's pins under short names."""

    clk: In(1)
    rx_clk: In(1)
    rx: In(5)
    unlock: In(1)
    busy: In(1)
    tx: Out(5)
    tx_clock: Out(1)  # high in the first of a nibble's clocks
    convst: Out(1)
    sample_number: Out(16)
    conversion: Out(2)
    locked: Out(1)

    def __init__(self, config):
        self.config = config
        super().__init__()

    def elaborate(self, platform):
        m = Module()
        m.domains.sync = sync = ClockDomain(reset_less=True)
        m.submodules.terminal = terminal = EthernetTerminal(self.config)
        rx, tx = terminal.ethernet.rx, terminal.ethernet.tx
        m.d.comb += [
            sync.clk.eq(self.clk),
            rx.clk.eq(self.rx_clk),
            Cat(rx.data, rx.ctrl).eq(self.rx),
            terminal.unlock.eq(self.unlock),
            terminal.adc.busy.eq(self.busy),
            self.tx.eq(Cat(tx.data, tx.ctrl)),
            self.tx_clock.eq(getattr(terminal, "tx_clock", 1)),
            self.convst.eq(terminal.adc.convst),
            self.sample_number.eq(terminal.status.sample_number),
            self.conversion.eq(terminal.status.conversion),
            self.locked.eq(terminal.status.locked),
        ]
        return m


def compile_node(config):
    sources = [Path(__file__).with_suffix(".cpp")]
    verilog = emit_fast_verilog(Pins(config), "node")
    library = ctypes.CDLL(compile_library(verilog, "node", sources))
    library.create.restype = ctypes.c_void_p
    library.clock_hz = config.clock_hz
    return library


class Node:
    """A terminal that powers up at `start_s`. The PHY's receive clock has a crystal of its own."""

    def __init__(self, library, start_s=0.0, ppm=0.0, phy_ppm=0.0):
        self.now_s = start_s
        self._library = library
        arguments = map(ctypes.c_double, (start_s, ppm, phy_ppm, library.clock_hz))
        self._node = ctypes.c_void_p(library.create(*arguments))
        weakref.finalize(self, library.destroy, self._node)

    def run(self, until_s):
        """Returns each packet that it sent meanwhile, with the time when it began."""
        self.now_s = until_s
        self._library.run(self._node, ctypes.c_double(until_s))
        sent, t_s, buffer = [], ctypes.c_double(), ctypes.create_string_buffer(2048)
        while length := self._library.take_frame(self._node, ctypes.byref(t_s), buffer):
            frame = GmiiFrame(buffer.raw[:length])
            assert frame.check_fcs()
            sent.append((t_s.value, bytes(frame.get_payload())))
        return sent

    def deliver(self, t_s, packet):
        self._library.deliver(self._node, ctypes.c_double(t_s), *_on_the_wire(packet))

    def flood(self, packets):
        """From now on these fill all the idle time on the wire, over and over."""
        for packet in packets:
            self._library.add_to_flood(self._node, *_on_the_wire(packet))

    def set_unlock(self, held):
        self._library.set_unlock(self._node, held)

    @property
    def flooded(self):
        return self._library.flooded(self._node)

    @property
    def samples(self):
        """What the pins showed at each rise of CONVST."""
        samples = np.empty(self._library.copy_samples(self._node, None), SAMPLE)
        self._library.copy_samples(self._node, ctypes.c_void_p(samples.ctypes.data))
        return samples


def _on_the_wire(packet):
    frame = bytes(GmiiFrame.from_payload(bytes(packet)))
    return frame, len(frame)
