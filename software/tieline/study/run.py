"""The course of a study: the cases, the resistance that is covered, and then smaller CTs."""

import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from functools import partial

from tieline_sim.engines.build import Engine, compile_terminal
from tieline_sim.scenario import Scenario
from tieline_sim.scenario.events import RouteSwitch
from tieline_sim.simulation import default_config

from ..suggest.study import Study
from ..verify.bulk.run import Progress
from ..verify.spread import spread
from .cases import ENDS_AND_MIDDLE, Case, places, plan
from .conditions import Condition, as_studied, conditions
from .findings import Findings
from .judge import Outcome, try_cases, worst_external
from .limits import CT_SHARES, HALVINGS, Reach, find_reach, saturating, try_smaller_cts
from .settings import Values, choose

DEFAULT_OHMS = 20.0

_BATCH_CASES = 20
_REACH_CONDITIONS = ("most", "least", "unloaded")


def run_study(
    scenario: Scenario,
    settings: Sequence[Values] = (),
    *,
    ohms: float = DEFAULT_OHMS,
    engine: Engine = "fast",
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress = lambda description, total: nullcontext(lambda done: None),
) -> Findings:
    """Try the suggested settings, or else these: one set for all ends, or one for each."""
    choice = choose(scenario, settings)
    line = Study(as_studied(choice.scenario))
    states = conditions(line)
    routes = {(r.ends, r.spare, r.delay_ms): r for r in scenario.events_of(RouteSwitch)}
    worst_routes = sorted(routes.values(), key=lambda r: abs(r.delay_ms[0] - r.delay_ms[1]))[-2:]
    cases = plan(states, ohms, worst_routes)
    searches = list(_searches(engine, states))

    outcomes, reaches = {}, []
    with progress(f"Running {len(cases)} cases", len(cases) + HALVINGS * len(searches)) as show:
        compile_terminal(default_config(line.scenario), False, engine)
        work = [*_batches(engine, cases), *searches]
        for batch in spread(operator.call, work, jobs, scheduler):
            for found in batch:
                if isinstance(found, Outcome):
                    outcomes[found.case.name] = found
                else:
                    reaches.append(found)
            show(len(outcomes) + HALVINGS * len(reaches))
    in_order = [outcomes[case.name] for case in cases]

    worst, shrunk = worst_external(in_order), []
    if any(ct.class_volts for ct in line.cts) and not worst.wrong_trip:
        again = partial(try_smaller_cts, engine, [worst.case, *saturating(cases)])
        with progress("Trying smaller CTs", len(CT_SHARES)) as show:
            for one in spread(again, CT_SHARES, jobs, scheduler):
                shrunk.append(one)
                show(len(shrunk))
    return Findings(choice, line, ohms, engine, states, in_order, sorted(reaches), shrunk)


def _batches(
    engine: Engine, cases: Sequence[Case]
) -> Iterator[Callable[[], Sequence[Outcome | Reach]]]:
    for first in range(0, len(cases), _BATCH_CASES):
        yield partial(try_cases, engine, cases[first : first + _BATCH_CASES])


def _searches(
    engine: Engine, states: Sequence[Condition]
) -> Iterator[Callable[[], Sequence[Outcome | Reach]]]:
    for condition in states:
        if condition.name in _REACH_CONDITIONS:
            for place in places(condition.line, ENDS_AND_MIDDLE):
                yield partial(find_reach, engine, condition, place)
