"""Measured against limit, for each check of each row."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from .case import Case, Check
from .runner import Outcome


@dataclass(frozen=True)
class Verdict:
    """One check, over the cases of a row. `values` are by case name."""

    row: str
    check: Check
    values: dict[str, float]

    @property
    def name(self) -> str:
        return f"{self.row}: {self.check.name}"

    @property
    def cases(self) -> int:
        return len(self.values)

    @property
    def failures(self) -> int:
        return len(self.failing_cases)

    @property
    def worst_case(self) -> str:
        return max(self.values, key=lambda name: (math.isnan(self.values[name]), self.values[name]))

    @property
    def measured(self) -> float:
        return (
            fmean(self.values.values()) if self.check.on_average else self.values[self.worst_case]
        )

    @property
    def ok(self) -> bool:
        return self.measured <= self.check.limit

    @property
    def failing_cases(self) -> list[str]:
        over = [name for name, value in self.values.items() if not value <= self.check.limit]
        return [] if self.ok else over

    def as_json(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "measured": None if math.isnan(self.measured) else self.measured,
            "limit": self.check.limit,
            "ok": self.ok,
            "unit": self.check.unit,
            "cases": self.cases,
            "worst_case": self.worst_case,
            "failing_cases": self.failing_cases,
        }


@dataclass(frozen=True)
class Total(Verdict):
    """One check, over more cases than are kept. `values` has only the first few that count."""

    total: float
    out_of: int
    counted: int

    @property
    def cases(self) -> int:
        return self.out_of

    @property
    def failures(self) -> int:
        return 0 if self.ok else self.counted

    @property
    def worst_case(self) -> str:
        return next(iter(self.values), "")

    @property
    def measured(self) -> float:
        return self.total

    @property
    def failing_cases(self) -> list[str]:
        return [] if self.ok else list(self.values)


def judge(cases: Sequence[Case], outcomes: Sequence[Outcome]) -> list[Verdict]:
    rows: dict[str, dict[tuple[str, float], Verdict]] = defaultdict(dict)
    for case, outcome in zip(cases, outcomes, strict=True):
        for check, value in zip(case.checks, outcome.measured, strict=True):
            key = check.name, check.limit
            rows[case.row].setdefault(key, Verdict(case.row, check, {})).values[case.name] = value
    return [verdict for row in rows.values() for verdict in row.values()]
