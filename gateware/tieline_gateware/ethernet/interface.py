"""The whole Ethernet interface, from a terminal's two sockets to the PHY's pins."""

from typing import Any

from amaranth.hdl import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..pins import NETWORK_PORT
from ..wire.protocol import HOST_UDP_PORT, SYNC_UDP_PORT
from .arp import ArpResponder, PeerFinder
from .mac import RGMII_RX, RGMII_TX, MacReceiver, MacTransmitter
from .parser import Parser
from .phy import PHY_PINS, PhySetup
from .ping import PingResponder
from .sender import Sender
from .udp import UdpSocket

ETHERNET_PINS = wiring.Signature({"tx": Out(RGMII_TX), "rx": In(RGMII_RX), "phy": Out(PHY_PINS)})


class Ethernet(wiring.Component):
    """ARP, ping and two UDP sockets, on a 25 MHz clock.

                             ┌─ sync socket ─┐
        MacReceiver → Parser ┼─ host socket ─┼ Sender → MacTransmitter
                             └─ ARP, ping ───┘

    The host socket answers whoever spoke to it last. The sync socket hears and addresses only the
    peer. It has its own buffers and reserves the wire for each frame, so no other traffic can
    delay, displace or restamp one. With `sealed` it carries sealed frames as well as plain ones.
    """

    def __init__(self, sealed: bool = False) -> None:
        self._sealed = sealed
        super().__init__({"network": In(NETWORK_PORT), "pins": Out(ETHERNET_PINS)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        network = self.network
        m.submodules.setup = setup = PhySetup()
        m.submodules.receiver = receiver = MacReceiver()
        m.submodules.parser = parser = Parser(SYNC_UDP_PORT if self._sealed else None)
        m.submodules.sync = sync = UdpSocket(SYNC_UDP_PORT, self._sealed)
        m.submodules.peer = peer = PeerFinder()
        m.submodules.host = host = UdpSocket(HOST_UDP_PORT)
        m.submodules.arp = arp = ArpResponder()
        m.submodules.ping = ping = PingResponder()
        services: list[wiring.Component] = [sync, peer, host, arp, ping]  # most urgent first
        m.submodules.sender = sender = Sender(len(services))
        m.submodules.transmitter = transmitter = MacTransmitter()

        wiring.connect(m, setup.pins, wiring.flipped(self.pins.phy))
        wiring.connect(m, wiring.flipped(self.pins.rx), receiver.pins)
        wiring.connect(m, receiver.frames, parser.frames)
        for service, source in zip(services, sender.sources, strict=True):
            wiring.connect(m, parser.incoming, service.incoming)
            wiring.connect(m, service.outgoing, source)
        wiring.connect(m, sender.bytes, transmitter.bytes)
        wiring.connect(m, transmitter.pins, wiring.flipped(self.pins.tx))
        wiring.connect(m, wiring.flipped(network.sync), sync.channel)
        wiring.connect(m, wiring.flipped(network.host), host.channel)

        speaker = parser.incoming.envelope.remote
        m.d.comb += [
            parser.ip_address.eq(network.ip_address),
            sender.ip_address.eq(network.ip_address),
            sender.wire_idle.eq(transmitter.idle),
            sender.reserved.eq(sync.collecting),
            peer.ip_address.eq(network.peer_ip_address),
            peer.needed.eq(sync.collecting),
            sync.admit.eq(speaker.ip == network.peer_ip_address),
            sync.remote.eq(peer.address),
            sync.remote_known.eq(peer.known),
        ]
        with m.If(host.channel.rx_start):
            m.d.sync += [host.remote.eq(speaker), host.remote_known.eq(1)]
        return m
