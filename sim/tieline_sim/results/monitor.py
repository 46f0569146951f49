"""Measures a run as it goes, in true time, and keeps a bounded history of it."""

import bisect
import copy
import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, permutations
from typing import Self

import numpy as np
from numpy.typing import NDArray

from tieline_gateware.formats import (
    COUNTS_PER_PU_CURRENT,
    MICROSECOND,
    MILLISECOND,
    MIN_CLOCK_HZ,
    SAMPLE_NUMBER_BITS,
    SAMPLES_PER_CYCLE,
)
from tieline_gateware.wire.frames import FRAME_BYTES, START
from tieline_gateware.wire.registers import Q16
from tieline_gateware.wire.seal import SEALED_BYTES

from ..engines.library import SAMPLE, STAMPED, flag
from ..plant.grid import Floats
from ..scenario import Scenario
from .result import FRAME, PIN_CHANGE, History, row_type

Entries = NDArray[np.void]

#: A sealed frame as it would be without its seal, and as it was.
_SEALED_FRAME = np.dtype([*FRAME.descr, ("sealed", "u1", SEALED_BYTES)])

#: A row is taken at this sample of terminal 1's cycle, when `measured_hz` is fresh.
_ROW_SAMPLE = 12
_LONGEST_CYCLE_S = 1.1 / MIN_CLOCK_HZ
#: A terminal that takes no sample for this long is not running.
_STOPPED_S = 1.5e-3
#: Every sample and frame is kept for the first seconds of a run, and after that only around events
#: and trips, up to a limit.
_ALL_DETAIL_S, _AROUND_S, _MOST_DETAIL_S = 20.0, 0.3, 40.0
#: Logs are worked through in spans of at least these lengths, since each span has a fixed cost.
_DETAIL_SPAN_S, _ROWS_SPAN_S = 0.2, 1.0


@dataclass(frozen=True)
class _Detail:
    """The logs of a span. `sent` has each link's bytes, or its frames once the span is kept."""

    from_s: float
    to_s: float
    samples: Sequence[Entries]
    sent: Mapping[tuple[int, int], Entries]

    @classmethod
    def joining(cls, parts: Sequence["_Detail"]) -> "_Detail":
        if len(parts) == 1:
            return parts[0]
        samples = [_joined(own) for own in zip(*(part.samples for part in parts), strict=True)]
        sent = {pair: _joined([part.sent[pair] for part in parts]) for pair in parts[0].sent}
        return cls(parts[0].from_s, parts[-1].to_s, samples, sent)


def lags_s(own: Entries, other: Entries) -> tuple[Floats, NDArray[np.bool_]]:
    """How much later the other terminal took the sample of each number, and if it was locked.

    NaN where it was not running. Beyond half a cycle, its samples are counted off at their
    present spacing.
    """
    if len(other) < 2:
        return np.full(len(own), np.nan), np.zeros(len(own), bool)
    t_s, numbers, half = other["t_s"], other["number"].astype(int), 2 ** (SAMPLE_NUMBER_BITS - 1)
    after = np.clip(np.searchsorted(t_s, own["t_s"]), 1, len(other) - 1)
    before = after - 1
    spacing_s = t_s[after] - t_s[before]
    running = (t_s[before] <= own["t_s"]) & (own["t_s"] <= t_s[after]) & (spacing_s < _STOPPED_S)

    nearest = np.where(own["t_s"] - t_s[before] < spacing_s / 2, before, after)
    behind = (own["number"] - numbers[nearest] + half) % (2 * half) - half
    same = np.clip(nearest + behind, 0, len(other) - 1)
    seen = (abs(behind) <= SAMPLES_PER_CYCLE // 2) & (numbers[same] == own["number"])
    taken_s, unseen = t_s[same], np.flatnonzero(~seen)
    spacings_s = np.diff(t_s)[np.maximum(before[unseen] - np.arange(3)[:, None], 0)]
    taken_s[unseen] = t_s[nearest[unseen]] + behind[unseen] * np.sort(spacings_s, axis=0)[1]
    locked = flag(other["flags"][before] & other["flags"][after], "locked") == 1
    return np.where(running, taken_s - own["t_s"], np.nan), locked


def _joined(parts: Sequence[Entries]) -> Entries:
    """As `np.concatenate`, which is slow on records because it goes field by field."""
    return np.concatenate([part.view(np.uint8) for part in parts]).view(parts[0].dtype)


class Monitor:
    """Sync error is positive when the terminal with the lower number samples first."""

    def __init__(self, scenario: Scenario, begin_s: float) -> None:
        count = len(scenario.terminals)
        self._cycle_s = 1 / scenario.setting("nominal_hz")
        self._begin_s = self._now_s = self._row_s = begin_s
        self._row_type = row_type(count)
        self._rows = [np.empty(0, self._row_type)]
        self._samples = [np.empty(0, SAMPLE)] * count  # since shortly before the last row
        self._later_samples: list[Sequence[Entries]] = []

        self._pin_changes = [np.empty(0, PIN_CHANGE)]
        self._locked = [False] * count
        self._lock_s: float | None = None
        self._max_us = self._locked_max_us = math.nan
        self._squares_us2, self._measured = 0.0, 0

        self._unframed = {pair: np.empty(0, STAMPED) for pair in permutations(scenario.numbers, 2)}
        self._frame_types = {
            pair: _SEALED_FRAME if scenario.has_key(pair[0]) else FRAME for pair in self._unframed
        }
        self._notable_s: list[float] = []  # in order
        self._newest: list[_Detail] = []
        self._recent: deque[_Detail] = deque()
        self._kept: list[_Detail] = []
        self._kept_s = 0.0

    def __deepcopy__(self, memo: object) -> Self:
        """The arrays are shared, since none is ever changed."""
        twin = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, list | dict | deque):
                setattr(twin, name, value.copy())
        return twin

    def watch(self, times_s: Iterable[float]) -> None:
        """Keep the detail around these times."""
        self._notable_s = sorted({*self._notable_s, *times_s})

    def absorb(
        self,
        now_s: float,
        changes: Sequence[Entries],
        samples: Sequence[Entries],
        sent: Mapping[tuple[int, int], Entries],
    ) -> None:
        """Take in each terminal's logs, and those of the links by sender and receiver."""
        self._note_pins(changes)
        self._newest.append(_Detail(self._now_s, now_s, samples, sent))
        self._later_samples.append(samples)
        self._now_s = now_s
        if now_s >= self._newest[0].from_s + _DETAIL_SPAN_S:
            self._keep(_Detail.joining(self._newest))
            self._newest = []
        if now_s > self._row_s + _ROWS_SPAN_S:
            self._make_rows(now_s - _LONGEST_CYCLE_S / 2)  # a sample's partner may come that late

    def history(self) -> History:
        """Everything up to now. The monitor itself can go on."""
        whole = copy.deepcopy(self)
        whole._make_rows(self._now_s, final=True)
        details = list(self._kept)
        if unframed := [*self._recent, *self._newest]:
            details.append(whole._framed(_Detail.joining(unframed)))
        return History(
            rows=_joined(whole._rows).view(np.recarray),
            pin_changes=np.concatenate(self._pin_changes),
            samples=[
                _joined([np.empty(0, SAMPLE), *(d.samples[k] for d in details)])
                for k in range(len(self._samples))
            ],
            tapped={
                pair: _joined([np.empty(0, kind), *(d.sent[pair] for d in details)])
                for pair, kind in self._frame_types.items()
            },
            lock_s=self._lock_s,
            sync_max_us=whole._max_us,
            sync_rms_us=math.sqrt(whole._squares_us2 / (whole._measured or math.nan)),
            sync_locked_max_us=whole._locked_max_us,
        )

    def _note_pins(self, changes: Sequence[Entries]) -> None:
        merged = sorted(
            (t_s, number, flags)
            for number, entries in enumerate(changes, 1)
            for t_s, flags, _ in entries.tolist()
        )
        for t_s, number, flags in merged:
            self._locked[number - 1] = bool(flag(flags, "locked"))
            if self._lock_s is None and all(self._locked):
                self._lock_s = t_s
            if flag(flags, "trip") and self._kept_s < _MOST_DETAIL_S:
                bisect.insort(self._notable_s, t_s)
        if merged:
            self._pin_changes.append(np.array(merged, PIN_CHANGE))

    def _frame(self, pair: tuple[int, int], more: Entries) -> Entries:
        """The frames that these bytes complete."""
        sent = _joined([self._unframed[pair], more])
        starts = np.flatnonzero(sent["starts_frame"])
        kind = self._frame_types[pair]
        length = FRAME_BYTES if kind == FRAME else SEALED_BYTES
        whole = np.diff(starts, append=len(sent)) == length
        self._unframed[pair] = sent[starts[-1] :] if len(starts) and not whole[-1] else sent[:0]
        frames = np.empty(np.count_nonzero(whole), kind)
        frames["t_s"] = sent["t_s"][starts[whole]]
        on_wire = sent["value"][starts[whole, None] + np.arange(length)]
        frames["bytes"] = on_wire[:, :FRAME_BYTES]
        if kind != FRAME:
            frames["sealed"], frames["bytes"][:, 0] = on_wire, START
        return frames

    def _keep(self, detail: _Detail) -> None:
        self._recent.append(detail)
        while self._recent[0].to_s < detail.to_s - _AROUND_S:
            old = self._recent.popleft()
            coming = bisect.bisect_right(self._notable_s, old.from_s - _AROUND_S)
            wanted = old.from_s < self._begin_s + _ALL_DETAIL_S or any(
                t_s < old.to_s + _AROUND_S for t_s in self._notable_s[coming : coming + 1]
            )
            if wanted and self._kept_s < _MOST_DETAIL_S:
                self._kept.append(self._framed(old))
                self._kept_s += old.to_s - old.from_s
            else:
                self._unframed = {pair: sent[:0] for pair, sent in self._unframed.items()}

    def _framed(self, detail: _Detail) -> _Detail:
        return replace(detail, sent={p: self._frame(p, more) for p, more in detail.sent.items()})

    def _make_rows(self, until_s: float, final: bool = False) -> None:
        parts = zip(self._samples, *self._later_samples, strict=True)
        self._samples, self._later_samples = [_joined(own) for own in parts], []
        first = self._samples[0]
        t_s = first["t_s"]
        errors_us, all_locked = self._sync_errors_us()
        times_s = self._row_times_s(
            t_s[first["number"] % SAMPLES_PER_CYCLE == _ROW_SAMPLE], until_s
        )

        rows = np.zeros(len(times_s), self._row_type)
        bounds = np.searchsorted(t_s, [self._row_s, *times_s], side="right")
        rows["t_s"] = times_s
        rows["sync_error_us"] = _worst(errors_us, bounds)
        for terminal, samples in enumerate(self._samples):
            _describe(rows, terminal, samples)
        self._rows.append(rows)

        done = slice(bounds[0], None if final else bounds[-1])
        self._summarise(t_s[done], abs(errors_us[done]), all_locked[done])
        self._row_s = max([self._row_s, *times_s])
        from_s = self._row_s - _LONGEST_CYCLE_S
        self._samples = [s[np.searchsorted(s["t_s"], from_s, "right") :] for s in self._samples]

    def _row_times_s(self, cycles_s: Floats, until_s: float) -> list[float]:
        """One a cycle of terminal 1, and one a nominal cycle while that is not running."""
        times_s = [self._row_s]
        for cycle_s in [*cycles_s[(self._row_s < cycles_s) & (cycles_s <= until_s)], None]:
            while (until_s if cycle_s is None else cycle_s) - times_s[-1] > _LONGEST_CYCLE_S:
                times_s.append(times_s[-1] + self._cycle_s)
            if cycle_s is not None:
                times_s.append(cycle_s)
        return times_s[1:]

    def _sync_errors_us(self) -> tuple[Floats, NDArray[np.bool_]]:
        """At each of terminal 1's samples, the worst pair's error and whether all said locked."""
        first, *others = self._samples
        lags, locked = zip(*(lags_s(first, other) for other in others), strict=True)
        pairs = np.array([late - early for early, late in combinations([0.0, *lags], 2)])
        worst = pairs[np.argmax(abs(pairs), axis=0), np.arange(len(first))]
        return 1e6 * worst, np.all([flag(first["flags"], "locked"), *locked], axis=0)

    def _summarise(self, t_s: Floats, errors_us: Floats, all_locked: NDArray[np.bool_]) -> None:
        if self._lock_s is None:
            return
        counted = ~np.isnan(errors_us) & (t_s >= self._lock_s)
        self._max_us = float(np.fmax.reduce(errors_us[counted], initial=self._max_us))
        self._locked_max_us = float(
            np.fmax.reduce(errors_us[counted & all_locked], initial=self._locked_max_us)
        )
        self._squares_us2 += float(np.sum(errors_us[counted] ** 2))
        self._measured += int(np.count_nonzero(counted))


def _worst(errors_us: Floats, bounds: NDArray[np.intp]) -> Floats:
    """The largest error, with its sign, between each bound and the next."""
    padded = np.append(errors_us, math.nan)
    highest, lowest = (pick.reduceat(padded, bounds)[:-1] for pick in (np.fmax, np.fmin))
    return np.where(np.diff(bounds) == 0, math.nan, np.where(highest >= -lowest, highest, lowest))


def _describe(rows: Entries, terminal: int, samples: Entries) -> None:
    """Fill in a terminal's part of the rows. One that is not running leaves zeros."""
    if len(samples) < 2:
        return
    t_s = samples["t_s"]
    starts = np.flatnonzero(np.diff(t_s, prepend=-math.inf) > _STOPPED_S)
    last = np.maximum(np.searchsorted(t_s, rows["t_s"], side="right") - 1, 0)
    first = np.maximum(last - SAMPLES_PER_CYCLE, starts[np.searchsorted(starts, last, "right") - 1])
    running = (first < last) & (rows["t_s"] - t_s[last] <= _STOPPED_S)
    first, last = first[running], last[running]

    newest = samples[last]
    cycles = np.minimum(first[:, None] + np.arange(SAMPLES_PER_CYCLE + 1), last[:, None])
    peaks = np.maximum.reduce(abs(samples["currents"].T.astype(np.int32, order="C")))
    values = {
        "clock_hz": (last - first) / SAMPLES_PER_CYCLE / (t_s[last] - t_s[first]),
        "measured_hz": newest["measured_hz"] / Q16,
        "asymmetry_ms": newest["asymmetry"] / MILLISECOND,
        "error_bound_us": newest["error_bound"] / MICROSECOND,
        "alignment_bound_us": newest["alignment_bound"] / MICROSECOND,
        "peak_pu": peaks[cycles].max(axis=1) / COUNTS_PER_PU_CURRENT,
        **{name: flag(newest["flags"], name) for name in ("locked", "armed", "healthy", "source")},
    }
    for name, value in values.items():
        rows[name][running, terminal] = value
