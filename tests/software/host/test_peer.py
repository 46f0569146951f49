import math
import random

import pytest

from tieline.host import Board
from tieline.host.peer.pingpong import PingPong, ticks
from tieline_gateware.formats import TICK_HZ


@pytest.mark.parametrize("ppm", [-100, 0, 100])
def test_ping_pong_finds_the_crystal_across_a_wrap_of_the_stamps(ppm):
    def board_ticks(t_s):
        return round((t_s - 5000) * (1 + ppm * 1e-6) * TICK_HZ - 2 * TICK_HZ) % 2**32

    stamps, chance = PingPong(), random.Random(ppm)
    for step in range(4000):
        t1 = 5000 + step * 1e-3
        t2 = t1 + 3e-3 + chance.gauss(0, 10e-6)
        t3 = t2 + 7e-3
        t4 = t3 + 3e-3 + chance.gauss(0, 10e-6)
        stamps.add((board_ticks(t2) - ticks(t1)) % 2**32, t3 - t2, board_ticks(t3), t4)
    assert stamps.drift * 1e6 == pytest.approx(ppm, abs=0.5)
    assert stamps.round_trip_s == pytest.approx(6e-3, abs=1e-6)
    assert stamps.jitter_s == pytest.approx(10e-6 * math.sqrt(2), rel=0.1)
    assert abs(stamps.host_time_s(board_ticks(t3), t4) - t3) < stamps.uncertainty_s < 1.5e-6


@pytest.mark.parametrize(
    ("transport", "terminal", "ppm"), [("pty", 0, 50), ("socket", 1, -50), ("udp", 0, 50)]
)
def test_peer_and_terminal_lock(serve, tieline, transport, terminal, ppm):
    virtual = serve(sockets=transport == "socket", unlock=True)
    port = "--port", (virtual.udp_ports if transport == "udp" else virtual.ports)[terminal]
    before = tieline("settings", *port).out
    outcome = tieline("peer", *port, "--duration", 0.7, "--frequency", 59, "--json")
    report, board = outcome.json, outcome.json["board"]
    assert outcome.status == 0 and report["locked"]
    assert (board["armed"], board["source"], board["alarms"]) == (True, "stamps", [])
    assert abs(report["offset_us"]) < 2 and abs(board["offset_us"]) < 2
    assert report["round_trip_ms"] == pytest.approx(4, abs=0.005)
    assert report["drift_ppm"] == pytest.approx(ppm, abs=1)
    assert report["frequency_hz"] == pytest.approx(59 * (1 + ppm * 1e-6), abs=0.005)
    assert tieline("settings", *port).out == before
    assert not virtual.tripped


def test_too_much_jitter_is_measured_and_reported(serve, tieline):
    outcome = tieline("peer", "--port", serve(jitter_us=400).ports[0], "--duration", 0.5, "--json")
    assert outcome.status == 1 and "not locked: the round trip jitters" in outcome.err
    assert outcome.json["jitter_us"] == pytest.approx(400 * math.sqrt(2 / 3), rel=0.2)
    assert not outcome.json["board"]["locked"]


@pytest.mark.parametrize("transport", ["ports", "udp_ports"])
def test_without_marks_the_peer_keeps_this_computers_time(serve, tieline, transport):
    """That is how it meets a real board. Whether it locks depends on the computer's load."""
    virtual = serve(wall_clock=True, unlock=True)
    report = tieline(
        "peer", "--port", getattr(virtual, transport)[0], "--duration", 1, "--json"
    ).json
    assert report["frames"] > 60 and report["board"]["frames_good"] > 60
    assert report["round_trip_ms"] > 4 and report["board"]["round_trip_ms"] > 4
    assert report["jitter_us"] > 1  # marks would leave none


def test_sync_frames_count_only_from_the_configured_peer(serve, tieline, monkeypatch):
    virtual = serve(unlock=True)
    monkeypatch.setattr("tieline.host.peer.session._FIRST_FRAME_TIMEOUT_S", 0.3)
    monkeypatch.setattr("tieline.host.ports.UdpPort.local_ip_address", "127.0.0.2")
    outcome = tieline("peer", "--port", virtual.udp_ports[0])
    assert outcome.status == 3 and "no sync frames" in outcome.err
    with Board(virtual.ports[0]) as board:
        assert board.settings()["link_route"] == "pins" and not board.status().injecting
