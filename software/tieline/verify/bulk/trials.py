"""Runs cases: in bulk from a shared snapshot, or again from power-up on the RTL."""

import functools
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest

from tieline_gateware.pins import Config
from tieline_sim.engines.build import Engine
from tieline_sim.results import Result
from tieline_sim.results.monitor import Entries, Monitor
from tieline_sim.scenario import Scenario
from tieline_sim.simulation import Simulation

from .cases import kind_of, name_of, scenario_of
from .findings import Finding, Flaw, examine
from .systems import ready_s

#: The engines agree if each pin makes the same changes, no further apart than this.
_AGREEMENT_S = 50e-6
#: One build for any case, in which each of protection's rules can be switched off.
SWITCHABLE = Config(clock_hz=25_000_000, links=2, switchable_rules=True).with_features(
    ["synchronous", "c37.94", "second_ct"]
)


class _PinMonitor(Monitor):
    """Keeps the pins alone. Samples, frames and sync error would take a third of the time."""

    def absorb(
        self,
        now_s: float,
        changes: Sequence[Entries],
        samples: Sequence[Entries],
        sent: Mapping[tuple[int, int], Entries],
    ) -> None:
        self._note_pins(changes)


class _Trial(Simulation):
    def __init__(self, scenario: Scenario, engine: Engine, config: Config | None = None) -> None:
        super().__init__(scenario, threads=False, engine=engine, config=config)
        self._monitor = _PinMonitor(scenario, 0.0)

    def finish(self) -> Result:
        self.advance(self.scenario.duration_s - self.now_s)
        return self.result(read_status=False)


def run_fast(scenario: Scenario, switchable: bool = False) -> Result:
    until_s = ready_s(scenario.link(1, 2))
    before = tuple(event for event in scenario.events if event.at_s < until_s)
    opening = scenario.model_copy(update={"duration_s": until_s, "events": before})
    opening_json = opening.model_dump_json(by_alias=True, exclude_unset=True)
    return _ready(opening_json, switchable).fork(scenario).finish()


@functools.lru_cache(maxsize=2)  # a circuit's line, live and dead
def _ready(opening_json: str, switchable: bool) -> _Trial:
    config = SWITCHABLE if switchable else None
    trial = _Trial(Scenario.model_validate_json(opening_json), "fast", config)
    trial.advance(trial.scenario.duration_s)
    return trial


def try_cases(seed: int, numbers: Sequence[int]) -> list[Finding]:
    findings = []
    for number in numbers:
        started_s = time.process_time()
        try:
            finding = examine(number, run_fast(scenario_of(seed, number)))
        except Exception as error:
            error.add_note(f"in {name_of(number)}, of seed {seed}")
            raise
        cpu_s = round(time.process_time() - started_s, 4)
        findings.append(replace(finding, cpu_s=cpu_s, kind=kind_of(seed, number)))
    return findings


def retry_cases(seed: int, numbers: Sequence[int]) -> list[Finding]:
    """The only flaw that these findings can have is that the RTL disagrees."""
    findings = []
    for number in numbers:
        started_s, scenario = time.process_time(), scenario_of(seed, number)
        first = next(differences(run_fast(scenario), _Trial(scenario, "rtl").finish()), None)
        flaws = {str(Flaw.DISAGREES): first} if first else {}
        findings.append(Finding(number, flaws, cpu_s=round(time.process_time() - started_s, 4)))
    return findings


def differences(fast: Result, rtl: Result) -> Iterator[str]:
    for number in fast.scenario.numbers:
        for name in ("trip", "armed", "alarms"):
            for one, other in zip_longest(fast.pin(number, name), rtl.pin(number, name)):
                if not (one and other and one[1] == other[1]) or (
                    abs(one[0] - other[0]) > _AGREEMENT_S
                ):
                    yield (
                        f"terminal {number}'s {name}: {_change(one)} on the fast engine, "
                        f"and {_change(other)} on the RTL"
                    )


def _change(change: tuple[float, int] | None) -> str:
    return f"{change[1]} at {change[0]:.5f} s" if change else "no change"
