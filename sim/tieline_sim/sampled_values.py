"""Frames of IEC 61850 sampled values, with the data set of 9-2LE: four currents, four voltages."""

import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from open61850 import ethernet, sv

#: Samples a second, and how many of them a frame usually holds.
USUAL_ASDUS = {4000: 1, 4800: 2, 12800: 8, 14400: 6, 15360: 8}
CHANNELS = ("Ia", "Ib", "Ic", "In", "Va", "Vb", "Vc", "Vn")
AMPS_PER_COUNT, VOLTS_PER_COUNT = 1e-3, 1e-2
GLOBAL = 2  # of `synch`

#: The bits of a quality. A healthy stream marks its neutrals as derived.
TEST, DERIVED = 0x800, 0x2000
FLAWS = DERIVED - 1 - TEST

_DATA = struct.Struct("!" + "iI" * len(CHANNELS))
_ETHERTYPE, _VLAN = b"\x88\xba", b"\x81\x00"
_SIMULATED = 0x8000
_SV_ID, _COUNT, _REFRESHED, _SYNCH, _SAMPLE = 0x80, 0x82, 0x84, 0x85, 0x87
_SIZES = {_COUNT: 2, _SYNCH: 1, _SAMPLE: _DATA.size}
_MOST_LAYOUTS = 32


class Malformed(ValueError):
    """A frame has the EtherType of sampled values, but cannot be read as such."""


class Sample(NamedTuple):
    """One ASDU. `data` has each channel's value, in counts, followed by its quality."""

    sv_id: str
    number: int  # smpCnt, which is 0 at the top of the second
    synch: int
    data: tuple[int, ...]
    simulated: bool = False


def encode(samples: Sequence[Sample], unit: int = 1, tagged: bool = True) -> bytes:
    """The frame of a merging unit, whose number gives its addresses and its APPID."""
    asdus = [sv.SvAsdu(s.sv_id, s.number, 1, s.synch, _DATA.pack(*s.data)) for s in samples]
    return ethernet.build_frame(
        dst_mac=f"01:0c:cd:04:00:{unit:02x}",
        src_mac=f"02:00:00:87:01:{unit:02x}",
        ethertype=ethernet.ETHERTYPE_SV,
        app_id=0x4000 + unit,
        apdu=sv.encode_sv_pdu(sv.SvPDU(asdus)),
        vlan_id=0 if tagged else None,
        vlan_priority=4,
        reserved1=_SIMULATED * samples[0].simulated,
    )


class Encoder:
    """Makes a globally synchronised stream's frames in bulk, by filling in copies of one."""

    def __init__(self, sv_id: str, asdus: int, unit: int = 1) -> None:
        blank = encode([Sample(sv_id, 0, GLOBAL, (0, 0) * len(CHANNELS))] * asdus, unit)
        self._blank, self._asdus = np.frombuffer(blank, np.uint8), _Layout(blank, 18, None).asdus

    def __call__(self, counts: NDArray[np.int64], data: NDArray[np.int64]) -> list[bytes]:
        """`data` has a row for each count, as in `Sample`."""
        shape = -1, len(self._asdus)
        count_bytes = counts.astype(">u2").view(np.uint8).reshape(*shape, 2)
        data_bytes = data.astype(">u4", order="C").view(np.uint8).reshape(*shape, _DATA.size)
        frames = np.tile(self._blank, (len(count_bytes), 1))
        for k, (_, count_at, _, data_at) in enumerate(self._asdus):
            frames[:, count_at : count_at + 2] = count_bytes[:, k]
            frames[:, data_at : data_at + _DATA.size] = data_bytes[:, k]
        return list(map(bytes, frames))


class Decoder:
    """Reads the frames of every stream, or of the one that is named.

    Walking a frame's tags would cost more than running the relay. The frames of a stream differ
    only in their counts and data, so the tags are walked once and their layout is remembered.
    """

    def __init__(self, sv_id: str | None = None) -> None:
        self._sv_id = sv_id
        self._layouts: list[_Layout] = []

    def __call__(self, frame: bytes) -> list[Sample]:
        """Other traffic has no samples. Raises `Malformed`."""
        bits = int.from_bytes(frame)
        for layout in self._layouts:
            if len(frame) == layout.length and bits & layout.mask == layout.fixed:
                break
        else:
            start = 16 if frame[12:14] == _VLAN else 12
            if frame[start : start + 2] != _ETHERTYPE:
                return []
            layout = _Layout(frame, start + 2, self._sv_id)
            self._layouts = [*self._layouts[1 - _MOST_LAYOUTS :], layout]
        return [
            Sample(
                sv_id,
                frame[count] << 8 | frame[count + 1],
                frame[synch],
                _DATA.unpack_from(frame, data),
                layout.simulated,
            )
            for sv_id, count, synch, data in layout.asdus
        ]


class _Layout:
    """Where a frame has the fields of each ASDU, and which of its bits never change."""

    def __init__(self, frame: bytes, start: int, wanted: str | None) -> None:
        end = start + int.from_bytes(frame[start + 2 : start + 4])
        if not start + 8 <= end <= len(frame):
            raise Malformed("its length is wrong")
        self.length = len(frame)
        self.simulated = bool(int.from_bytes(frame[start + 4 : start + 6]) & _SIMULATED)
        self.asdus: list[tuple[str, int, int, int]] = []
        mask = bytearray(b"\xff" * end).ljust(len(frame), b"\0")
        try:
            pdu = dict(_fields(frame, dict(_fields(frame, slice(start + 8, end)))[0x60]))
            asdus = [dict(_fields(frame, place)) for _, place in _fields(frame, pdu[0xA2])]
            if len(asdus) != int.from_bytes(frame[pdu[0x80]]):
                raise Malformed("it miscounts its ASDUs")
            for asdu in asdus:
                for tag in asdu.keys() & {*_SIZES, _REFRESHED}:
                    mask[asdu[tag]] = bytes(len(frame[asdu[tag]]))
                sv_id = frame[asdu[_SV_ID]].decode("ascii", "replace")
                if wanted not in (None, sv_id):
                    continue
                if any(len(frame[asdu[tag]]) != size for tag, size in _SIZES.items()):
                    raise Malformed("its data set is not four currents and four voltages")
                self.asdus.append(
                    (sv_id, asdu[_COUNT].start, asdu[_SYNCH].start, asdu[_SAMPLE].start)
                )
        except KeyError:
            raise Malformed("it lacks a field") from None
        self.mask = int.from_bytes(mask)
        self.fixed = int.from_bytes(frame) & self.mask


def _fields(frame: bytes, within: slice) -> Iterator[tuple[int, slice]]:
    """The tag and the place of each BER field."""
    at = within.start
    while at < within.stop:
        if at + 2 > within.stop:
            raise Malformed("a field is cut short")
        tag, length, at = frame[at], frame[at + 1], at + 2
        if length & 0x80:
            length, at = int.from_bytes(frame[at : at + length - 0x80]), at + length - 0x80
        if at + length > within.stop:
            raise Malformed("a field is cut short")
        yield tag, slice(at, at + length)
        at += length
