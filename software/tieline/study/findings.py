"""What a study found."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from typing import Any

from ..suggest.cautions import cautions
from ..suggest.study import Study
from .cases import LEAST_INFEED_PU, lightest_infeed_pu
from .conditions import Condition
from .judge import Outcome, worst_external
from .limits import Reach, Shrunk
from .settings import Choice


@dataclass(frozen=True)
class Findings:
    """`line` is the line as it was studied. `shrunk` is empty if no CT can saturate."""

    choice: Choice
    line: Study
    ohms: float
    engine: str
    conditions: list[Condition]
    outcomes: list[Outcome]
    reaches: list[Reach]
    shrunk: list[Shrunk]

    @property
    def wrong_trips(self) -> int:
        return sum(bool(outcome.wrong_trip) for outcome in self.outcomes)

    @property
    def missed(self) -> int:
        return sum(bool(outcome.missed) for outcome in self.outcomes)

    @property
    def failures(self) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if outcome.failure]

    @property
    def verdict(self) -> str:
        wrong, missed = self.wrong_trips, self.missed
        return (
            f"{wrong or 'no'} wrong trip{'s' * (wrong != 1)} and "
            f"{missed or 'no'} missed fault{'s' * (missed != 1)} in {len(self.outcomes)} cases"
        )

    @property
    def slowest_bolted_ms(self) -> float | None:
        """Of the bolted faults on the live line that tripped."""
        internal = (o for o in self.outcomes if o.case.group == "internal")
        return max(
            (o.trip_ms for o in internal if o.trip_ms and not o.case.fault.ohms), default=None
        )

    @property
    def covered_ohms(self) -> float:
        """The least that was covered, of all places and conditions."""
        return min(reach.ohms for reach in self.reaches)

    @property
    def worst_external(self) -> Outcome:
        return worst_external(self.outcomes)

    @property
    def least_ct_share(self) -> float | None:
        """Down to this share of the CTs' class, the hardest external faults trip nothing."""
        if not self.shrunk:
            return None
        secure = takewhile(lambda shrunk: shrunk.is_secure, sorted(self.shrunk, reverse=True))
        return min((shrunk.share for shrunk in secure), default=1.0)

    @cached_property
    def warnings(self) -> list[str]:
        alarms = Counter(name for outcome in self.outcomes for name in sorted(outcome.alarms))
        return [
            *self.choice.warnings,
            *cautions(self.line, self.choice.values(1)),
            *self._of_weak_sources(),
            *(f"the alarm {name} was raised in {n} of the cases" for name, n in alarms.items()),
        ]

    def _of_weak_sources(self) -> Iterator[str]:
        """Where the study asked less of the line than it does of others."""
        line = self.line
        least = line.weakened(line.scenario.numbers)
        if (load_pu := abs(least.line.load_pu)) < line.load_pu:
            yield (
                f"at their least fault level the sources can carry only {load_pu:g} pu of the "
                f"{line.load_pu:g} pu of load, so that is what they were given"
            )
        for number, terminal in enumerate(least.terminals, 1):
            infeed_pu = lightest_infeed_pu(least, number)
            if terminal.source.emf_pu and infeed_pu < LEAST_INFEED_PU:
                yield (
                    f"terminal {number} by itself may feed a bolted fault only "
                    f"{infeed_pu * line.data.base_amps:.0f} A, which the relay may not see. Do not "
                    "energise the line from that end: the study did not close it onto such a fault"
                )

    def as_json(self) -> dict[str, Any]:
        slowest_ms = self.slowest_bolted_ms
        return {
            "cases": len(self.outcomes),
            "wrong_trips": self.wrong_trips,
            "missed": self.missed,
            "engine": self.engine,
            "ohms": self.ohms,
            "slowest_bolted_ms": slowest_ms and round(slowest_ms, 1),
            "covered_ohms": self.covered_ohms,
            "external_operate_over_restraint": round(self.worst_external.stress or 0, 3),
            "least_ct_share": self.least_ct_share,
            "settings": [self.choice.values(number) for number in self.line.scenario.numbers],
            "warnings": self.warnings,
            "failures": [
                {"name": o.case.name, "case": o.case.words, "failure": o.failure}
                for o in self.failures
            ],
        }
