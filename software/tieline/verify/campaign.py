"""Runs the cases of the rows, in batches that share a snapshot."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from tieline_sim.engines.build import compile_terminal
from tieline_sim.scenario import Scenario
from tieline_sim.simulation import default_config

from .case import Case
from .journal import Journal
from .runner import Outcome, opening_key, run_cases
from .spread import is_serial, spread

#: A batch is about this many simulated seconds: enough to be worth a snapshot, and little to lose.
_BATCH_S = 3.0
_FAST_GAIN = 50

Batch = list[Case]


def run_campaign(
    cases: Sequence[Case],
    journal: Journal[Outcome],
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    on_outcome: Callable[[Outcome], None] = lambda outcome: None,
) -> list[Outcome]:
    """The outcome of each case. Those in the journal are not run again."""
    names = {case.name for case in cases}
    done = {outcome.name: outcome for outcome in journal.read() if outcome.name in names}
    for outcome in done.values():
        on_outcome(outcome)

    batches = _batches([case for case in cases if case.name not in done])
    for outcomes in _run(batches, jobs, scheduler):
        journal.add(outcomes)
        for outcome in outcomes:
            done[outcome.name] = outcome
            on_outcome(outcome)
    return [done[case.name] for case in cases]


def _batches(cases: Sequence[Case]) -> list[Batch]:
    """Cases that share a snapshot go together. The longest go first, so that all end together."""
    groups = defaultdict(list)
    for case in cases:
        groups[opening_key(case) or case.name].append(case)
    batches: list[Batch] = []
    for group in groups.values():
        batches.append([])
        for case in group:
            if sum(map(_cost_s, batches[-1])) > _BATCH_S:
                batches.append([])
            batches[-1].append(case)
    return sorted(batches, key=lambda batch: -sum(map(_cost_s, batch)))


def _cost_s(case: Case) -> float:
    """Roughly how long a case takes, in simulated seconds of two terminals."""
    scenario = case.subject
    if not isinstance(scenario, Scenario):
        return _BATCH_S
    own_s = scenario.duration_s - min((event.at_s for event in scenario.events), default=0)
    if case.engine == "fast":
        return own_s * len(scenario.terminals) / _FAST_GAIN
    return own_s * default_config(scenario).clock_hz * len(scenario.terminals) / 24e6


def _run(
    batches: Sequence[Batch], jobs: int | None, scheduler: str | None
) -> Iterator[list[Outcome]]:
    if is_serial(batches, jobs, scheduler):
        return map(partial(run_cases, threads=jobs != 1), batches)
    # Compile here, once, so that a missing compiler is reported as such.
    builds = {
        (len(case.subject.terminals), case.engine): case.subject
        for batch in batches
        for case in batch
        if isinstance(case.subject, Scenario) and not scheduler
    }
    for (_, engine), scenario in builds.items():
        compile_terminal(default_config(scenario), engine=engine)
    return spread(run_cases, batches, jobs, scheduler)
