import json
import signal
import socket
import subprocess
import sys

from tieline.host import Board

TIELINE = [sys.executable, "-c", "import sys, tieline.cli; sys.exit(tieline.cli.main())"]


def test_it_prints_its_ports_and_serves_until_interrupted(armed_line, tmp_path):
    (file := tmp_path / "settings.toml").write_text("terminal_id = 1\nslope1 = 0.25")
    command = [*TIELINE, "virtual-board", "--json", "--settings", file]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as server:
        try:
            ports = json.loads(server.stdout.readline())
            for number, port in [*enumerate(ports["ports"], 1), *enumerate(ports["udp_ports"], 1)]:
                with Board(port) as board:
                    settings = board.settings()
                    assert (settings["terminal_id"], settings["slope1"]) == (number, 0.25)
                    assert board.status().armed
            assert all(port.startswith("udp://127.0.0.1:") for port in ports["udp_ports"])
            server.send_signal(signal.SIGINT)
            out, err = server.communicate(timeout=60)
        finally:
            server.kill()
    assert (server.returncode, out) == (0, b"") and b"Traceback" not in err


def test_a_flood_of_datagrams_disturbs_neither_lock_nor_the_next_command(serve):
    virtual = serve()
    port = int(virtual.udp_ports[0].rpartition(":")[2])
    with socket.socket(type=socket.SOCK_DGRAM) as flood:
        for count in range(2000):
            flood.sendto(
                bytes([0xA7, count % 256]) * (count % 500), ("127.0.0.1", port + count % 2)
            )
    with Board(virtual.udp_ports[0]) as board:
        status = board.status()
    assert status.armed and status.frames_lost == 0
