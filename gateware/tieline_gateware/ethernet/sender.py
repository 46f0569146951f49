"""From the services' packets to frames."""

from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from . import headers
from .headers import HEADER_BYTES, ones_sum
from .packets import ENVELOPE, OUTGOING, TALLY, Kind

TIME_TO_LIVE = 64


class Sender(wiring.Component):
    """Takes one packet at a time from its `sources`, the first first, and puts headers on it.

    While `reserved` is high only the first source may start a packet. If it is raised for as long
    as the longest frame takes, that source finds the wire free.
    """

    def __init__(self, sources: int) -> None:
        super().__init__(
            {
                "ip_address": In(32),
                "sources": In(OUTGOING).array(sources),
                "reserved": In(1),
                "wire_idle": In(1),
                "bytes": Out(stream.Signature(8)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        envelope, tally, ip_address = Signal(ENVELOPE), Signal(TALLY), Signal(32)
        header = _header(m, envelope, tally, ip_address)
        chosen = Signal(range(len(self.sources)))
        header_byte = Signal(range(HEADER_BYTES))

        with m.FSM():
            with m.State("choose"):
                m.d.sync += [ip_address.eq(self.ip_address), header_byte.eq(HEADER_BYTES - 1)]
                with m.If(~self.wire_idle):
                    pass
                for index, source in enumerate(self.sources):
                    with m.Elif(source.valid & ~self.reserved if index else source.valid):
                        m.d.comb += source.ready.eq(1)
                        m.d.sync += [
                            chosen.eq(index),
                            envelope.eq(source.envelope),
                            tally.eq(source.tally),
                        ]
                        m.next = "header"
            with m.State("header"):
                m.d.comb += [
                    self.bytes.valid.eq(1),
                    self.bytes.payload.eq(header.as_value().word_select(header_byte, 8)),
                ]
                with m.If(self.bytes.ready):
                    m.d.sync += header_byte.eq(header_byte - 1)
                    with m.If(header_byte == 0):
                        m.next = "payload"
            with m.State("payload"):
                for index, source in enumerate(self.sources):
                    with m.If((chosen == index) & (tally.length != 0)):
                        wiring.connect(
                            m, wiring.flipped(source.payload), wiring.flipped(self.bytes)
                        )
                with m.If(~self.bytes.valid):
                    m.next = "choose"
        return m


def _header(m: Module, envelope: data.View, tally: data.View, ip_address: Signal) -> data.View:
    """The headers of a packet. The checksums follow the rest by one clock."""
    header = Signal(headers.HEADER)
    remote, own_mac = envelope.remote, headers.mac_address(ip_address)
    m.d.comb += [header.destination.eq(remote.mac), header.source.eq(own_mac)]

    ip = Signal.like(header.body.udp.ip)
    udp, echo = Signal.like(header.body.udp.transport), Signal.like(header.body.echo.transport)
    m.d.comb += [
        ip.version.eq(headers.IPV4_WITHOUT_OPTIONS),
        ip.length.eq(headers.IP_OVERHEAD_BYTES + tally.length),
        ip.do_not_fragment.eq(1),
        ip.time_to_live.eq(TIME_TO_LIVE),
        ip.protocol.eq(Mux(envelope.kind == Kind.UDP, headers.PROTOCOL_UDP, headers.PROTOCOL_ICMP)),
        ip.source.eq(ip_address),
        ip.destination.eq(remote.ip),
        udp.source_port.eq(envelope.local_port),
        udp.destination_port.eq(remote.port),
        udp.length.eq(headers.UDP_OVERHEAD_BYTES + tally.length),
        echo.message.eq(headers.ECHO_REPLY),
        echo.identifier.eq(remote.port),
        echo.sequence.eq(envelope.local_port),
    ]
    ip_checksum, udp_checksum, echo_checksum = Signal(16), Signal(16), Signal(16)
    m.d.sync += [
        ip_checksum.eq(~ones_sum(ip)),
        udp_checksum.eq(~ones_sum(headers.pseudo_header(ip, udp), udp, tally.sum)),
        echo_checksum.eq(~ones_sum(echo, tally.sum)),
    ]

    with m.Switch(envelope.kind):
        with m.Case(Kind.UDP):
            m.d.comb += [
                header.ethertype.eq(headers.ETHERTYPE_IPV4),
                header.body.eq(Cat(udp, ip)),
                header.body.udp.ip.checksum.eq(ip_checksum),
                # Zero would say that there is no checksum, so its other form is sent.
                header.body.udp.transport.checksum.eq(Mux(udp_checksum, udp_checksum, 0xFFFF)),
            ]
        with m.Case(Kind.ECHO):
            m.d.comb += [
                header.ethertype.eq(headers.ETHERTYPE_IPV4),
                header.body.eq(Cat(echo, ip)),
                header.body.echo.ip.checksum.eq(ip_checksum),
                header.body.echo.transport.checksum.eq(echo_checksum),
            ]
        with m.Default():
            arp, is_reply = header.body.arp, envelope.kind == Kind.ARP_REPLY
            m.d.comb += [
                header.ethertype.eq(headers.ETHERTYPE_ARP),
                arp.formats.eq(headers.ARP_FOR_IPV4),
                arp.operation.eq(Mux(is_reply, headers.ARP_REPLY, headers.ARP_REQUEST)),
                arp.sender_mac.eq(own_mac),
                arp.sender_ip.eq(ip_address),
                arp.target_mac.eq(Mux(is_reply, remote.mac, 0)),
                arp.target_ip.eq(remote.ip),
            ]
    return header
