"""The GOOSE that a terminal publishes, and the GOOSE that drives contacts."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from open61850 import goose
from open61850.data import BitStringData, BoolData, IECData
from open61850.ethernet import EthernetFrame

from .station_file import Goose, Input

DEVICE, BLOCK, DATA_SET, REVISION, PRIORITY = "LD0", "gcb", "ds", 1, 4
FIRST_GAP_MS, LAST_GAP_MS = 4, 1000
#: The logical node, data object and attribute of each of `Outputs`. A quality for each object
#: follows them in the data set.
MEMBERS = (
    *(("PTRC", "Tr", name) for name in ("general", "phsA", "phsB", "phsC")),
    ("GGIO", "Ind1", "stVal"),
    ("GGIO", "Ind2", "stVal"),
    ("RBRF", "OpEx", "general"),
)
OBJECTS = tuple(dict.fromkeys(member[:2] for member in MEMBERS))

#: Three times the coming gap, but no less than a computer may be late by.
_LIFE_GAPS, _LEAST_LIFE_MS = 3, 50
_LONGEST_LIFE_MS = 60_000
_INVALID, _TEST = 0x4000, 0x0010
_NOT_GOOD, _BLOCKED = 0xC000, 0x0008
_CLOSED = BitStringData(b"\x80", 6)
#: The computer's clock is not known to be synchronised, and its accuracy is not stated.
_TIME_QUALITY = 0x3F


class Outputs(NamedTuple):
    trip: bool = False
    trip_a: bool = False
    trip_b: bool = False
    trip_c: bool = False
    armed: bool = False
    healthy: bool = False
    breaker_failure: bool = False


class Publisher:
    """Sends a change at once, and then again at gaps that double."""

    def __init__(self, table: Goose, source_mac: str, test_mode: bool) -> None:
        self.outputs: Outputs | None = None
        self._table, self._source_mac, self._test_mode = table, source_mac, test_mode
        self._changed = datetime.fromtimestamp(0, UTC)
        self._state = self._sequence = 0
        self._due_s, self._gap_ms = math.inf, FIRST_GAP_MS

    def change(self, outputs: Outputs, unix_s: float, now_s: float) -> list[bytes]:
        if outputs == self.outputs:
            return []
        self.outputs, self._changed = outputs, datetime.fromtimestamp(unix_s, UTC)
        self._state, self._sequence = _following(self._state), 0
        self._due_s, self._gap_ms = now_s, FIRST_GAP_MS
        return self.repeat(now_s)

    def repeat(self, now_s: float) -> list[bytes]:
        if now_s < self._due_s or self.outputs is None:
            return []
        table, outputs = self._table, self.outputs
        data: list[IECData] = [BoolData(value) for value in outputs]
        for node, _ in OBJECTS:
            quality = _INVALID * (node != "GGIO" and not outputs.healthy) | _TEST * self._test_mode
            data.append(BitStringData(quality.to_bytes(2), 3))
        pdu = goose.GoosePDU(
            gocb_ref=f"{table.ied}{DEVICE}/LLN0$GO${BLOCK}",
            time_allowed_to_live=max(_LIFE_GAPS * self._gap_ms, _LEAST_LIFE_MS),
            dat_set=f"{table.ied}{DEVICE}/LLN0${DATA_SET}",
            go_id=table.ied,
            timestamp=self._changed,
            time_quality=_TIME_QUALITY,
            st_num=self._state,
            sq_num=self._sequence,
            simulation=False,
            conf_rev=REVISION,
            nds_com=False,
            num_dat_set_entries=len(data),
            all_data=data,
        )
        self._sequence, self._due_s = _following(self._sequence), now_s + self._gap_ms / 1e3
        self._gap_ms = min(2 * self._gap_ms, LAST_GAP_MS)
        frame = goose.encode_goose_frame(
            pdu,
            dst_mac=table.destination,
            src_mac=self._source_mac,
            app_id=table.appid,
            vlan_id=table.vlan,
            vlan_priority=PRIORITY,
        )
        return [frame]


def _following(count: int) -> int:
    return count % (2**32 - 1) + 1


Message = tuple[EthernetFrame, goose.GoosePDU]


def read(frame: bytes) -> Message | None:
    """None for other traffic, and for GOOSE that is malformed."""
    try:
        message = goose.decode_goose_frame(frame)
    except (ValueError, OverflowError, RecursionError):
        return None
    return (
        message if message and message[1].num_dat_set_entries == len(message[1].all_data) else None
    )


class Subscription:
    """One contact. It is low unless a message that is still alive says otherwise."""

    def __init__(self, table: Input, test_mode: bool) -> None:
        self.number = table.number
        self._table, self._test_mode = table, test_mode
        self._last: goose.GoosePDU | None = None
        self._level, self._expires_s = False, -math.inf

    def level(self, now_s: float) -> bool | None:
        """None while nothing is known."""
        return self._level if now_s < self._expires_s else None

    def hear(self, message: Message, at_s: float) -> None:
        (frame, pdu), table, last = message, self._table, self._last
        if (
            pdu.gocb_ref != table.gocb_ref
            or table.appid not in (None, frame.app_id)
            or table.conf_rev not in (None, pdu.conf_rev)
            or pdu.nds_com
            or ((pdu.simulation or frame.reserved1 & 0x8000) and not self._test_mode)
        ):
            return
        # A publisher that restarts its counts has a later time, or is heard after the expiry.
        is_old = last and (pdu.st_num, pdu.sq_num) <= (last.st_num, last.sq_num)
        if last and is_old and pdu.timestamp <= last.timestamp and at_s < self._expires_s:
            return
        self._last = pdu
        self._expires_s = at_s + min(pdu.time_allowed_to_live, _LONGEST_LIFE_MS) / 1e3
        is_on = _member(pdu.all_data, table.member) in (BoolData(True), _CLOSED)
        self._level = is_on and self._is_good(pdu.all_data)

    def _is_good(self, data: Sequence[IECData]) -> bool:
        if self._table.quality is None:
            return True
        quality = _member(data, self._table.quality)
        refused = _NOT_GOOD | _BLOCKED | _TEST * (not self._test_mode)
        return isinstance(quality, BitStringData) and (
            len(quality.value) == 2 and not int.from_bytes(quality.value) & refused
        )


def _member(data: Sequence[IECData], place: int) -> IECData | None:
    return data[place - 1] if place <= len(data) else None
