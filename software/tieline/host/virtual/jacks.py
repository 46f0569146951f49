"""Where a host plugs in: a pseudo-terminal, a TCP socket or a UDP socket, on loopback only.

None of them ever blocks. What a host does not read in time is lost, as it is from a real board.
"""

import contextlib
import os
import socket
from collections.abc import Callable
from typing import Protocol

from tieline_gateware.wire.protocol import HOST_UDP_PORT, SYNC_UDP_PORT

LOOPBACK = "127.0.0.1"
_CHUNK_BYTES = 65536
_MOST_DATAGRAMS = 64  # taken at a time, so that a flood cannot stop the simulation


class Jack(Protocol):
    @property
    def name(self) -> str:
        """What a host gives as its `--port`."""

    def fileno(self) -> int:
        """What to wait on for more to read."""

    def read(self) -> list[bytes]:
        """What has come since the last call."""

    def write(self, data: bytes) -> None: ...

    def close(self) -> None: ...


class PtyJack:
    def __init__(self) -> None:
        import tty  # not on Windows

        # The host's side stays open here too, or this side would hang up between hosts.
        self._own_side, self._host_side = os.openpty()
        tty.setraw(self._host_side)
        os.set_blocking(self._own_side, False)
        self.name = os.ttyname(self._host_side)

    def fileno(self) -> int:
        return self._own_side

    def read(self) -> list[bytes]:
        try:
            return [os.read(self._own_side, _CHUNK_BYTES)]
        except BlockingIOError:
            return []

    def write(self, data: bytes) -> None:
        with contextlib.suppress(BlockingIOError):
            os.write(self._own_side, data)

    def close(self) -> None:
        os.close(self._own_side)
        os.close(self._host_side)


class TcpJack:
    """Serves one host at a time. The next waits until that one has gone."""

    def __init__(self) -> None:
        self._listener = socket.create_server((LOOPBACK, 0))
        self._listener.setblocking(False)
        self._host: socket.socket | None = None
        self.name = f"socket://{LOOPBACK}:{self._listener.getsockname()[1]}"

    def fileno(self) -> int:
        return (self._host or self._listener).fileno()

    def read(self) -> list[bytes]:
        try:
            if self._host is None:
                self._host, _ = self._listener.accept()
                self._host.setblocking(False)
                self._host.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if received := self._host.recv(_CHUNK_BYTES):
                return [received]
        except BlockingIOError:
            return []
        except ConnectionError:
            pass
        self._hang_up()
        return []

    def write(self, data: bytes) -> None:
        if self._host:
            with contextlib.suppress(BlockingIOError, ConnectionError):
                self._host.send(data)

    def close(self) -> None:
        self._hang_up()
        self._listener.close()

    def _hang_up(self) -> None:
        if self._host:
            self._host.close()
        self._host = None


class UdpJack:
    """Hears the IP addresses that it `admits`, and sends to whoever it heard last."""

    def __init__(self, port: int = 0, admits: Callable[[str], bool] = lambda _: True) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.bind((LOOPBACK, port))
        except BaseException:
            self.close()
            raise
        self._socket.setblocking(False)
        self._admits = admits
        self._heard_last: tuple[str, int] | None = None
        self.port: int = self._socket.getsockname()[1]
        self.name = f"udp://{LOOPBACK}:{self.port}"

    def fileno(self) -> int:
        return self._socket.fileno()

    def read(self) -> list[bytes]:
        datagrams = []
        with contextlib.suppress(BlockingIOError, ConnectionError):
            for _ in range(_MOST_DATAGRAMS):
                datagram, sender = self._socket.recvfrom(_CHUNK_BYTES)
                if self._admits(sender[0]):
                    datagrams.append(datagram)
                    self._heard_last = sender
        return datagrams

    def write(self, data: bytes) -> None:
        if self._heard_last:
            with contextlib.suppress(BlockingIOError, ConnectionError):
                self._socket.sendto(data, self._heard_last)

    def close(self) -> None:
        self._socket.close()


def udp_jacks(is_peer: Callable[[str], bool]) -> tuple[UdpJack, UdpJack]:
    """A terminal's host and sync sockets, on free ports as far apart as a real board's."""
    while True:
        host = UdpJack()
        try:
            return host, UdpJack(host.port + SYNC_UDP_PORT - HOST_UDP_PORT, is_peer)
        except (OSError, OverflowError):
            host.close()
