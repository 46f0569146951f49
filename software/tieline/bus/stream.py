"""A subscribed stream, put in order by its counts. Its sample clock is the terminal's crystal.

Samples are numbered from the start of the run, so that number ÷ rate is the terminal's time, and
number modulo rate is the stream's count. Times of arrival, by the computer's clock, only say which
second a count is of, and when to stop waiting for a sample.
"""

import functools
import operator
from collections import Counter
from typing import NamedTuple

from tieline_sim import sampled_values as sv

from .floor import Floor
from .station_file import SampledValues

MOST_BRIDGED = 3
#: A missing sample is waited for until the stream is this far past it,
_REORDER_S = 2e-3
#: or, if nothing comes at all, for this long. From then on, time runs this far behind.
_PATIENCE_S, _COASTING_S = 60e-3, 5e-3
#: Nothing older than this is acted on, and a stream that is silent for so long must be found again.
STALE_S = 0.25
#: After a longer stall, as when the computer has slept, the time that was missed is not made up.
_LONGEST_STALL_S = 3.0
#: After a gap, the count is of the same clock only if it arrives as it did before, within this.
_ON_TIME_S = 0.5e-3
#: A stream is found once it has counted on for so long, and has kept time within so much.
_SEARCH_S, _SEARCH_SLIP_S = 0.1, 1.5e-3
#: A bad sample spoils those that follow for this long, so that the terminal cannot miss it.
_SPOILS_S = 5e-3
_FLOOR_WINDOW_S = 1.0

#: Ia, Ib, Ic, Va, Vb and Vc, in counts.
Values = tuple[float, ...]
_NOTHING: Values = (0.0,) * 6
_VALUES = operator.itemgetter(0, 2, 4, 8, 10, 12)
_QUALITIES = 1, 3, 5, 9, 11, 13


class Block(NamedTuple):
    """Samples that follow one another. `trouble` names why they must not be used, if it is so."""

    values: list[Values]
    trouble: str | None


class Stream:
    def __init__(self, table: SampledValues, now_s: float, counters: Counter[str]) -> None:
        self.rate = table.rate
        self.next = 0  # the number of the first sample that has not been taken
        self.fresh_from = 0  # samples before this one are of a time that has been skipped
        self.finds = 0
        self.synch: int | None = None  # None until the stream is found
        self._counters, self._test_mode = counters, table.test_mode
        self._name, self._decode = table.sv_id.encode(), sv.Decoder(table.sv_id)
        self._qualities = operator.itemgetter(*_QUALITIES[: 6 if table.base_volts else 3])
        self._origin = Floor(_FLOOR_WINDOW_S, now_s, now_s)  # the arrival of sample 0
        self._recent: list[tuple[int, tuple[int, ...]]] = [(-1, ())] * round(STALE_S * self.rate)
        self._waiting: dict[int, tuple[Values, str | None]] = {}
        self._newest, self._heard_s = -1, now_s
        self._last_two = _NOTHING, _NOTHING
        self._is_coasting = True
        self._is_in_doubt = False  # from a gap until a sample is on time
        self._absence = "no_stream"  # why samples are missing
        self._trouble: tuple[str, int] = self._absence, 0  # the last, and when it ends
        self._candidates: list[tuple[sv.Sample, float]] = []
        self._conflicts, self._conflict_s = 0, now_s
        self._simulated_until_s = now_s

    def time_s(self, clock_s: float) -> float:
        """The time of the samples that can have arrived by a time of the computer's clock."""
        return clock_s - self._origin.value

    def hear(self, frame: bytes, at_s: float) -> None:
        if self._name not in frame:  # the quick way to pass over other streams
            return
        try:
            samples = self._decode(frame)
        except sv.Malformed:
            self._counters["frames_malformed"] += 1
            return
        for sample in samples:
            if sample.simulated and not self._test_mode:
                self._absence = "simulated"
            elif sample.number >= self.rate:
                self._absence = "wrong_rate"
            elif sample.simulated or at_s >= self._simulated_until_s:
                if sample.simulated:  # which displaces the real stream
                    if at_s >= self._simulated_until_s:
                        self._lose("no_stream")
                    self._simulated_until_s = at_s + STALE_S
                (self._search if self.synch is None else self._place)(sample, at_s)

    def take(self, now_s: float, until_s: float) -> Block:
        """The samples up to a time of the stream, as far as it is known what became of them."""
        if now_s - self._heard_s > STALE_S and self.synch is not None:
            self._lose(self._absence.replace("samples_lost", "no_stream"))
        if self.time_s(now_s) - self.next / self.rate > _LONGEST_STALL_S:
            self._lose("stalled")
            self._origin = Floor(_FLOOR_WINDOW_S, now_s, now_s - self.next / self.rate)
        stream_s, first = self.time_s(now_s), self.next
        if (stale := round((stream_s - STALE_S) * self.rate)) > max(self.next, self.fresh_from):
            self.fresh_from, self._absence = stale, "stalled"
        values: list[Values] = []
        stop = max(self.fresh_from, int(min(until_s, stream_s + 1) * self.rate))
        while self.next < min(stop, first + _SPOILS_S * self.rate):
            found = self._waiting.pop(self.next, None)
            if self.next < self.fresh_from:
                found = _NOTHING, self._absence
            elif found:
                self._is_coasting, self._absence = False, "samples_lost"
                if self._is_in_doubt:
                    found = _NOTHING, self._absence
            elif not (found := self._make_up(stream_s)):
                break
            sample, trouble = found
            if trouble:
                sample, self._trouble = _NOTHING, (trouble, self.next + int(_SPOILS_S * self.rate))
            values.append(sample)
            self._last_two = self._last_two[1], sample
            self.next += 1
        return Block(values, self._trouble[0] if first <= self._trouble[1] else None)

    def _make_up(self, stream_s: float) -> tuple[Values, str | None] | None:
        """What stands in for the next sample, which is missing. None while it may yet come."""
        late_s = stream_s - self.next / self.rate
        if self._newest - self.next < _REORDER_S * self.rate and late_s < (
            _COASTING_S if self._is_coasting else _PATIENCE_S
        ):
            return None
        if not self._is_coasting:
            for gap in range(1, MOST_BRIDGED + 1):
                if after := self._waiting.get(self.next + gap):
                    self._counters["samples_bridged"] += 1
                    # A parabola through the last two samples and the one after the gap.
                    bend = gap / (gap + 2)
                    return tuple(
                        b + bend * (b - a) + (c - b) * 2 / ((gap + 1) * (gap + 2))
                        for a, b, c in zip(*self._last_two, after[0], strict=True)
                    ), after[1]
        self._is_coasting = self._is_in_doubt = True
        self._counters["samples_lost"] += self.synch is not None
        return _NOTHING, self._absence

    def _place(self, sample: sv.Sample, at_s: float) -> None:
        rate, due = self.rate, self.time_s(at_s) * self.rate
        number = sample.number + rate * round((due - sample.number) / rate)
        slot = number % len(self._recent)
        if self._recent[slot][0] == number:
            self._counters["samples_repeated"] += 1
            if self._recent[slot][1] != sample.data:
                self._note_conflict(at_s)
        elif number < self.next or (
            number > self._newest + 1 + MOST_BRIDGED and number > due + _ON_TIME_S * rate
        ):
            self._counters["samples_untimely"] += 1
        elif sample.synch not in (self.synch, 0) and number > self._newest:
            self._lose("clock_changed")  # a unit that takes up a clock may step to it
        else:
            if number > self._newest:
                self._newest, self.synch = number, sample.synch
            if not self._is_in_doubt or due - number < _ON_TIME_S * rate:
                self._heard_s, self._is_in_doubt = at_s, False
                self._origin.note(at_s, at_s - number / rate)
            self._recent[slot] = number, sample.data
            self._waiting[number] = _VALUES(sample.data), self._flaw(sample)

    def _flaw(self, sample: sv.Sample) -> str | None:
        quality = functools.reduce(operator.or_, self._qualities(sample.data))
        if quality & sv.FLAWS:
            return "bad_quality"
        return "test" if quality & sv.TEST and not self._test_mode else None

    def _note_conflict(self, at_s: float) -> None:
        """Two samples have one count: the count has stepped back, or two units have one svID."""
        self._conflicts = 1 + (self._conflicts if at_s - self._conflict_s < STALE_S else 0)
        self._conflict_s = at_s
        if self._conflicts > MOST_BRIDGED:
            self._lose("conflict")

    def _lose(self, cause: str) -> None:
        self.synch, self._absence, self._is_coasting = None, cause, True
        self._waiting.clear()
        self._candidates.clear()
        self._newest = -1

    def _search(self, sample: sv.Sample, at_s: float) -> None:
        """Take up a stream that counts steadily.

        Nobody knows how its clock stands to the one before. So the terminal's time skips ahead, by
        more than a channel could explain, and both ends of the link lock afresh.
        """
        run, rate = self._candidates, self.rate

        def since(other: sv.Sample) -> int:
            return (other.number - run[0][0].number + rate // 4) % rate - rate // 4

        if run and abs(since(sample) - since(run[-1][0])) > _SEARCH_S * rate / 4:
            run.clear()
        if len(run) > rate:
            run.clear()
        run.append((sample, at_s))
        if since(sample) < _SEARCH_S * rate:
            return
        origins_s = [heard_s - since(other) / rate for other, heard_s in run]
        before_s, after_s = min(origins_s[: len(run) // 2]), min(origins_s[len(run) // 2 :])
        if len({(other.number, other.data) for other, _ in run}) > len({o.number for o, _ in run}):
            self._absence = "conflict"
        elif abs(after_s - before_s) > _SEARCH_SLIP_S:
            self._absence = "wrong_rate"
        else:
            least = max(self.next, round(self.time_s(at_s) * rate)) + round(STALE_S * rate)
            self._newest = least + (sample.number - least) % rate
            self.fresh_from = self._newest + 1
            origin_s = min(before_s, after_s) - (self._newest - since(sample)) / rate
            self._origin = Floor(_FLOOR_WINDOW_S, at_s, origin_s)
            self.synch, self._heard_s = sample.synch, at_s
            self.finds += 1
        run.clear()
