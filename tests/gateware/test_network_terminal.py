# amaranth: UnusedElaboratable=no
"""Terminals on a dead line, where their clocks have nothing to go by but Ethernet's stamps."""

import random
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scapy.layers.inet import UDP
from scapy.layers.l2 import Ether
from scapy.utils import mac2str

from tieline.host.connection import Message
from tieline_boards.catalog import BOARDS
from tieline_gateware.errors import BadInput
from tieline_gateware.network_terminal import EthernetTerminal
from tieline_gateware.pins import Config
from tieline_gateware.wire.frames import FRAME_BYTES, decode
from tieline_gateware.wire.protocol import (
    DATA_WORDS,
    HOST_UDP_PORT,
    SYNC_UDP_PORT,
    Command,
    Refusal,
)
from tieline_gateware.wire.registers import INJECTION, MAGIC, SETTINGS, STATUS
from tieline_sim.benches.ethernet.lan import BOARD, BROADCAST, HOST, PEER, STRANGER, padded

from .ethernet.node import Node, compile_node

pytestmark = pytest.mark.xdist_group("ethernet")

ON_THE_NETWORK = {"link_route": "network"}
SECOND_END = ON_THE_NETWORK | {"terminal_id": 2, "ip_address": PEER.ip, "peer_ip_address": BOARD.ip}
CONFIG = BOARDS["ecpix5"].configured(ON_THE_NETWORK).config
DELAY_S = 5e-3
AWAKE_S = 3e-3


@pytest.fixture(scope="module")
def library():
    """At half the board's clock, which halves the time to simulate."""
    return compile_node(replace(CONFIG, clock_hz=25_000_000))


def ask(node, command, address=0, data=(), board=BOARD):
    """The one reply to a host's request."""
    request = Message(command, 9, address, data).encode()
    node.deliver(node.now_s, HOST.datagram(board, HOST_UDP_PORT, request))
    sent = [Ether(packet) for _, packet in node.run(node.now_s + 2.5e-3)]
    (reply,) = [packet[UDP] for packet in sent if packet.dst == HOST.mac]
    return Message.decode(decode(bytes(reply.payload)))


def read(node, block, board=BOARD):
    addresses = [at for start, size in block.spans for at in range(start, start + size, DATA_WORDS)]
    replies = [ask(node, Command.READ, address, board=board) for address in addresses]
    return block.decode([word for reply in replies for word in reply.data])


def stage(node, settings):
    """Returns the replies, and the sum that COMMIT needs."""
    words = SETTINGS.encode(settings)
    starts = range(0, len(words), DATA_WORDS)
    replies = [ask(node, Command.STAGE, at, words[at : at + DATA_WORDS]) for at in starts]
    return replies, sum(words) % 2**32


def test_the_network_may_only_read_unless_unlock_is_held(library):
    node = Node(library)
    node.run(AWAKE_S)
    assert ask(node, Command.READ).data[0] == MAGIC
    changed, injection = ON_THE_NETWORK | {"pickup_pu": 0.5}, INJECTION.encode({"ia_pu": 1})

    refused, total = stage(node, changed)
    node.set_unlock(True)
    stage(node, changed)
    node.set_unlock(False)
    refused += [ask(node, Command.COMMIT, data=[total]), ask(node, Command.INJECT, data=injection)]
    assert {(r.command, r.data[0]) for r in refused} == {(Command.REFUSED, Refusal.LOCKED)}
    assert (read(node, SETTINGS)["pickup_pu"], read(node, STATUS)["injecting"]) == (0.2, False)

    node.set_unlock(True)
    assert ask(node, Command.COMMIT, data=[total]).command == Command.COMMIT
    assert ask(node, Command.INJECT, data=injection).command == Command.INJECT
    assert (read(node, SETTINGS)["pickup_pu"], read(node, STATUS)["injecting"]) == (0.5, True)


def test_at_the_boards_clock_the_interface_moves_in_every_other_one():
    node = Node(compile_node(CONFIG), phy_ppm=100)
    node.run(AWAKE_S)
    assert ask(node, Command.READ).data[0] == MAGIC

    node.deliver(node.now_s, PEER.who_has(BOARD.ip))
    node.deliver(node.now_s + 1e-3, STRANGER.ping(BOARD, long := random.Random(0).randbytes(1472)))
    sent = [Ether(packet) for _, packet in node.run(0.03)]
    assert [packet.load for packet in sent if packet.dst == STRANGER.mac] == [long]
    frames = [packet.load for packet in sent if UDP in packet and packet.dst == PEER.mac]
    assert len(frames) > 5 and all(decode(frame) is not None for frame in frames)


def test_an_absent_peer_is_asked_for_four_times_a_second(library):
    times_s, packets = zip(*Node(library).run(0.3), strict=True)
    assert packets == (padded(BOARD.who_has(PEER.ip)),) * 2
    assert times_s[1] - times_s[0] == pytest.approx(0.25, abs=2e-3)


def run_together(nodes, until_s):
    """A cable joins the two. Returns the lengths of the packets that were for other stations."""
    for_others = Counter()
    with ThreadPoolExecutor(2) as pool:
        while nodes[0].now_s < until_s:
            step_s = min(node.now_s for node in nodes) + DELAY_S / 2
            sent = list(pool.map(Node.run, nodes, [step_s] * 2))
            for packets, node, station in zip(sent, nodes[::-1], (PEER, BOARD), strict=True):
                for t_s, packet in packets:
                    if packet[:6] in (mac2str(station.mac), mac2str(BROADCAST)):
                        node.deliver(t_s + DELAY_S, packet)
                    else:
                        for_others[len(packet)] += 1
    return for_others


def sync_errors_us(nodes, from_s):
    """The time between the CONVST edges of each sample number. Both ends must be locked."""
    first, second = (samples[samples["t_s"] > from_s] for samples in (n.samples for n in nodes))
    assert first["locked"].all() and second["locked"].all()
    _, here, there = np.intersect1d(first["number"], second["number"], return_indices=True)
    assert len(here) >= len(first) - 2 > 500
    return 1e6 * (first["t_s"][here] - second["t_s"][there])


def nuisances(target, rng):
    """Work for every service, false sync frames, and rubbish."""
    false_sync = Message(Command.READ).encode()
    kinds = [
        lambda: STRANGER.ping(target, rng.randbytes(rng.choice((0, 56, 56, 1472)))),
        lambda: STRANGER.who_has(target.ip),
        lambda: STRANGER.datagram(target, HOST_UDP_PORT, Message(Command.READ, data=[3]).encode()),
        lambda: STRANGER.datagram(target, HOST_UDP_PORT, rng.randbytes(FRAME_BYTES)),
        lambda: STRANGER.datagram(target, SYNC_UDP_PORT, false_sync),
        lambda: mac2str(target.mac) + rng.randbytes(60),
    ]
    return [rng.choice(kinds)() for _ in range(200)]


def test_two_terminals_lock_and_a_flood_does_not_disturb_them(library):
    first = Node(library, ppm=100, phy_ppm=-100)
    second = Node(library, start_s=0.0037, ppm=-100, phy_ppm=100)
    second.run(second.now_s + AWAKE_S)
    second.set_unlock(True)
    _, total = stage(second, SECOND_END)
    assert ask(second, Command.COMMIT, data=[total]).command == Command.COMMIT
    second.set_unlock(False)
    first.run(second.now_s)
    nodes = [first, second]

    run_together(nodes, 0.65)
    quiet_us = abs(sync_errors_us(nodes, from_s=0.5)).max()

    # One end alone is flooded, so that a delay to its frames or stamps could not cancel.
    first.flood(nuisances(BOARD, random.Random(0)))
    replies = run_together(nodes, 0.95)
    flooded_us = abs(sync_errors_us(nodes, from_s=0.65)).max()
    print(f"sync error: {quiet_us:.2f} µs, and {flooded_us:.2f} µs under {first.flooded} packets")
    assert quiet_us <= 2 and flooded_us <= 2
    assert first.flooded > 15_000
    assert min(replies[length] for length in (60, 42 + FRAME_BYTES, 1514)) > 100

    status = read(second, STATUS, board=PEER)
    assert (status["source"], status["frames_lost"], status["route_switches"]) == ("stamps", 0, 0)


def test_ethernet_needs_its_clock():
    with pytest.raises(BadInput, match="25000000 Hz"):
        EthernetTerminal(replace(Config(), network=True))
