"""Packets as the services see them: an envelope and a payload, with the headers left behind."""

from typing import Any

from amaranth.hdl import Cat, Const, Module, Mux, ResetInserter, Signal
from amaranth.lib import data, enum, fifo, stream, wiring
from amaranth.lib.wiring import In, Out

from .headers import MAX_PAYLOAD_BYTES, ones_sum


class Kind(enum.Enum):
    """What a packet is."""

    ARP_REQUEST = 0
    ARP_REPLY = 1
    ECHO = 2  # a request coming in, a reply going out
    UDP = 3


#: The other party. In an echo, the identifier stands in for the port.
ADDRESS = data.StructLayout({"mac": 48, "ip": 32, "port": 16})

#: In an echo, the sequence number stands in for the local port.
ENVELOPE = data.StructLayout({"kind": Kind, "remote": ADDRESS, "local_port": 16})

#: What the headers must say about a payload.
TALLY = data.StructLayout({"length": range(MAX_PAYLOAD_BYTES + 1), "sum": 16})

#: The payload comes first, on trust. `received` pulses afterwards, if the packet was sound.
INCOMING = wiring.Signature(
    {
        "begin": Out(1),
        "payload": Out(stream.Signature(8, always_ready=True)),
        "received": Out(1),
        "envelope": Out(ENVELOPE),
    }
)

#: Once `ready` has taken the envelope and the tally, the payload runs without a break.
OUTGOING = wiring.Signature(
    {
        "valid": Out(1),
        "ready": In(1),
        "envelope": Out(ENVELOPE),
        "tally": Out(TALLY),
        "payload": Out(stream.Signature(8)),
    }
)


def tally_byte(m: Module, tally: data.View, byte: Signal) -> None:
    """Count one more byte of a payload, on this clock."""
    word = Mux(tally.length[0], Cat(byte, Const(0, 8)), Cat(Const(0, 8), byte))
    m.d.sync += [tally.length.eq(tally.length + 1), tally.sum.eq(ones_sum(tally.sum, word))]


class Mailbox(wiring.Component):
    """Holds one payload of up to `size` bytes, and gives none of it out until told to keep it.

    `begin` throws away what was not kept and starts a new payload, unless the last one is still
    `held`. Then the new one is ignored, and its `keep` is not answered by `kept`.
    """

    def __init__(self, size: int) -> None:
        self._size = size
        super().__init__(
            {
                "begin": In(1),
                "i": In(stream.Signature(8, always_ready=True)),
                "keep": In(1),
                "kept": Out(1),
                "held": Out(1),
                "tally": Out(TALLY),
                "o": Out(stream.Signature(8)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        filling = Signal()
        restart = self.begin & ~self.held
        queue = fifo.SyncFIFOBuffered(width=8, depth=self._size)
        m.submodules.queue = ResetInserter(restart)(queue)

        m.d.comb += [
            queue.w_data.eq(self.i.payload),
            queue.w_en.eq(self.i.valid & filling),
            self.kept.eq(self.keep & filling),
            self.o.payload.eq(queue.r_data),
            self.o.valid.eq(queue.r_rdy & self.held),
            queue.r_en.eq(self.o.ready & self.held),
        ]
        with m.If(queue.w_en & queue.w_rdy):
            tally_byte(m, self.tally, self.i.payload)

        with m.If(restart):
            m.d.sync += [filling.eq(1), self.tally.eq(0)]
        with m.Elif(self.kept):
            m.d.sync += [filling.eq(0), self.held.eq(1)]
        with m.Elif(queue.level == 0):
            m.d.sync += self.held.eq(0)
        return m
