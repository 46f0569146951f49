"""Each service's replies, compared byte for byte with what Scapy builds, and their timing."""

import random
from dataclasses import replace
from ipaddress import IPv4Address
from itertools import pairwise
from typing import Any

import cocotb
from cocotb.triggers import FallingEdge, First, RisingEdge, Timer
from cocotbext.eth import GmiiFrame
from scapy.layers.inet import UDP
from scapy.layers.l2 import Ether

from tieline_gateware.wire.frames import FRAME_BYTES, START
from tieline_gateware.wire.protocol import HOST_UDP_PORT, SYNC_UDP_PORT
from tieline_gateware.wire.seal import SEALED_BYTES, Kind

from ..clocking import now_us
from .lan import BOARD, HOST, PEER, STRANGER, Station, padded
from .rig import Rig

FRAME = bytes(range(START, START + FRAME_BYTES))
OTHER_FRAME = FRAME[::-1]
HOST_SOCKET = replace(BOARD, port=HOST_UDP_PORT)
SYNC_SOCKET = replace(BOARD, port=SYNC_UDP_PORT)
SEND_US = 140
CLOCK_US = 0.04

bench = cocotb.test(timeout_time=40, timeout_unit="ms")


async def _sent_after(rig: Rig, socket: Any, frame: bytes = FRAME) -> list[bytes]:
    await socket.send(frame)
    return await rig.exchange(wait_us=SEND_US)


def _to(source: Station, station: Station, frame: bytes = FRAME) -> bytes:
    return bytes(source.datagram(station, station.port, frame))


@bench
async def the_phy_is_reset_and_told_to_negotiate_100_mbit_full_duplex(dut: Any) -> None:
    await Rig.start(dut)
    began_us = now_us()
    await FallingEdge(dut.pins__phy__reset)
    assert now_us() - began_us > 10_000
    edges_us, bits, edge = [now_us()], "", RisingEdge(dut.pins__phy__mdc)
    while await First(edge, Timer(1500, "us")) is edge:
        edges_us.append(now_us())
        bits += str(dut.pins__phy__mdio.value)
    assert edges_us[1] - edges_us[0] > 100
    assert min(b - a for a, b in pairwise(edges_us)) >= 0.4

    writes: dict[int, list[tuple[int, int]]] = {address: [] for address in range(32)}
    for frame in (bits[start : start + 64] for start in range(0, len(bits), 64)):
        assert (frame[:36], frame[46:48], len(frame)) == ("1" * 32 + "0101", "10", 64)
        writes[int(frame[36:41], 2)].append((int(frame[41:46], 2), int(frame[48:], 2)))
    only_100_full_duplex, enable_and_restart = 1 << 8 | 1, 1 << 12 | 1 << 9
    for written in writes.values():
        assert written[:4] == [(0xD, 0), (0xE, 4), (0xD, 0x4000), (0xE, 6)]  # link-pulse timing
        assert written[4:8] == [(0xD, 0), (0xE, 3), (0xD, 0x4000), (0xE, 0x1A80)]
        assert written[8:] == [(9, 0), (4, only_100_full_duplex), (0, enable_and_restart)]


@bench
async def arp_is_answered_for_the_boards_address_alone(dut: Any) -> None:
    rig = await Rig.start(dut)
    assert await rig.exchange(HOST.who_has(PEER.ip), HOST.is_at(BOARD)) == []
    assert await rig.exchange(HOST.who_has(BOARD.ip)) == [padded(BOARD.is_at(HOST))]

    moved = Station("10.1.2.254", "02:87:0a:01:02:fe")
    dut.network__ip_address.value = int(IPv4Address(moved.ip))
    replies = await rig.exchange(HOST.who_has(BOARD.ip), STRANGER.who_has(moved.ip))
    assert replies == [padded(moved.is_at(STRANGER))]


@bench
async def pings_of_every_size_are_echoed(dut: Any) -> None:
    rig, rng = await Rig.start(dut), random.Random(0)
    payloads = [rng.randbytes(size) for size in (0, 1, 17, 18, 19, 56, 1471)] + [b"\xff" * 1472]
    for sequence, payload in enumerate(payloads):
        replies = await rig.exchange(HOST.ping(BOARD, payload, sequence), wait_us=SEND_US)
        assert replies == [padded(BOARD.ping(HOST, payload, sequence, reply=True))]
    assert await rig.exchange(HOST.ping(BOARD, bytes(1473)), wait_us=SEND_US) == []


@bench
async def host_replies_go_to_the_last_requester(dut: Any) -> None:
    rig = await Rig.start(dut)
    rig.host.clocks_per_byte = 10
    assert await _sent_after(rig, rig.host) == []
    for station in (HOST, STRANGER):
        await rig.exchange(station.datagram(BOARD, HOST_UDP_PORT, OTHER_FRAME))
        await rig.exchange(PEER.datagram(BOARD, HOST_UDP_PORT, FRAME[1:]), PEER.is_at(BOARD))
        assert [delivery.content for delivery in rig.host.take()] == [OTHER_FRAME]
        assert await _sent_after(rig, rig.host) == [_to(HOST_SOCKET, station)]
    assert rig.sync.take() == []


@bench
async def a_checksum_of_zero_is_sent_in_its_other_form(dut: Any) -> None:
    rig = await Rig.start(dut)
    await rig.exchange(HOST.datagram(BOARD, HOST_UDP_PORT, FRAME))
    checksum = Ether(_to(HOST_SOCKET, HOST, bytes(2) + FRAME[2:]))[UDP].chksum
    (reply,) = await _sent_after(rig, rig.host, checksum.to_bytes(2, "big") + FRAME[2:])
    assert Ether(reply)[UDP].chksum == 0xFFFF


@bench
async def a_frame_cut_short_is_dropped_and_the_next_is_whole(dut: Any) -> None:
    rig = await Rig.start(dut)
    await rig.exchange(HOST.datagram(BOARD, HOST_UDP_PORT, FRAME))
    assert await _sent_after(rig, rig.host, OTHER_FRAME[:-1]) == []
    assert await _sent_after(rig, rig.host) == [_to(HOST_SOCKET, HOST)]


@bench
async def a_datagram_cannot_overwrite_one_that_is_being_read(dut: Any) -> None:
    rig = await Rig.start(dut)
    rig.host.clocks_per_byte = 10
    first, second = (
        station.datagram(BOARD, HOST_UDP_PORT, frame)
        for station, frame in ((HOST, FRAME), (STRANGER, OTHER_FRAME))
    )
    await rig.exchange(first, second)
    assert [delivery.content for delivery in rig.host.take()] == [FRAME]
    assert await _sent_after(rig, rig.host) == [_to(HOST_SOCKET, HOST)]


@bench
async def the_peer_is_found_and_followed(dut: Any) -> None:
    rig = await Rig.start(dut)
    assert await _sent_after(rig, rig.sync) == [padded(BOARD.who_has(PEER.ip))]
    await rig.exchange(STRANGER.is_at(BOARD))
    assert await _sent_after(rig, rig.sync) == []

    await rig.exchange(PEER.is_at(BOARD))
    assert await _sent_after(rig, rig.sync) == [_to(SYNC_SOCKET, replace(PEER, port=SYNC_UDP_PORT))]

    swapped = replace(PEER, mac=HOST.mac)
    await rig.exchange(swapped.datagram(BOARD, SYNC_UDP_PORT, OTHER_FRAME))
    await rig.exchange(STRANGER.datagram(BOARD, SYNC_UDP_PORT, FRAME))
    assert [delivery.content for delivery in rig.sync.take()] == [OTHER_FRAME]
    assert await _sent_after(rig, rig.sync) == [_to(SYNC_SOCKET, swapped)]

    dut.network__peer_ip_address.value = int(IPv4Address(STRANGER.ip))
    assert await _sent_after(rig, rig.sync) == [padded(BOARD.who_has(STRANGER.ip))]


@bench
async def the_sync_socket_alone_carries_sealed_frames(dut: Any) -> None:
    rig, sealed = await Rig.start(dut), bytes(range(Kind.DATA, Kind.DATA + SEALED_BYTES))
    for frame in (sealed, FRAME, sealed + b"\0", sealed[:-1], sealed):
        await rig.exchange(PEER.datagram(BOARD, SYNC_UDP_PORT, frame))
    await rig.exchange(HOST.datagram(BOARD, HOST_UDP_PORT, sealed))
    assert [delivery.content for delivery in rig.sync.take()] == [sealed, FRAME, sealed]
    assert not rig.host.take()
    for frame in (sealed, FRAME):
        await rig.sync.send(frame)
        await Timer(SEND_US + 20, "us")
        assert [sent.content for sent in rig.take_sent()] == [_to(SYNC_SOCKET, PEER, frame)]


def _traffic(rng: random.Random) -> list[Any]:
    """Requests that keep every other service busy."""
    requests = [
        HOST.ping(BOARD, rng.randbytes(rng.choice((0, 700, 1472, 1472)))),
        HOST.who_has(BOARD.ip),
        HOST.datagram(BOARD, HOST_UDP_PORT, FRAME),
    ]
    return rng.sample(requests, len(requests))


@bench
async def a_sync_frame_starts_a_fixed_time_after_its_first_byte(dut: Any) -> None:
    rig, rng = await Rig.start(dut), random.Random(1)
    await rig.exchange(PEER.datagram(BOARD, SYNC_UDP_PORT, FRAME))
    taken_us = [await rig.sync.send(FRAME)]

    # The worst case: the longest frame has only just begun.
    await Timer(SEND_US, "us")
    rig.queue(HOST.ping(BOARD, bytes(1472)))
    await RisingEdge(dut.pins__tx__ctrl)
    taken_us.append(await rig.sync.send(FRAME))

    for _ in range(12):
        rig.queue(*_traffic(rng), *_traffic(rng))
        await Timer(rng.randrange(50_000, 200_000), "ns")
        await rig.host.send(OTHER_FRAME)
        rig.sync.clocks_per_byte = rng.choice((1, 10))
        taken_us.append(await rig.sync.send(FRAME))
    await Timer(SEND_US, "us")

    sent = rig.take_sent()
    started_us = [frame.started_us for frame in sent if frame.content == _to(SYNC_SOCKET, PEER)]
    delays_us = {round(b - a, 3) for a, b in zip(taken_us, started_us, strict=True)}
    assert len(delays_us) == 1 and delays_us.pop() < 125
    assert len(sent) > 3 * len(taken_us)


@bench
async def a_sync_frame_is_stamped_a_fixed_time_after_it_starts(dut: Any) -> None:
    rig, rng = await Rig.start(dut), random.Random(2)
    rig.host.clocks_per_byte = rig.sync.clocks_per_byte = 10
    arrived: list[GmiiFrame] = []
    for _ in range(16):
        frame = GmiiFrame.from_payload(
            bytes(PEER.datagram(BOARD, SYNC_UDP_PORT, FRAME)), tx_complete=arrived.append
        )
        frame.data = frame.data[rng.randrange(6) :]  # a PHY may swallow some of the preamble
        rig.queue(*_traffic(rng), frame, HOST.who_has(BOARD.ip))
    await rig.exchange()

    deliveries = rig.sync.take()
    assert [delivery.content for delivery in deliveries] == [FRAME] * 16
    delays_us = [
        delivery.stamped_us - frame.sim_time_sfd / 1e6
        for frame, delivery in zip(arrived, deliveries, strict=True)
    ]
    assert max(delays_us) - min(delays_us) <= CLOCK_US
