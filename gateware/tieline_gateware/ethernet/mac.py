"""A full-duplex MAC for RGMII at 100 Mbit/s.

At this speed RGMII carries one nibble in each cycle of a 25 MHz clock, low nibble first, so the
transmitter runs straight from the core's clock. The board forwards that clock to the PHY.
"""

from typing import Any

from amaranth.hdl import Cat, ClockDomain, Module, Signal
from amaranth.lib import cdc, data, fifo, stream, wiring
from amaranth.lib.crc.catalog import CRC32_ETHERNET
from amaranth.lib.wiring import In, Out

from .headers import FCS_BYTES, MIN_FRAME_BYTES

CLOCK_HZ = 25_000_000
CLOCKS_PER_BYTE = 2

PREAMBLE_BYTES = 8
GAP_BYTES = 12
_PREAMBLE_NIBBLE = 0x5
_DELIMITER_NIBBLE = 0xD

RGMII_TX = wiring.Signature({"ctrl": Out(1), "data": Out(4)})
RGMII_RX = wiring.Signature({"clk": Out(1), "ctrl": Out(1), "data": Out(4)})

#: A frame's bytes, with its FCS. `end` pulses after the last, and `intact` counts only then.
#: `start` is for time stamps: it has passed through no queue, and comes before the first byte.
RECEIVED_FRAMES = wiring.Signature(
    {
        "start": Out(1),
        "bytes": Out(stream.Signature(8, always_ready=True)),
        "end": Out(1),
        "intact": Out(1),
    }
)


class MacReceiver(wiring.Component):
    """Brings frames from the PHY's clock to the core's, and checks their FCS.

    `start` follows the start-of-frame delimiter by a fixed time, give or take one clock. The error
    flag that RGMII puts on the falling edge is not read: a damaged frame fails its FCS.
    """

    def __init__(self) -> None:
        super().__init__({"pins": In(RGMII_RX), "frames": Out(RECEIVED_FRAMES)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.domains.phy = phy = ClockDomain(reset_less=True, local=True)
        m.d.comb += phy.clk.eq(self.pins.clk)

        entry = data.StructLayout({"byte": 8, "end": 1})
        m.submodules.queue = queue = fifo.AsyncFIFO(
            width=entry.size, depth=8, w_domain="phy", r_domain="sync"
        )
        m.submodules.start = start = cdc.PulseSynchronizer(i_domain="phy", o_domain="sync")
        m.submodules.fcs = fcs = CRC32_ETHERNET(data_width=8).create()

        carrier, nibble, low_nibble = Signal(), Signal(4), Signal(4)
        in_frame, byte_complete = Signal(), Signal()
        m.d.phy += [
            carrier.eq(self.pins.ctrl),
            nibble.eq(self.pins.data),
            low_nibble.eq(nibble),
            in_frame.eq(carrier & (in_frame | start.i)),
            byte_complete.eq(in_frame & ~byte_complete),
        ]
        written = entry(queue.w_data)
        m.d.comb += [
            start.i.eq(carrier & ~in_frame & (nibble == _DELIMITER_NIBBLE)),
            written.byte.eq(Cat(low_nibble, nibble)),
            written.end.eq(~carrier),
            queue.w_en.eq(in_frame & (byte_complete | ~carrier)),
        ]

        read, frames = entry(queue.r_data), self.frames
        m.d.sync += [
            frames.bytes.payload.eq(read.byte),
            frames.bytes.valid.eq(queue.r_rdy & ~read.end),
            frames.end.eq(queue.r_rdy & read.end),
        ]
        m.d.comb += [
            queue.r_en.eq(1),
            fcs.data.eq(frames.bytes.payload),
            fcs.valid.eq(frames.bytes.valid),
            fcs.start.eq(frames.end),
            frames.intact.eq(fcs.match_detected),
            frames.start.eq(start.o),
        ]
        return m


class MacTransmitter(wiring.Component):
    """Adds the preamble, the padding, the FCS and the gap between frames.

    A frame is an unbroken run of valid `bytes` that begins while `idle` is high. Its preamble
    starts two clocks later.
    """

    def __init__(self) -> None:
        super().__init__({"bytes": In(stream.Signature(8)), "idle": Out(1), "pins": Out(RGMII_TX)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.fcs = fcs = CRC32_ETHERNET(data_width=4).create()
        sent = Signal(12)  # nibbles of this part of the frame
        m.d.sync += [sent.eq(sent + 1), self.pins.ctrl.eq(0), self.pins.data.eq(0)]

        def send(nibble: Signal | int) -> None:
            m.d.sync += [self.pins.ctrl.eq(1), self.pins.data.eq(nibble)]

        def ending(length_bytes: int) -> Signal:
            return sent == CLOCKS_PER_BYTE * length_bytes - 1

        def go_to(state: str) -> None:
            m.d.sync += sent.eq(0)
            m.next = state

        with m.FSM():
            with m.State("idle"):
                m.d.comb += [self.idle.eq(1), fcs.start.eq(1)]
                with m.If(self.bytes.valid):
                    go_to("preamble")
            with m.State("preamble"):
                send(_PREAMBLE_NIBBLE)
                with m.If(ending(PREAMBLE_BYTES)):
                    send(_DELIMITER_NIBBLE)
                    go_to("body")
            with m.State("body"):
                too_short = sent < CLOCKS_PER_BYTE * (MIN_FRAME_BYTES - FCS_BYTES)
                with m.If(self.bytes.valid):
                    m.d.comb += fcs.data.eq(self.bytes.payload.word_select(sent[0], 4))
                    m.d.comb += self.bytes.ready.eq(sent[0])
                with m.If(self.bytes.valid | too_short):
                    m.d.comb += fcs.valid.eq(1)
                    send(fcs.data)
                with m.Else():
                    send(fcs.crc[:4])
                    m.d.sync += sent.eq(1)
                    m.next = "fcs"
            with m.State("fcs"):
                send(fcs.crc.word_select(sent[:3], 4))
                with m.If(ending(FCS_BYTES)):
                    go_to("gap")
            with m.State("gap"):
                with m.If(ending(GAP_BYTES)):
                    go_to("idle")
        return m
