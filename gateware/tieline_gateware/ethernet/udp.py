"""UDP sockets that carry one frame of the wire format in each datagram."""

from typing import Any

from amaranth.hdl import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..wire.channel import ByteChannel
from ..wire.frames import FRAME_BYTES, START
from ..wire.seal import SEALED_BYTES
from .headers import MAX_FRAME_BYTES
from .mac import CLOCKS_PER_BYTE, GAP_BYTES, PREAMBLE_BYTES
from .packets import ADDRESS, INCOMING, OUTGOING, Kind, Mailbox

#: From a frame's first byte to its datagram: 124 µs, a little more than the longest frame takes.
SEND_CLOCKS = CLOCKS_PER_BYTE * (PREAMBLE_BYTES + MAX_FRAME_BYTES + GAP_BYTES) + 24


class UdpSocket(wiring.Component):
    """A `ByteChannel` on a UDP port.

    A datagram to the port is delivered if `admit` is high, and the last one has been read.
    `channel.rx_start` pulses then, while `incoming` still shows its envelope.

    A frame is offered to the sender `SEND_CLOCKS` after its first byte, and `collecting` is high
    until then. It is dropped if it is not complete by that time, or if `remote` is not known.
    With `sealed`, a frame that does not begin with START has `SEALED_BYTES`.
    """

    def __init__(self, port: int, sealed: bool = False) -> None:
        self._port, self._most_bytes = port, SEALED_BYTES if sealed else FRAME_BYTES
        super().__init__(
            {
                "channel": In(ByteChannel()),
                "admit": In(1, init=1),
                "remote": In(ADDRESS),
                "remote_known": In(1),
                "collecting": Out(1),
                "incoming": In(INCOMING),
                "outgoing": Out(OUTGOING),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        self._receive(m)
        self._send(m)
        return m

    def _receive(self, m: Module) -> None:
        incoming, channel = self.incoming, self.channel
        m.submodules.inbox = inbox = Mailbox(self._most_bytes)
        wiring.connect(m, wiring.flipped(incoming.payload), inbox.i)
        wiring.connect(m, inbox.o, wiring.flipped(channel.rx))

        envelope = incoming.envelope
        for_this_port = (envelope.kind == Kind.UDP) & (envelope.local_port == self._port)
        was_held = Signal()
        m.d.sync += was_held.eq(inbox.held)
        m.d.comb += [
            inbox.begin.eq(incoming.begin),
            inbox.keep.eq(incoming.received & for_this_port & self.admit),
            channel.rx_start.eq(inbox.kept),
            channel.rx_idle.eq(was_held & ~inbox.held),
        ]

    def _send(self, m: Module) -> None:
        outgoing, tx = self.outgoing, self.channel.tx
        m.submodules.outbox = outbox = Mailbox(self._most_bytes)
        wiring.connect(m, outbox.o, wiring.flipped(outgoing.payload))
        m.d.comb += [
            outbox.i.payload.eq(tx.payload),
            outbox.i.valid.eq(tx.valid & tx.ready),
            outgoing.envelope.kind.eq(Kind.UDP),
            outgoing.envelope.remote.eq(self.remote),
            outgoing.envelope.local_port.eq(self._port),
            outgoing.tally.eq(outbox.tally),
        ]

        plain = Signal()
        complete = outbox.tally.length == Mux(plain, FRAME_BYTES, self._most_bytes)
        age = Signal(range(SEND_CLOCKS))
        with m.FSM():
            with m.State("clear"):
                m.d.comb += outbox.begin.eq(1)
                with m.If(~outbox.held):
                    m.next = "wait"
            with m.State("wait"):
                m.d.comb += tx.ready.eq(1)
                m.d.sync += [age.eq(1), plain.eq(tx.payload == START)]
                with m.If(tx.valid):
                    m.next = "collect"
            with m.State("collect"):
                m.d.comb += [tx.ready.eq(~complete), self.collecting.eq(1)]
                m.d.sync += age.eq(age + 1)
                with m.If(age == SEND_CLOCKS - 1):
                    m.next = "clear"
                    with m.If(complete & self.remote_known):
                        m.d.comb += outbox.keep.eq(1)
                        m.next = "offer"
            with m.State("offer"):
                m.d.comb += outgoing.valid.eq(1)
                with m.If(outgoing.ready):
                    m.next = "clear"
