"""Raw and UDP sockets, which give each frame with the time at which the kernel received it."""

import contextlib
import socket
import struct
import sys
import time
from collections.abc import Iterator
from typing import Any

from tieline_gateware.errors import Unavailable

# Linux's numbers, which Python does not name.
_SO_TIMESTAMPNS, _SO_RCVBUFFORCE = 35, 33
_SOL_PACKET, _ADD_MEMBERSHIP, _ALL_MULTICAST = 263, 1, 2
_TIMESPEC = struct.Struct("@ll")
_BUFFER_BYTES, _FRAME_BYTES = 2**22, 2048
#: So that a flood on one socket cannot keep the others waiting for ever.
_MOST_FRAMES = 4096


def raw_socket(interface: str, ethertype: int = 0) -> socket.socket:
    """It sends on this interface alone, and hears one EtherType there, or none."""
    if sys.platform != "linux":
        raise Unavailable("the process bus needs Linux's raw sockets")
    try:
        index = socket.if_nametoindex(interface)
    except (OSError, ValueError):
        names = ", ".join(name for _, name in socket.if_nameindex())
        raise Unavailable(f"there is no interface {interface!r}; there are: {names}") from None
    try:
        opened = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    except PermissionError:
        raise Unavailable(
            "a raw socket needs the right CAP_NET_RAW. Run this with sudo, or as a service with "
            "AmbientCapabilities=CAP_NET_RAW. To try it with no root, run it inside `unshare -rn`, "
            "as `tieline publish demo --with-relays` does"
        ) from None
    opened.bind((interface, ethertype))
    if opened.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
        opened.close()
        raise Unavailable(f"{interface} is down; bring it up with `ip link set {interface} up`")
    if ethertype:
        membership = struct.pack("@iHH8x", index, _ALL_MULTICAST, 0)
        opened.setsockopt(_SOL_PACKET, _ADD_MEMBERSHIP, membership)
    return _prepared(opened)


def udp_socket(address: tuple[str, int]) -> socket.socket:
    opened = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        opened.bind(address)
    except OSError as error:
        opened.close()
        raise Unavailable(f"cannot listen at {address[0]}:{address[1]}: {error.strerror}") from None
    return _prepared(opened)


def _prepared(opened: socket.socket) -> socket.socket:
    opened.setblocking(False)
    opened.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
    opened.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
    with contextlib.suppress(PermissionError):
        opened.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _BUFFER_BYTES)
    return opened


def received(
    opened: socket.socket, unix_less_monotonic_s: float
) -> Iterator[tuple[bytes, float, Any]]:
    """What is waiting, each with its arrival by `time.monotonic`, and its sender."""
    for _ in range(_MOST_FRAMES):
        try:
            data, stamps, _, sender = opened.recvmsg(_FRAME_BYTES, 64)
        except OSError:  # nothing more, or the interface has gone down: silence has its own alarm
            return
        seconds, nanoseconds = _TIMESPEC.unpack(stamps[0][2])
        # The kernel stamps by the time of day, which may have been set since.
        at_s = seconds - unix_less_monotonic_s + nanoseconds / 1e9
        yield data, min(at_s, time.monotonic()), sender


def clocks() -> tuple[float, float]:
    """`time.monotonic` and the time of day, with no pause between their readings."""
    while True:
        before_s, unix_s, after_s = time.monotonic(), time.time(), time.monotonic()
        if after_s - before_s < 20e-6:
            return after_s, unix_s


def send(opened: socket.socket, data: bytes, to: tuple[str, int] | None = None) -> bool:
    """Whether it left. A cable that is out must not stop the relay."""
    try:
        opened.sendto(data, to) if to else opened.send(data)
    except OSError:
        return False
    return True
