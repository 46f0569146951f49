"""The streams of sampled values in a pcap or pcapng file, as a recording."""

import struct
from array import array
from collections import Counter, defaultdict
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np
from open61850.pcap import PcapError, read_pcap

from tieline_gateware.errors import BadInput

from .. import sampled_values as sv
from .recording import Channel, Floats, Recording

SUFFIXES = (".pcap", ".pcapng", ".cap")

_COLUMNS = 3 + 2 * len(sv.CHANNELS)  # the time of arrival, the count, the synch and the data
_LAST_S = 2**32


def is_capture(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES


def read_capture(path: Path) -> Recording:
    """A stream's channels are named as `MU01 Ia`. Their times come from the samples' counts."""
    warnings: list[str] = []
    streams = [_Stream(path, name, rows) for name, rows in _read_rows(path, warnings).items()]
    leader = streams[0]
    for stream in streams:
        # Counts share their second only if the streams share a clock.
        apart_s = stream.second_at_s - leader.second_at_s
        shares_clock = stream.synch == leader.synch != 0
        stream.t_s += round(apart_s) if shares_clock else apart_s
        if stream is not leader and not shares_clock:
            warnings.append(
                f"streams {leader.name} and {stream.name} do not share a clock, so they are lined "
                "up by when their frames arrived, which may be wrong by a millisecond or two"
            )
        warnings += stream.warnings
    first_s = min(stream.t_s[0] for stream in streams)
    channels: list[Channel] = []
    for stream in streams:
        t_s = stream.t_s - first_s
        for k, name in enumerate(sv.CHANNELS):
            unit, read = "A" if name[0] == "I" else "V", partial(stream.values, k)
            label = f"{stream.name} {name}"
            channels.append(Channel(len(channels) + 1, label, read, unit, name[1], t_s=t_s))
    start = datetime.fromtimestamp(leader.second_at_s + first_s, UTC).replace(tzinfo=None)
    all_s = np.unique(np.concatenate([stream.t_s for stream in streams]).round(9)) - first_s
    return Recording(path, all_s - all_s[0], tuple(channels), start=start, warnings=tuple(warnings))


def _read_rows(path: Path, warnings: list[str]) -> dict[str, Floats]:
    rows: dict[tuple[str, bool], array[float]] = defaultdict(lambda: array("d"))
    flaws: Counter[str] = Counter()
    decode = sv.Decoder()
    try:
        for frame in read_pcap(path):
            if not 0 <= frame.timestamp < _LAST_S:
                raise PcapError("a frame has an impossible time")
            try:
                for s in decode(frame.data):
                    rows[s.sv_id, s.simulated].extend((frame.timestamp, s.number, s.synch, *s.data))
            except sv.Malformed as flaw:
                flaws[str(flaw)] += 1
    except OSError as error:
        raise BadInput(f"cannot read {path}: {error.strerror}") from None
    except (PcapError, struct.error) as error:
        if not rows:
            raise BadInput(f"cannot read {path}: {error}") from None
        warnings.append(f"{path.name} is read only up to a flaw: {error}")
    left_out = [f"{n} of its frames are left out, each because {why}" for why, n in flaws.items()]
    warnings += [f"{path.name}: {text}" for text in left_out]
    streams = {}
    for (name, simulated), found in rows.items():
        if len(found) > _COLUMNS:  # a single sample is a damaged frame of some other stream
            suffix = "-simulated" * (simulated and (name, False) in rows)
            streams[name + suffix] = np.reshape(found, (-1, _COLUMNS))
    if not streams:
        raise BadInput("; ".join([f"{path} holds no stream of sampled values", *left_out]))
    return streams


class _Stream:
    """The samples of one svID, in order and each once."""

    def __init__(self, path: Path, name: str, rows: Floats) -> None:
        self.name = name
        arrived_s, counts = rows[:, 0], rows[:, 1]
        rate = _rate(arrived_s, counts)
        if rate is None:
            raise BadInput(
                f"{path}: stream {name} does not count at any of these rates a second: "
                + ", ".join(map(str, sv.USUAL_ASDUS))
            )
        second_at_s = arrived_s - counts / rate
        seconds = np.round(second_at_s - second_at_s[0])
        #: When the capture's clock would have seen the count of 0 from which `t_s` runs.
        self.second_at_s = float(np.quantile(second_at_s - seconds, 0.05))
        numbers, firsts = np.unique(seconds * rate + counts, return_index=True)
        self.t_s, self._data = numbers / rate, rows[firsts, 3:]
        self.synch = int(rows[0, 2]) if np.ptp(rows[:, 2]) == 0 else 0
        lost = int(np.ptp(numbers)) + 1 - len(numbers)
        self.warnings = [f"stream {name} of {path.name} has lost {lost} samples"] * (lost > 0)

    def values(self, channel: int) -> Floats:
        scale = sv.AMPS_PER_COUNT if channel < 4 else sv.VOLTS_PER_COUNT
        is_flawed = self._data[:, 2 * channel + 1].astype(np.int64) & sv.FLAWS
        return np.where(is_flawed, np.nan, self._data[:, 2 * channel] * scale)


def _rate(arrived_s: Floats, counts: Floats) -> int | None:
    """The count at which a stream wraps, or else the rate that best explains its arrivals."""
    rates = [rate for rate in sv.USUAL_ASDUS if rate > counts.max()]
    if rates and np.any(np.diff(counts) == 1 - rates[0]):
        return rates[0]

    def misfit_s(rate: int) -> float:
        off_s = arrived_s - arrived_s[0] - (counts - counts[0]) / rate
        return float(np.std(off_s - np.round(off_s)))

    best = min(rates, key=misfit_s, default=None)
    return best if best and misfit_s(best) < 0.02 + 1e-4 * np.ptp(arrived_s) else None
