"""The findings added up, in little memory and whatever their order, and held to the targets."""

import bisect
import math
from array import array
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

import numpy as np

from tieline_gateware.wire.frames import FAST_BIT_RATE, SLOW_BIT_RATE

from ..case import Check
from ..verdicts import Total, Verdict
from .cases import GROUP, name_of, sequence_of
from .coverage import Coverage
from .findings import PROMPT_CYCLES, Finding, Flaw
from .systems import Kind

RATE_NAMES = {FAST_BIT_RATE: "1 Mbit/s", SLOW_BIT_RATE: "64 kbit/s"}

_MOST_NAMED = 20
_MOST_SLOW_PERCENT = 1.0
#: So many cases must take no longer than this on two cores. Fewer than the least are not timed.
_FULL_CASES, _MOST_MINUTES, _LEAST_TIMED_CASES = 100_000, 60, 200


@dataclass
class Group:
    """The cases of one sequence that have one flaw. `first` has the lowest numbers, and words."""

    flaw: str
    sequence: str
    count: int = 0
    first: list[tuple[int, str]] = field(default_factory=list)
    traits: Counter[str] = field(default_factory=Counter)


class Share:
    """The cases of one kind of circuit."""

    def __init__(self) -> None:
        self.cases = 0
        self.flaws: Counter[str] = Counter()
        self.cycles = {bit_rate: array("d") for bit_rate in PROMPT_CYCLES}

    def add(self, finding: Finding) -> None:
        self.cases += 1
        self.flaws.update(list(finding.flaws))
        self.cycles[finding.bit_rate].extend(finding.cycles)

    def __str__(self) -> str:
        flaws = (f"{self.flaws[flaw]} with “{flaw}”" for flaw in Flaw if self.flaws[flaw])
        return f"{self.cases:,} cases, {', '.join(flaws) or 'none with a flaw'}"

    def as_json(self) -> dict[str, Any]:
        times = {str(rate): _spread(one) for rate, one in self.cycles.items() if one}
        return {
            "cases": self.cases,
            "flaws": dict(sorted(self.flaws.items())),
            "trip_cycles": times,
        }


class Tally:
    """Cases with CTs that `suggest` warns of are counted in `of_kind` alone, and fail no check."""

    def __init__(self, seed: int, most_reruns: int = 0) -> None:
        self.seed, self._most_reruns = seed, most_reruns
        self.of_sequence: Counter[str] = Counter()
        self.of_kind = {str(kind): Share() for kind in Kind}
        #: The trip time of each clear fault, by bit rate.
        self.cycles = {bit_rate: array("d") for bit_rate in PROMPT_CYCLES}
        self.coverage = Coverage()
        self.rerun: set[int] = set()
        self._groups: dict[tuple[str, str], Group] = {}
        self._flawed: dict[str, list[int]] = defaultdict(list)
        self._slow: dict[int, list[int]] = defaultdict(list)
        self._traits: Counter[str] = Counter()
        self._heavy_faults = 0
        self._cpu_s = self._rerun_cpu_s = 0.0

    @property
    def cases(self) -> int:
        return self.of_sequence.total()

    def add(self, finding: Finding) -> None:
        self.of_sequence[sequence_of(finding.number)] += 1
        self.of_kind[finding.kind].add(finding)
        self._cpu_s += finding.cpu_s
        if finding.kind == Kind.SMALL_CTS:
            return
        self.cycles[finding.bit_rate].extend(finding.cycles)
        if max(finding.cycles, default=0) > PROMPT_CYCLES[finding.bit_rate]:
            self._slow[finding.bit_rate].append(finding.number)
        if finding.reach:
            self.coverage.add(*finding.reach)
        self._traits.update(finding.traits)
        self._heavy_faults += finding.heavy_faults
        self._note_flaws(finding)

    def add_rerun(self, finding: Finding) -> None:
        self.rerun.add(finding.number)
        self._rerun_cpu_s += finding.cpu_s
        self._note_flaws(finding)

    def _note_flaws(self, finding: Finding) -> None:
        for flaw, words in finding.flaws.items():
            key = flaw, sequence_of(finding.number)
            group = self._groups.setdefault(key, Group(*key))
            group.count += 1
            group.traits.update(finding.traits)
            bisect.insort(group.first, (finding.number, words))
            del group.first[_MOST_NAMED:]
            self._flawed[flaw].append(finding.number)

    def groups(self) -> list[Group]:
        """By flaw, and the largest first."""
        order = list(map(str, Flaw))
        groups = self._groups.values()
        return sorted(groups, key=lambda g: (order.index(g.flaw), -g.count, g.sequence))

    def failed_cases(self) -> list[int]:
        """Those that count against a check that fails. Each check has its turn near the front."""
        kinds = [self._flawed[flaw] for flaw in Flaw if flaw != Flaw.SLOW]
        kinds += [self._slow[rate] for rate in self.cycles if not self._promptness(rate).ok]
        in_turn = (n for row in zip_longest(*map(sorted, kinds)) for n in row if n is not None)
        return list(dict.fromkeys(in_turn))

    def failures_to_rerun(self) -> list[int]:
        return self.failed_cases()[: self._most_reruns]

    def verdicts(self) -> list[Verdict]:
        clear_faults = sum(map(len, self.cycles.values()))
        judged = self.cases - self.of_kind[Kind.SMALL_CTS].cases
        verdicts = [
            self._none("security", Flaw.FALSE_TRIP, judged),
            self._none("security", Flaw.HEALTHY_PHASE, judged),
            self._none("availability", Flaw.FALSE_ALARM, judged),
            self._none("availability", Flaw.UNARMED, judged),
            self._none("dependability", Flaw.MISSED, clear_faults),
            self._none("dependability", Flaw.LATE, clear_faults),
            *map(self._promptness, self.cycles),
            self._none("dependability", Flaw.HEAVY, self._heavy_faults),
            self._none("engines", Flaw.DISAGREES, len(self.rerun)),
            *([self._speed()] if self.cases >= _LEAST_TIMED_CASES else []),
        ]
        return [verdict for verdict in verdicts if verdict.cases]

    def _none(self, row: str, flaw: Flaw, out_of: int) -> Verdict:
        numbers = self._flawed[flaw]
        return _total(row, Check(str(flaw), float, 0), len(numbers), out_of, numbers)

    def _promptness(self, bit_rate: int) -> Verdict:
        cycles, limit = self.cycles[bit_rate], PROMPT_CYCLES[bit_rate]
        name = f"clear faults over {limit:g} cycles at {RATE_NAMES[bit_rate]}"
        percent = 100 * sum(one > limit for one in cycles) / max(len(cycles), 1)
        check = Check(name, float, _MOST_SLOW_PERCENT, "%")
        return _total("dependability", check, percent, len(cycles), self._slow[bit_rate])

    def _speed(self) -> Verdict:
        """From processor time. A short run has too few reruns to scale, so they count as spent."""
        scale = _FULL_CASES / self.cases
        minutes = (self._cpu_s * scale + self._rerun_cpu_s * min(scale, 1)) / 2 / 60
        check = Check(f"{_FULL_CASES:,} cases on two cores", float, _MOST_MINUTES, "min")
        return _total("speed", check, round(minutes, 1), self.cases, [])

    @property
    def provenance(self) -> str:
        """Which engine ran what, in words."""
        words = f"The campaign's {self.cases:,} cases, of seed {self.seed}, ran on the fast engine."
        for kind, share in self.of_kind.items():
            words += f" {kind[0].upper()}{kind[1:]}: {share}." * bool(share.cases)
        failed = self.failed_cases()
        if not self.rerun:
            return f"{words} {len(failed):,} failed. None was run again on the RTL."
        again = len(self.rerun.intersection(failed))
        words += f" {len(failed):,} failed. {again} of those, and {len(self.rerun) - again} others,"
        cap = " --reruns allows no more." if again < len(failed) else ""
        return f"{words} were run again on the RTL.{cap}"

    def as_json(self) -> dict[str, Any]:
        failed = self.failed_cases()
        return {
            "engine": "fast",
            "seed": self.seed,
            "cases": self.cases,
            "failed_cases": len(failed),
            "rerun_on_rtl": len(self.rerun),
            "failures_not_rerun": len(set(failed) - self.rerun),
            "cpu_s": {"fast": round(self._cpu_s, 1), "rtl": round(self._rerun_cpu_s, 1)},
            "sequences": dict(sorted(self.of_sequence.items())),
            "kinds": {kind: share.as_json() for kind, share in self.of_kind.items()},
            "traits": dict(sorted(self._traits.items())),
            "trip_cycles": {str(rate): _spread(one) for rate, one in self.cycles.items() if one},
            "coverage": [cell._asdict() for cell in self.coverage.cells()],
            "failures": [
                {
                    "flaw": group.flaw,
                    "sequence": group.sequence,
                    "count": group.count,
                    "of": self.of_sequence[group.sequence],
                    "rate": group.count / self.of_sequence[group.sequence],
                    "traits": dict(sorted(group.traits.items())),
                    "cases": {name_of(number): words for number, words in group.first},
                }
                for group in self.groups()
            ],
        }


def _total(row: str, check: Check, measured: float, out_of: int, numbers: list[int]) -> Verdict:
    named = dict.fromkeys(map(name_of, sorted(numbers)[:_MOST_NAMED]), 1.0)
    return Total(f"{GROUP}/{row}", check, named, measured, out_of, len(numbers))


def _spread(cycles: "array[float]") -> dict[str, float | None]:
    """A percentile is None if it falls among the faults that did not trip."""
    shares = {"median": 0.5, "p90": 0.9, "p99": 0.99, "p99.9": 0.999, "max": 1.0}
    found = np.quantile(cycles, list(shares.values()), method="inverted_cdf").tolist()
    known = (None if math.isinf(one) else one for one in found)
    return {"faults": len(cycles), **dict(zip(shares, known, strict=True))}
