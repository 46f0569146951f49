"""The headers of Ethernet II, ARP (RFC 826), IPv4 (RFC 791), ICMP (RFC 792) and UDP (RFC 768).

Every packet that is served has 42 bytes of headers, so one layout holds them all. Its most
significant byte goes first on the wire.
"""

from amaranth.hdl import Cat, Const, ShapeLike, Value
from amaranth.lib import data

HEADER_BYTES = 42
FCS_BYTES = 4
MIN_FRAME_BYTES = 64
MAX_FRAME_BYTES = 1518
MAX_PAYLOAD_BYTES = MAX_FRAME_BYTES - HEADER_BYTES - FCS_BYTES

#: What IPv4's and UDP's length fields count besides the payload.
IP_OVERHEAD_BYTES = 28
UDP_OVERHEAD_BYTES = 8

BROADCAST = 2**48 - 1
MAC_PREFIX = 0x0287  # unicast, and locally administered

ETHERTYPE_IPV4 = 0x0800
ETHERTYPE_ARP = 0x0806
ARP_FOR_IPV4 = 0x0001_0800_06_04  # the types and lengths of Ethernet and IPv4 addresses
ARP_REQUEST = 1
ARP_REPLY = 2
IPV4_WITHOUT_OPTIONS = 0x45
PROTOCOL_ICMP = 1
PROTOCOL_UDP = 17
ECHO_REQUEST = 0x08_00  # type and code
ECHO_REPLY = 0x00_00


def _wire_order(**fields: ShapeLike) -> data.StructLayout:
    return data.StructLayout(dict(reversed(fields.items())))


_ARP = _wire_order(
    formats=48, operation=16, sender_mac=48, sender_ip=32, target_mac=48, target_ip=32
)
_IPV4 = _wire_order(
    version=8,
    service=8,
    length=16,
    identification=16,
    reserved=1,
    do_not_fragment=1,
    fragment=14,  # the "more fragments" flag and the offset
    time_to_live=8,
    protocol=8,
    checksum=16,
    source=32,
    destination=32,
)
_UDP = _wire_order(source_port=16, destination_port=16, length=16, checksum=16)
_ECHO = _wire_order(message=16, checksum=16, identifier=16, sequence=16)

HEADER = _wire_order(
    destination=48,
    source=48,
    ethertype=16,
    body=data.UnionLayout(
        {
            "arp": _ARP,
            "udp": _wire_order(ip=_IPV4, transport=_UDP),
            "echo": _wire_order(ip=_IPV4, transport=_ECHO),
        }
    ),
)


def mac_address(ip_address: Value) -> Value:
    """A board's MAC address: 02:87, then the four bytes of its IP address."""
    return Cat(ip_address, Const(MAC_PREFIX, 16))


def ones_sum(*values: Value | data.View) -> Value:
    """The ones' complement sum of the values' 16-bit words (RFC 1071).

    A checksum is the inverse of this, so the sum of a sound packet is 0xFFFF.
    """
    bits = Cat(values)
    words = [bits[start : start + 16] for start in range(0, len(bits), 16)]
    while len(words) > 1:  # in pairs, to keep the tree of adders shallow
        words = [*words[2:], words[0] + words[1]]
    once = words[0][:16] + words[0][16:]
    return (once[:16] + once[16])[:16]


def pseudo_header(ip: data.View, udp: data.View) -> Value:
    """What UDP's checksum covers outside the datagram."""
    return Cat(ip.source, ip.destination, Const(PROTOCOL_UDP, 16), udp.length)
