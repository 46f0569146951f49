"""Telling others this board's MAC address, and finding the peer's."""

from typing import Any

from amaranth.hdl import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..wire.protocol import SYNC_UDP_PORT
from .headers import BROADCAST
from .mac import CLOCK_HZ
from .packets import ADDRESS, INCOMING, OUTGOING, Kind

RETRY_S = 0.25


class ArpResponder(wiring.Component):
    """Answers requests for this board's address. Those that come while one waits are dropped."""

    def __init__(self) -> None:
        super().__init__({"incoming": In(INCOMING), "outgoing": Out(OUTGOING)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        request, reply = self.incoming, self.outgoing
        m.d.comb += reply.envelope.kind.eq(Kind.ARP_REPLY)
        with m.If(reply.valid):
            m.d.sync += reply.valid.eq(~reply.ready)
        with m.Elif(request.received & (request.envelope.kind == Kind.ARP_REQUEST)):
            m.d.sync += [reply.valid.eq(1), reply.envelope.remote.eq(request.envelope.remote)]
        return m


class PeerFinder(wiring.Component):
    """Keeps the whole address of the peer at `ip_address`.

    The MAC address is that of the peer's last ARP packet or sync datagram. The port is that of its
    last sync datagram, and `SYNC_UDP_PORT` before the first. While the address is `needed` and the
    peer sends neither, a request goes out every `RETRY_S`.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "ip_address": In(32),
                "needed": In(1),
                "address": Out(ADDRESS),
                "known": Out(1),
                "incoming": In(INCOMING),
                "outgoing": Out(OUTGOING),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        heard, request = self.incoming.envelope, self.outgoing
        m.d.comb += [
            request.envelope.kind.eq(Kind.ARP_REQUEST),
            request.envelope.remote.mac.eq(BROADCAST),
            request.envelope.remote.ip.eq(self.address.ip),
        ]

        retry_clocks = round(RETRY_S * CLOCK_HZ)
        patience = Signal(range(retry_clocks + 1))
        with m.If(request.ready):
            m.d.sync += request.valid.eq(0)
        with m.If(patience != 0):
            m.d.sync += patience.eq(patience - 1)
        with m.Elif(self.needed):
            m.d.sync += [request.valid.eq(1), patience.eq(retry_clocks)]

        is_arp = (heard.kind == Kind.ARP_REQUEST) | (heard.kind == Kind.ARP_REPLY)
        is_sync = (heard.kind == Kind.UDP) & (heard.local_port == SYNC_UDP_PORT)
        from_peer = self.incoming.received & (heard.remote.ip == self.ip_address)
        with m.If(self.address.ip != self.ip_address):
            m.d.sync += [
                self.address.ip.eq(self.ip_address),
                self.address.port.eq(SYNC_UDP_PORT),
                self.known.eq(0),
                patience.eq(0),
            ]
        with m.Elif(from_peer & (is_arp | is_sync)):
            m.d.sync += [
                self.address.mac.eq(heard.remote.mac),
                self.known.eq(1),
                patience.eq(retry_clocks),
            ]
            with m.If(is_sync):
                m.d.sync += self.address.port.eq(heard.remote.port)
        return m
