"""Puts a `FarTerminal` on a board's first link, for a while."""

import contextlib
import time
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

from tieline_gateware.errors import BadInput, Unavailable
from tieline_gateware.wire.digest import settings_digest
from tieline_gateware.wire.frames import FRAME_BYTES, decode, encode
from tieline_gateware.wire.link_settings import LINK_KEY
from tieline_gateware.wire.registers import SETTINGS
from tieline_gateware.wire.seal import (
    COUNT_BITS,
    Seal,
    first_serial,
    is_sealed,
    take_pieces,
)
from tieline_gateware.wire.stored import FIRST_EPOCH

from ..board import Board, Injection
from ..marks import decode_mark, encode_mark
from ..ports import Port, UdpPort
from ..values import Status
from .terminal import FarTerminal

_REPORT_CYCLES = 6
_FIRST_FRAME_TIMEOUT_S = 1.0
#: More than a board can send, so the time of day gives serials that rise from run to run.
_SERIALS_A_SECOND = 2000


@dataclass(frozen=True)
class PeerReport:
    """The link as the host measures it, by its own clock, and the board's status beside it."""

    locked: bool  # both ends say so
    offset_us: float | None  # how much earlier than the board the host samples
    uncertainty_us: float  # of that, from the jitter
    round_trip_ms: float
    jitter_us: float  # rms, of the round trip
    frequency_hz: float | None
    drift_ppm: float  # of the board's crystal
    frames: int
    board: Status


def act_as_peer(
    board: Board, frequency_hz: float | None = None, key: str = ""
) -> Generator[PeerReport, None, None]:
    """Be the board's far terminal, and report every few cycles until the generator is closed.

    Meanwhile the board injects a voltage of this frequency and no current, so it locks on time
    stamps alone and its trip pins are blocked. Its settings are restored afterwards.
    `key` must be the board's `link_key`.
    """
    if board.has_key != bool(LINK_KEY.to_bytes(key)):
        cause = "has a link_key, so the peer needs it too" if board.has_key else "has no link_key"
        raise BadInput(f"{board.port} {cause}")
    connection, settings = board.connection, board.settings()
    changes = _link_to_host(connection.port)
    far = FarTerminal(settings["terminal_id"], settings_digest(SETTINGS.encode(settings | changes)))
    grid = Injection(settings["nominal_hz"] if frequency_hz is None else frequency_hz, voltage_pu=1)

    with contextlib.ExitStack() as undo:
        undo.callback(setattr, connection, "on_bytes", connection.on_bytes)
        seal = _seal(key, settings["terminal_id"]) if key else None
        connection.on_bytes = _Answerer(far, connection.port, seal)
        undo.enter_context(board.injecting(grid))
        undo.enter_context(board.temporary_settings(changes))
        started_s = board.time_s
        for status in undo.enter_context(contextlib.closing(board.stream(_REPORT_CYCLES))):
            if not far.frames:
                if status.time_s - started_s > _FIRST_FRAME_TIMEOUT_S:
                    raise Unavailable(
                        f"no sync frames come from {board.port}{' with this key' * bool(key)}"
                    )
                connection.port.send_sync(b"\0")  # tells the board, and any firewall, where to send
            yield _report(far, status)


def _link_to_host(port: Port) -> dict[str, Any]:
    """The board keeps its ID. Under another, it would seal frames in that terminal's name."""
    changes: dict[str, Any] = {"terminals": 2, "spare_route": False}
    if isinstance(port, UdpPort):
        return changes | {"link_route": "network", "peer_ip_address": port.local_ip_address}
    return changes | {"link_route": "serial"}


def _seal(key: str, board_id: int) -> Seal:
    """Its epoch is below every board's, so a recording of it cannot stand in for the real peer."""
    count = int(time.time() * _SERIALS_A_SECOND) % 2**COUNT_BITS
    own_id = 2 if board_id == 1 else 1
    return Seal(LINK_KEY.to_bytes(key), own_id, board_id, first_serial(FIRST_EPOCH - 1) + count)


def _report(far: FarTerminal, status: Status) -> PeerReport:
    return PeerReport(
        locked=far.locked and status.locked,
        offset_us=None if far.lead_s is None else far.lead_s * 1e6,
        uncertainty_us=far.stamps.uncertainty_s * 1e6,
        round_trip_ms=far.stamps.round_trip_s * 1e3,
        jitter_us=far.stamps.jitter_s * 1e6,
        frequency_hz=far.frequency_hz,
        drift_ppm=far.stamps.drift * 1e6,
        frames=far.frames,
        board=status,
    )


class _Answerer:
    """Times each sync frame by the mark before it, or by this computer's clock if none come."""

    def __init__(self, far: FarTerminal, port: Port, seal: Seal | None) -> None:
        self._far, self._port, self._seal = far, port, seal
        self._marked_s: float | None = None
        self._pending = bytearray()

    def __call__(self, received: bytes) -> None:
        self._pending += received
        for piece in take_pieces(self._pending):
            body = decode(piece)
            if body is not None and (marked_s := decode_mark(body)) is not None:
                self._marked_s = marked_s
                continue
            now_s = time.perf_counter() if self._marked_s is None else self._marked_s
            answer = (
                self._sealed(self._seal, piece, now_s) if self._seal else self._plain(body, now_s)
            )
            if answer is not None:
                mark = b"" if self._marked_s is None else encode_mark(now_s)
                self._port.send_sync(mark + answer)

    def _plain(self, body: int | None, now_s: float) -> bytes | None:
        answer = None if body is None else self._far.answer(body, now_s)
        return None if answer is None else encode(answer)

    def _sealed(self, seal: Seal, piece: bytes, now_s: float) -> bytes | None:
        """Every sealed frame gets one back, since greetings must go on while there is no data."""
        if not is_sealed(piece):
            return None
        _, frame = seal.open(piece)
        answer = seal.close(self._plain(decode(frame or b""), now_s) or encode(0))
        # The host port hears a serial line too, and may take some byte for the start of a request.
        return answer if isinstance(self._port, UdpPort) else answer + bytes(FRAME_BYTES)
