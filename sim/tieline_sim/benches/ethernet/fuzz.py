"""Damaged packets, and a second reading of the standards that says which must be served."""

import random
import struct
from collections import Counter
from typing import Any

import cocotb
from cocotbext.eth import GmiiFrame
from scapy.utils import checksum, inet_aton, mac2str

from tieline_gateware.wire.frames import FRAME_BYTES
from tieline_gateware.wire.protocol import HOST_UDP_PORT, SYNC_UDP_PORT

from .lan import BOARD, BROADCAST, HOST, PEER, padded
from .rig import Rig

CASES = 1200


def service_for(frame: bytes) -> str | None:
    """Which service must take a frame whose FCS is good."""
    if not 60 <= len(frame) <= 1514:
        return None
    to_board = frame[:6] == mac2str(BOARD.mac)
    if frame[12:22] == bytes.fromhex("0806 0001 0800 06 04 0001"):
        heard = to_board or frame[:6] == mac2str(BROADCAST)
        return "arp" if heard and frame[38:42] == inet_aton(BOARD.ip) and ~frame[22] & 1 else None

    length, fragment, protocol, source, to = struct.unpack_from("!2xH2xHxB2x4s4s", frame, 14)
    if not (to_board and ~frame[6] & 1 and frame[12:15] == b"\x08\x00\x45"):
        return None
    if checksum(frame[14:34]) or fragment & 0x3FFF or to != inet_aton(BOARD.ip):
        return None
    if not 28 <= length <= len(frame) - 14:
        return None
    body = frame[34 : 14 + length]
    if protocol == 1:
        return "ping" if body[:2] == b"\x08\x00" and not checksum(body) else None

    port, udp_length, udp_checksum = struct.unpack_from("!2xHHH", body)
    if protocol != 17 or not len(frame) - 34 == len(body) == udp_length == 8 + FRAME_BYTES:
        return None
    if udp_checksum and checksum(_pseudo_header(frame) + body):
        return None
    if port == SYNC_UDP_PORT and source == inet_aton(PEER.ip):
        return "sync"
    return "host" if port == HOST_UDP_PORT else None


def _pseudo_header(frame: bytes | bytearray) -> bytes:
    return bytes(frame[26:34] + b"\x00\x11" + frame[38:40])


def _mend_checksums(frame: bytearray, rng: random.Random) -> None:
    """So that the checks behind the checksums are reached."""

    def mend(place: int, start: int, end: int, prefix: bytes = b"") -> None:
        frame[place : place + 2] = bytes(2)
        frame[place : place + 2] = checksum(prefix + frame[start:end]).to_bytes(2, "big")

    end = 14 + int.from_bytes(frame[16:18], "big")
    mend(24, 14, 34)
    if frame[23] == 1:
        mend(36, 34, end)
    elif rng.random() < 0.7:
        mend(40, 34, end, _pseudo_header(frame))
    else:
        frame[40:42] = bytes(2)


def _damaged_packet(rng: random.Random, case: int) -> bytes:
    """The four kinds take turns, and so do the bytes of their headers."""
    place, kind = divmod(case, 4)
    packet = (
        HOST.who_has(BOARD.ip),
        HOST.ping(BOARD, rng.randbytes(rng.randrange(40))),
        HOST.datagram(BOARD, HOST_UDP_PORT, rng.randbytes(FRAME_BYTES)),
        PEER.datagram(BOARD, SYNC_UDP_PORT, rng.randbytes(FRAME_BYTES)),
    )[kind]
    frame = bytearray(padded(packet))
    if place % 50 < 46:
        frame[place % 50] ^= rng.choice((1, 1 << rng.randrange(8), rng.randrange(1, 256)))
    if kind and rng.random() < 0.7:
        _mend_checksums(frame, rng)
    if place % 50 >= 48:
        return bytes(frame[: rng.randrange(len(frame))])
    if place % 50 == 47:
        return bytes(frame) + rng.randbytes(rng.choice((8, 30, 1500, 2048)))
    return bytes(frame)


@cocotb.test(timeout_time=100, timeout_unit="ms")
async def only_sound_packets_are_served_and_nothing_wedges_the_parser(dut: Any) -> None:
    rig, rng = await Rig.start(dut), random.Random(87)
    outcomes: Counter[str | None] = Counter()
    for case in range(CASES):
        packet = _damaged_packet(rng, case)
        frame, expected = GmiiFrame.from_payload(packet, min_len=0), service_for(packet)
        if rng.random() < 0.1:
            frame.data[rng.randrange(8, len(frame))] ^= 1 << rng.randrange(8)
            expected = None
        noise = [GmiiFrame(rng.randbytes(rng.randrange(1, 30)))] * (rng.random() < 0.2)

        replies = await rig.exchange(*noise, frame, wait_us=10)
        served = ["arp" if reply[13] else "ping" for reply in replies]
        for name, socket in (("host", rig.host), ("sync", rig.sync)):
            for delivery in socket.take():
                assert delivery.content == packet[42:]
                served.append(name)
        assert served == ([expected] if expected else []), f"case {case}: {packet.hex()}"
        outcomes[expected] += 1
    assert len(outcomes) == 5 and min(outcomes.values()) > 30, outcomes
