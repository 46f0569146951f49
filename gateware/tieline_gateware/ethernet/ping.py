"""Answering pings."""

from typing import Any

from amaranth.hdl import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from .headers import MAX_PAYLOAD_BYTES
from .packets import INCOMING, OUTGOING, Kind, Mailbox


class PingResponder(wiring.Component):
    """Echoes a request of any size that fits one frame. Those that come meanwhile are dropped."""

    def __init__(self) -> None:
        super().__init__({"incoming": In(INCOMING), "outgoing": Out(OUTGOING)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        request, reply = self.incoming, self.outgoing
        m.submodules.mailbox = mailbox = Mailbox(MAX_PAYLOAD_BYTES)
        wiring.connect(m, wiring.flipped(request.payload), mailbox.i)
        wiring.connect(m, mailbox.o, wiring.flipped(reply.payload))
        m.d.comb += [
            mailbox.begin.eq(request.begin & ~reply.valid),
            mailbox.keep.eq(request.received & (request.envelope.kind == Kind.ECHO)),
            reply.tally.eq(mailbox.tally),
        ]
        with m.If(mailbox.kept):
            m.d.sync += [reply.valid.eq(1), reply.envelope.eq(request.envelope)]
        with m.Elif(reply.ready):
            m.d.sync += reply.valid.eq(0)
        return m
