"""Spreads cases over cores or a cluster."""

import multiprocessing
import signal
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from tieline_gateware.errors import Unavailable
from tieline_sim.engines.build import compile_terminal
from tieline_sim.scenario import Scenario
from tieline_sim.simulation import default_config, usable_cores

from .case import Case
from .journal import Journal, sources_digest
from .runner import Outcome, opening_key, run_cases

#: A batch is about this many simulated seconds: enough to be worth a snapshot, and little to lose.
_BATCH_S = 3.0
_FAST_GAIN = 50
_CONNECT_TIMEOUT_S = 5

Batch = list[Case]


def run_campaign(
    cases: Sequence[Case],
    journal: Journal,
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
    finished = _on_cluster(batches, scheduler) if scheduler else _on_cores(batches, jobs)
    for outcomes in finished:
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


def _on_cores(batches: Sequence[Batch], jobs: int | None) -> Iterator[list[Outcome]]:
    workers = min(jobs or usable_cores(), len(batches))
    if workers <= 1:
        yield from map(partial(run_cases, threads=jobs != 1), batches)
        return
    # Compile here, once, so that a missing compiler is reported as such.
    builds = {
        (len(case.subject.terminals), case.engine): case.subject
        for batch in batches
        for case in batch
        if isinstance(case.subject, Scenario)
    }
    for (_, engine), scenario in builds.items():
        compile_terminal(default_config(scenario), engine=engine)
    leave_ctrl_c_to_us = signal.signal, (signal.SIGINT, signal.SIG_IGN)
    with multiprocessing.get_context("spawn").Pool(workers, *leave_ctrl_c_to_us) as pool:
        yield from pool.imap_unordered(run_cases, batches)


def _on_cluster(batches: Sequence[Batch], scheduler: str) -> Iterator[list[Outcome]]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise Unavailable("--scheduler needs Dask: install Tieline with its [dask] extra") from None
    try:
        client = Client(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise Unavailable(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=2 * _CONNECT_TIMEOUT_S)
        except TimeoutError:
            raise Unavailable(f"the Dask scheduler at {scheduler} has no workers") from None
        if set(client.run(sources_digest).values()) != {sources_digest()}:
            raise Unavailable("the Dask workers must have this same version of Tieline installed")
        futures = [client.submit(run_cases, batch, pure=False) for batch in batches]
        for future in as_completed(futures, loop=client.loop):
            yield future.result()
