"""What carries frames between a host and a board: a serial port, or UDP."""

import contextlib
import errno
import os
import re
import select
import socket
from typing import Protocol
from urllib.parse import urlsplit

import serial

from tieline_gateware.errors import BadInput, Unavailable
from tieline_gateware.wire.protocol import HOST_BIT_RATE, HOST_UDP_PORT, SYNC_UDP_PORT

POLL_S = 0.05
_WRITE_TIMEOUT_S = 1.0
_CHUNK_BYTES = 4096

#: A pseudo-terminal has no bit rate, and macOS refuses to give one any but a standard rate.
_PSEUDO_TERMINAL = re.compile(r"/dev/(pts/|ttys)\d+")
_STANDARD_BIT_RATE = 38400


class Port(Protocol):
    """Bytes to and from a board. A port that breaks raises `Unavailable`."""

    name: str

    def send(self, data: bytes) -> None:
        """Send to the board's host port."""

    def send_sync(self, data: bytes) -> None:
        """Send to where the board listens for its peer."""

    def receive(self) -> bytes:
        """What has come from either, as soon as there is any. Empty after `POLL_S` of silence."""

    def close(self) -> None: ...


def open_port(name: str) -> Port:
    """Open a serial device, a pyserial URL such as `socket://HOST:PORT`, or `udp://HOST[:PORT]`."""
    if name.lower().startswith("udp://"):
        return UdpPort(name)
    return SerialPort(name)


class SerialPort:
    """The board's host UART. Only one program at a time may have it open."""

    def __init__(self, name: str) -> None:
        self.name = name
        if name.lower().startswith("socket://"):
            _host_and_port(name, default_port=None)
        try:
            is_pseudo = _PSEUDO_TERMINAL.fullmatch(os.path.realpath(name))
            bit_rate = _STANDARD_BIT_RATE if is_pseudo else HOST_BIT_RATE
            self._serial = serial.serial_for_url(
                name, bit_rate, timeout=POLL_S, write_timeout=_WRITE_TIMEOUT_S, exclusive=True
            )
            self._serial.reset_input_buffer()
        except ValueError as error:
            raise BadInput(f"{name} is not a port: {error}") from None
        except OSError as error:
            raise Unavailable(f"cannot open {name}: {_why_not_open(error)}") from None
        # USB bridges hold bytes back for up to 16 ms unless told not to. Not every driver can be.
        with contextlib.suppress(AttributeError, NotImplementedError, ValueError):
            self._serial.set_low_latency_mode(True)

    def send(self, data: bytes) -> None:
        try:
            self._serial.write(data)
        except OSError as error:
            raise self._lost(error) from None

    send_sync = send

    def receive(self) -> bytes:
        try:
            received = self._serial.read(1)
            while len(received) < _CHUNK_BYTES and (waiting := self._serial.in_waiting):
                received += self._serial.read(waiting)
        except OSError as error:
            raise self._lost(error) from None
        return received

    def close(self) -> None:
        self._serial.close()

    def _lost(self, error: OSError) -> Unavailable:
        return Unavailable(f"lost {self.name}; was it unplugged? ({error})")


class UdpPort:
    """The board's two UDP sockets. The one for sync frames is one port above the host's.

    Each sends to the port that it last heard from.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        host, port = _host_and_port(name, default_port=HOST_UDP_PORT)
        self._host = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._sync = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._host.connect((host, port))
            self._sync.connect((host, port + SYNC_UDP_PORT - HOST_UDP_PORT))
        except (OSError, OverflowError, UnicodeError) as error:
            self.close()
            raise self._unreachable(error) from None

    @property
    def local_ip_address(self) -> str:
        """This computer's address, as the board sees it."""
        return self._sync.getsockname()[0]

    def send(self, data: bytes) -> None:
        self._send(self._host, data)

    def send_sync(self, data: bytes) -> None:
        self._send(self._sync, data)

    def receive(self) -> bytes:
        try:
            ready, _, _ = select.select([self._sync, self._host], [], [], POLL_S)
            return b"".join(udp.recv(_CHUNK_BYTES) for udp in ready)
        except OSError as error:
            raise self._unreachable(error) from None

    def close(self) -> None:
        self._host.close()
        self._sync.close()

    def _send(self, udp: socket.socket, data: bytes) -> None:
        try:
            udp.send(data)
        except OSError as error:
            raise self._unreachable(error) from None

    def _unreachable(self, error: Exception) -> Unavailable:
        if isinstance(error, ConnectionError):
            return Unavailable(f"nothing listens at {self.name}")
        return Unavailable(f"cannot reach {self.name}: {error}")


def _host_and_port(url: str, default_port: int | None) -> tuple[str, int]:
    with contextlib.suppress(ValueError):
        parts = urlsplit(url)
        port = default_port if parts.port is None else parts.port
        if parts.hostname and port:
            return parts.hostname, port
    raise BadInput(f"{url} needs a host and a port from 1 to 65535, as in udp://192.168.87.1:8787")


def _why_not_open(error: OSError) -> str:
    if error.errno in (errno.EAGAIN, errno.EBUSY):
        return "another program is using it"
    if error.errno == errno.ENOENT:
        return "there is no such device; is the board plugged in?"
    if error.errno:
        return os.strerror(error.errno)
    if str(error).startswith("Could not configure"):
        return "it is not a serial port"
    return str(error).rpartition(": ")[2]
