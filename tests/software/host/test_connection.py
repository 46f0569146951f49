"""Devices that are missing, silent or not what they should be, and lines that lose frames."""

import contextlib
import itertools
import random
import select
import socket
import threading

import pytest

from tieline.host import Board
from tieline.host.connection import PATIENCE_S, Connection, Message
from tieline.host.ports import open_port
from tieline.host.virtual.jacks import PtyJack, UdpJack
from tieline_gateware.errors import Unavailable
from tieline_gateware.wire.frames import decode
from tieline_gateware.wire.protocol import Command
from tieline_gateware.wire.registers import RECORD_ADDRESS, SETTINGS


@contextlib.contextmanager
def device(jack, answer):
    """Some other device than a board: it sends `answer(received)`."""
    stop = threading.Event()

    def run():
        while not stop.is_set():
            select.select([jack], [], [], 0.02)
            for received in jack.read():
                if reply := answer(received):
                    jack.write(reply)

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield jack.name
    finally:
        stop.set()
        thread.join()
        jack.close()


def newer_board(received):
    return Message.decode(decode(received))._replace(version=2).encode()


def test_patience_leaves_time_to_start_and_complain_within_five_seconds():
    assert sum(PATIENCE_S) <= 3


@pytest.mark.parametrize(
    ("jack", "answer", "cause"),
    [
        (PtyJack, lambda _: b"", "does not answer"),
        (UdpJack, lambda _: b"", "does not answer"),
        (PtyJack, lambda _: b"$GPGGA,,,,,,0,00,,,M,,M,,*66\r\n" * 5, "not a Tieline board"),
        (PtyJack, lambda received: received, "looped back"),
        (PtyJack, newer_board, "version 2"),
    ],
)
def test_a_wrong_or_silent_device_is_named(tieline, jack, answer, cause):
    with device(jack(), answer) as port:
        outcome = tieline("status", "--port", port, "--json")
    assert (outcome.status, outcome.out) == (3, "")
    assert port in outcome.err and cause in outcome.err


@pytest.mark.parametrize(
    "command", ["status", "monitor", "settings", "inject", "record", "peer", "bench"]
)
def test_every_command_names_a_missing_port(tieline, tmp_path, command):
    outcome = tieline(command, "--port", tmp_path / "ttyUSB9")
    assert outcome.status == 3
    assert "ttyUSB9: there is no such device" in outcome.err


def test_a_file_is_not_taken_for_a_port(tieline, tmp_path):
    (file := tmp_path / "notes").write_text("keep")
    outcome = tieline("status", "--port", file)
    assert outcome.status == 3 and "not a serial port" in outcome.err
    assert file.read_text() == "keep"


@pytest.mark.parametrize(
    ("scheme", "kind", "cause"),
    [("udp", socket.SOCK_DGRAM, "nothing listens"), ("socket", socket.SOCK_STREAM, "refused")],
)
def test_a_closed_socket_is_named(tieline, scheme, kind, cause):
    with socket.socket(type=kind) as own:
        own.bind(("127.0.0.1", 0))
        port = f"{scheme}://127.0.0.1:{own.getsockname()[1]}"
    outcome = tieline("status", "--port", port)
    assert outcome.status == 3 and cause in outcome.err


@pytest.mark.parametrize("port", ["udp://", "udp://127.0.0.1:x", "socket://127.0.0.1", "tcp://"])
def test_a_malformed_port_is_bad_input(tieline, port):
    outcome = tieline("status", "--port", port)
    assert outcome.status == 2 and port in outcome.err


def test_unplugging_is_noticed():
    jack = PtyJack()
    with contextlib.closing(open_port(jack.name)) as port:
        jack.close()
        with pytest.raises(Unavailable, match="unplugged"):
            Connection(port).request(Command.READ)


def test_a_port_in_use_is_left_to_its_user(serve, tieline):
    port = serve().ports[0]
    with Board(port) as board:
        outcome = tieline("status", "--port", port)
        assert board.status().locked
    assert outcome.status == 3 and "another program is using it" in outcome.err


@pytest.mark.parametrize("sockets", [False, True])
def test_noise_and_half_sent_commands_change_nothing(serve, tieline, sockets):
    port = serve(sockets=sockets).ports[0]
    before = tieline("settings", "--port", port).out
    words = SETTINGS.encode({"pickup_pu": 3})
    staged = b"".join(Message(Command.STAGE, 0, n, words[n : n + 7]).encode() for n in (0, 7, 14))
    commit = Message(Command.COMMIT, data=[sum(words) % 2**32]).encode()
    for junk in (random.Random(1).randbytes(6000), staged + commit[:25], b"\xa7" * 50):
        with contextlib.closing(open_port(port)) as raw:
            raw.send(junk)
        assert tieline("settings", "--port", port).out == before
    assert tieline("status", "--port", port, "--json").json["armed"]


def test_lost_and_garbled_frames_are_asked_for_again(serve, monkeypatch):
    with Board(serve().ports[0]) as board:
        port, chance = board.connection.port, random.Random(2)
        send, receive = port.send, port.receive
        requests = iter(range(1000))
        monkeypatch.setattr(port, "send", lambda data: next(requests) % 4 == 0 or send(data))
        monkeypatch.setattr(port, "receive", lambda: receive()[chance.random() < 0.1 :])
        board.write_settings({"ground_pickup_pu": 0.5, "trip_pulse_ms": 50})
        assert board.settings()["ground_pickup_pu"] == 0.5
        assert board.status().round_trip_ms == pytest.approx(10, abs=0.05)
        assert board.connection.retries >= 2


def test_a_network_read_is_cut_short_and_a_host_that_asks_for_all_still_gets_it(serve, monkeypatch):
    with Board(serve().udp_ports[0]) as board:
        connection = board.connection
        connection.send(Command.READ, 0, [2340])
        addresses = [r.address for r in itertools.islice(connection.replies(10), 32)]
        assert addresses == [*range(0, 31 * 7, 7), 30 * 7] and not list(connection.replies(0.2))
        monkeypatch.setattr("tieline.host.connection.NETWORK_BURST", 9999)  # as released hosts ask
        assert connection.read(RECORD_ADDRESS - 700, 700) == [0] * 700
