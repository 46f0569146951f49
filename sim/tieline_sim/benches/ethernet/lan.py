"""The stations of a small network, and their packets as Scapy builds them."""

from dataclasses import dataclass
from typing import Any

from scapy.layers.inet import ICMP, IP, UDP
from scapy.layers.l2 import ARP, Ether
from scapy.packet import Raw

BROADCAST = "ff:ff:ff:ff:ff:ff"


@dataclass(frozen=True)
class Station:
    """Every address in its packets is given, so Scapy never asks the real network for one."""

    ip: str
    mac: str
    port: int = 50_000

    def who_has(self, ip: str) -> Any:
        request = ARP(op="who-has", hwsrc=self.mac, psrc=self.ip, pdst=ip)
        return Ether(src=self.mac, dst=BROADCAST) / request

    def is_at(self, asker: "Station") -> Any:
        reply = ARP(op="is-at", hwsrc=self.mac, psrc=self.ip, hwdst=asker.mac, pdst=asker.ip)
        return Ether(src=self.mac, dst=asker.mac) / reply

    def ping(self, to: "Station", payload: bytes, sequence: int = 1, reply: bool = False) -> Any:
        echo = ICMP(type="echo-reply" if reply else "echo-request", id=0xBEEF, seq=sequence)
        return self._ip(to) / echo / Raw(payload)

    def datagram(self, to: "Station", port: int, payload: bytes) -> Any:
        return self._ip(to) / UDP(sport=self.port, dport=port) / Raw(payload)

    def _ip(self, to: "Station") -> Any:
        return Ether(src=self.mac, dst=to.mac) / IP(src=self.ip, dst=to.ip, id=0, flags="DF")


BOARD = Station("192.168.87.1", "02:87:c0:a8:57:01")
PEER = Station("192.168.87.2", "02:87:c0:a8:57:02", port=40_000)
HOST = Station("192.168.87.200", "3c:52:82:10:20:30")
STRANGER = Station("10.255.254.9", "f4:8e:38:ff:fe:01", port=65_535)


def padded(packet: Any) -> bytes:
    """A packet as it is on the wire, without its FCS."""
    return bytes(packet).ljust(60, b"\0")
