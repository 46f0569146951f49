"""Fetching a board's fault records, and making sense of their words."""

from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tieline_gateware.errors import Unavailable
from tieline_gateware.formats import MIN_CLOCK_HZ, PHASES, SAMPLES_PER_CYCLE, TICK_HZ
from tieline_gateware.wire.frames import COARSE_PU, FINE_PU, PHASOR
from tieline_gateware.wire.protocol import DATA_WORDS
from tieline_gateware.wire.record import (
    BLOCK,
    BLOCK_WORDS,
    FIRST,
    HEADER,
    RECORD_STATE,
    ROW_WORDS,
    SHORT,
    Shape,
)
from tieline_gateware.wire.registers import (
    MEMORY,
    RECORD_ADDRESS,
    RECORD_ROW,
    RECORD_ROWS,
    STATUS,
)
from tieline_gateware.wire.time import TIME

from .board import Board
from .fields import unpack, wrap
from .time import moment, read_time
from .values import Status
from .waveforms import Record as Record

_LONGEST_FILL_S = FIRST.rows / SAMPLES_PER_CYCLE / MIN_CLOCK_HZ
_BURST_WORDS = 100 * DATA_WORDS
#: Far phasors that are older than this are no longer in the terminal's rings.
_OLDEST_SAMPLES = 7 * SAMPLES_PER_CYCLE
#: Each stands until the next, or for this long.
_STANDS_SAMPLES = SAMPLES_PER_CYCLE + SAMPLES_PER_CYCLE // 2
_MINUTE = timedelta(minutes=1)

_Words = NDArray[np.uint32]
_Progress = Callable[[float], None]


def read_record(board: Board, progress: _Progress = lambda _: None) -> Record | None:
    """The board's first record, or None if it has not tripped. It stays until `clear_recorder`.

    `progress` is told the fraction that has been read.
    """
    return next(iter(read_records(board, progress, most=1)), None)


def read_records(
    board: Board, progress: _Progress = lambda _: None, most: int | None = None
) -> list[Record]:
    """All of them, oldest first, once those that are being written are whole."""
    status = board.wait_until(_is_at_rest, _LONGEST_FILL_S)
    if status.recorder != "full":
        return []
    settings = board.settings()
    if status.get("records"):
        shapes = [FIRST, *[SHORT] * (status.records_whole - 1)][:most]
        found = _fetch(board, {n: shape.words for n, shape in enumerate(shapes, 1)}, progress)
        records = _dated(
            board, [_decode(*pair, settings) for pair in zip(shapes, found, strict=True)]
        )
    else:
        [words] = _fetch(board, {0: RECORD_ROWS * RECORD_ROW.size // 32}, progress)
        element = board.read_block(MEMORY)["record_element"] if "backup" in settings else None
        records = [replace(_decode_released(words, status, settings), element=element)]
    after = board.status()
    if any(after[name] != status[name] for name in ("recorder", "record_next", "record_trigger")):
        raise Unavailable(f"the record of {board.port} was cleared while it was being read")
    return records


def _is_at_rest(status: Status) -> bool:
    return status.recorder != "triggered" and status.get("records") == status.get("records_whole")


def _fetch(board: Board, sizes: dict[int, int], progress: _Progress) -> list[_Words]:
    """So many words of the record of each number."""
    found, done = [], 0
    for number, size in sizes.items():
        words: list[int] = []
        for start in range(0, size, _BURST_WORDS):
            count = min(_BURST_WORDS, size - start)
            words += board.connection.read(RECORD_ADDRESS + start, count, number)
            done += count
            progress(done / sum(sizes.values()))
        found.append(np.array(words, "<u4"))
    return found


def _dated(board: Board, records: list[Record]) -> list[Record]:
    """A time that nobody has set counts from power-up.

    Whole minutes are added to it, so that it is near the truth and two ends still line up.
    """
    if all(record.time_origin != "none" for record in records):
        return records
    now = read_time(board)
    since_1970 = round((now.host_time - now.time) / _MINUTE) * _MINUTE
    return [
        replace(record, start=None if now.is_set else record.start + since_1970)
        if record.start and record.time_origin == "none"
        else record
        for record in records
    ]


def _decode(shape: Shape, words: _Words, settings: dict[str, Any]) -> Record:
    header = dict(zip(HEADER, words.tolist(), strict=False))
    oldest = header["next"] - header["rows"]
    rows = _in_order(words[shape.rows_offset :], ROW_WORDS, oldest, header["rows"])
    blocks = _in_order(
        words[len(HEADER) : shape.rows_offset],
        BLOCK_WORDS,
        oldest // shape.block_rows,
        header["rows"] // shape.block_rows,
    )
    fields = [unpack(BLOCK, int.from_bytes(block.tobytes(), "little")) for block in blocks]

    ends = [
        [wrap(f[name] - header["second_at"]) for name in ("first_at", "last_at")] for f in fields
    ]
    ticks = np.concatenate([np.linspace(first, last, shape.block_rows) for first, last in ends])
    ticks /= 1 + TIME["crystal_ppm"].decode(header["crystal_ppm"]) / 1e6

    # A state stands for several rows. Those about the trip take one from their own side of it.
    trip_row = (header["trigger"] - oldest) % shape.rows
    since = np.arange(len(rows)) - trip_row
    taken = (
        trip_row
        + since
        + np.where(since < 0, -1, 1) * shape.state_rows * (abs(since) <= shape.state_rows)
    )
    kept = blocks[:, BLOCK["states"].offset // 32 :].flatten()
    states = _columns(RECORD_STATE, kept[np.maximum(taken, 0) // shape.state_rows, None])

    record = _record(rows, ticks - ticks[0], trip_row, states, settings)
    peers = [n for n in range(1, settings["terminals"] + 1) if n != settings["terminal_id"]]
    return replace(
        record,
        flags=record.flags | _further_flags(states),
        element=STATUS["element"].decode(int(states["element"][trip_row])),
        start=moment(header["second"], ticks[0]),
        time_origin=TIME["origin"].decode(header["origin"]),
        far_phasors_pu=dict(zip(peers, _far_phasors(shape, fields), strict=False)),
    )


def _decode_released(words: _Words, status: Status, settings: dict[str, Any]) -> Record:
    """Of a board that keeps one record."""
    oldest, stamp_bits = status.record_next - status.record_rows, RECORD_ROW["sampled_at"].width
    rows = _in_order(words, RECORD_ROW.size // 32, oldest, status.record_rows)
    states = _columns(RECORD_ROW, rows)
    steps = np.diff(states["sampled_at"], prepend=states["sampled_at"][0]) % 2**stamp_bits
    ticks = np.cumsum(steps) * 2.0 ** (32 - stamp_bits)
    return _record(rows, ticks, (status.record_trigger - oldest) % RECORD_ROWS, states, settings)


def _in_order(ring: _Words, width: int, oldest: int, count: int) -> _Words:
    return np.roll(ring.reshape(-1, width), -oldest, axis=0)[:count]


def _columns(layout: Any, rows: _Words) -> dict[str, NDArray[Any]]:
    fields = [unpack(layout, int.from_bytes(row.tobytes(), "little")) for row in rows]
    return {name: np.array([row[name] for row in fields]) for name, _ in layout}


def _record(
    rows: _Words,
    ticks: NDArray[np.float64],
    trip_row: int,
    states: dict[str, NDArray[Any]],
    settings: dict[str, Any],
) -> Record:
    flags = _by_phase("TRIP", states["tripping"])
    flags |= {name.upper(): states[name] == 1 for name in ("armed", "locked", "testing")}
    halves = rows.view("<i2")[:, : 2 * len(PHASES)]
    return Record(
        terminal_id=settings["terminal_id"],
        nominal_hz=settings["nominal_hz"],
        t_s=ticks / TICK_HZ,
        trip_s=float(ticks[trip_row] / TICK_HZ),
        current_counts=halves[:, 0::2],
        voltage_counts=halves[:, 1::2],
        flags=flags,
        ct_scale=settings.get("ct_scale", 1.0),
        second_ct_scale=settings["second_ct_scale"] if settings.get("second_ct") else None,
    )


def _by_phase(name: str, sets: NDArray[Any]) -> dict[str, NDArray[np.bool_]]:
    return {f"{name} {x}": sets >> bit & 1 == 1 for bit, x in enumerate(PHASES.upper())}


def _further_flags(states: dict[str, NDArray[Any]]) -> dict[str, NDArray[np.bool_]]:
    """Elements and alarms have a flag only if they appear."""
    flags = _by_phase("PICKUP", states["picked_up"]) | _by_phase("EXTERNAL", states["external"])
    for code, element in enumerate(STATUS["element"].choices):
        if (tripping := (states["element"] == code) & (states["tripping"] != 0)).any():
            flags[element.upper()] = tripping
    for bit, alarm in enumerate(STATUS["alarms"].flags):
        if (standing := states["alarms"] >> bit & 1 == 1).any():
            flags[f"ALARM {alarm.upper()}"] = standing
    return flags


def _far_phasors(shape: Shape, blocks: list[dict[str, int]]) -> NDArray[np.complex128]:
    """As [far end, row, phase]. Each window's stand from the row at which it ends."""
    samples = np.arange(len(blocks) * shape.block_rows) * shape.every
    words = BLOCK["phasors"].width // 32
    found = np.full((len(samples), words), np.nan, np.complex128)
    for first, block in zip(samples[:: shape.block_rows], blocks, strict=True):
        if (age := block["age"]) < _OLDEST_SAMPLES:
            since = samples - (first - age)
            turn = np.exp(2j * np.pi * (block["number"] - first) / SAMPLES_PER_CYCLE)
            phasors = [_phasor(block["phasors"] >> 32 * k) * turn for k in range(words)]
            found[(since >= 0) & (since < _STANDS_SAMPLES)] = phasors
    return found.reshape(len(samples), -1, len(PHASES)).transpose(1, 0, 2)


def _phasor(word: int) -> complex:
    parts = unpack(PHASOR, word)
    return complex(parts["re"], parts["im"]) * (COARSE_PU if parts["coarse"] else FINE_PU)
