"""`tieline verify`: the test campaign."""

import itertools
import json
import os
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer
from rich.table import Table
from rich.text import Text

from tieline_gateware.errors import BadInput, CheckFailed
from tieline_sim.scenario import Scenario, scenario_toml

from ..files import write_atomically
from ..report.page import figure
from ..verify.bulk import cases as bulk
from ..verify.bulk.run import MOST_RERUNS, Bulk
from ..verify.bulk.tally import Tally
from ..verify.campaign import run_campaign
from ..verify.case import Case
from ..verify.journal import Journal
from ..verify.repeats import worst_of
from ..verify.report import report_html
from ..verify.rows import QUICK, QUICK_SWEEP_CASES, SWEEP_CASES, find_cases, matches
from ..verify.runner import Outcome
from ..verify.verdicts import Total, Verdict, judge
from .common import (
    DEFAULT_OUT,
    EngineOption,
    JobsOption,
    JsonOption,
    OutOption,
    SchedulerOption,
    console,
    prepare_folder,
    print_json,
    progress,
    warn,
)

_MOST_NAMED = 8
_MOST_SWEEP_CASES = 10_000


def verify(
    quick: Annotated[bool, typer.Option("--quick", help="A sample of the cases.")] = False,
    cases: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=1,
            max=bulk.MOST_CASES,
            help=f"Of the campaign, and up to {_MOST_SWEEP_CASES} of each sweep. "
            f"Default: {bulk.USUAL_CASES} and {SWEEP_CASES}.",
        ),
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="PATTERN", help="Only the cases whose names match. May be repeated."),
    ] = None,
    show_list: Annotated[
        bool, typer.Option("--list", help="List the cases, and run none.")
    ] = False,
    save: Annotated[
        bool, typer.Option("--save", help="Save the cases as scenario files, and run none.")
    ] = False,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    as_json: JsonOption = False,
    out: OutOption = DEFAULT_OUT,
    engine: EngineOption = "rtl",
    seed: Annotated[int, typer.Option(metavar="S", min=0, help="Of the campaign's cases.")] = 0,
    reruns: Annotated[
        int,
        typer.Option(
            metavar="N",
            min=0,
            help="The most failures that the campaign runs again on the RTL. "
            "With 0 it runs nothing there.",
        ),
    ] = MOST_RERUNS,
) -> None:
    """Measure every figure on the simulated gateware, against its limit.

    The campaign's random circuits run on the fast engine, whatever --engine says, and are sampled
    on the RTL. An interrupted run goes on where it was, when given the same --out.
    """
    chosen, numbers = _choose(quick, cases, only or [])
    if engine == "fast":
        chosen = [replace(case, engine=engine) for case in chosen]
    if show_list or save:
        names = [*(case.name for case in chosen), *map(bulk.name_of, numbers)]
        if save:
            names = _save(chosen, numbers, seed, out)
        if as_json:
            print_json({"files" if save else "cases": names})
        else:
            console.print("\n".join(names), soft_wrap=True)
        return

    prepare_folder(out)
    started_s = time.perf_counter()
    journal: Journal[Outcome] = Journal(out / "verify.journal", engine)
    screening: Journal[Outcome] = Journal(out / "repeats.journal", "fast")
    repeats = [replace(c, engine="fast") for c in chosen if c.is_repeat and c.engine == "rtl"]
    if repeats:
        worst = worst_of(repeats, _run_rows(repeats, screening, jobs, scheduler))
        chosen = [case for case in chosen if not case.is_repeat or case.name in worst]
    outcomes = _run_rows(chosen, journal, jobs, scheduler) if chosen else []
    campaign = Bulk(seed, numbers, out, jobs, scheduler)
    tally = campaign.run(reruns, progress) if numbers else None

    verdicts = judge(chosen, outcomes) + (tally.verdicts() if tally else [])
    failed = sum(not verdict.ok for verdict in verdicts)
    summary = {
        "engine": engine if chosen else "fast",
        "passed": len(verdicts) - failed,
        "failed": failed,
        "cases": len(chosen) + len(numbers),
        "wall_s": round(time.perf_counter() - started_s, 1),
        "checks": [verdict.as_json() for verdict in verdicts],
        **({"campaign": tally.as_json()} if tally else {}),
    }
    page = report_html(list(zip(chosen, outcomes, strict=True)), verdicts, tally)
    write_atomically(out / "verify.html", page)
    write_atomically(out / "verify.json", json.dumps(summary, indent=2) + "\n")
    journal.forget({case.name for case in chosen})
    screening.forget({case.name for case in repeats})
    campaign.forget()

    if as_json:
        print_json(summary)
    else:
        _print_verdicts(verdicts)
        if tally:
            _print_campaign(tally)
        console.print(f"\n{summary['passed']} checks passed, in {summary['wall_s']} s.")
        console.print(f"Report: {out / 'verify.html'}", soft_wrap=True)
    if failed:
        raise CheckFailed(f"{failed} of {len(verdicts)} checks failed")


def _run_rows(
    cases: Sequence[Case], journal: Journal[Outcome], jobs: int | None, scheduler: str | None
) -> list[Outcome]:
    with progress(f"Running {len(cases)} cases", len(cases)) as show:
        done = itertools.count(1)
        return run_campaign(
            cases, journal, jobs=jobs, scheduler=scheduler, on_outcome=lambda _: show(next(done))
        )


def _choose(
    quick: bool, count: int | None, patterns: Sequence[str]
) -> tuple[list[Case], list[int]]:
    """The cases of the rows, and the numbers of the campaign's."""
    named = os.environ.get("TIELINE_RECORDINGS")
    folder = Path(named).resolve() if named else None
    if folder and not folder.is_dir():
        raise BadInput(f"TIELINE_RECORDINGS is {named}, which is not a folder")
    if not folder and not patterns:
        warn("the recordings are left out: set TIELINE_RECORDINGS to their folder")
    sweep_cases = count or (QUICK_SWEEP_CASES if quick else SWEEP_CASES)
    cases = find_cases(
        *filter(None, [QUICK if quick else (), patterns]),
        sweep_cases=min(sweep_cases, _MOST_SWEEP_CASES),
        recordings_folder=folder,
    )
    cases = [case for case in cases if not (quick and case.is_repeat)]
    numbers = bulk.find_numbers(
        count or (bulk.QUICK_CASES if quick else bulk.USUAL_CASES), patterns
    )
    if quick and not patterns:
        numbers = []
    for pattern in patterns:
        names = itertools.chain((case.name for case in cases), map(bulk.name_of, numbers))
        if not any(matches(name, pattern) for name in names):
            raise BadInput(f"--only {pattern} matches no case; --list names them")
    return cases, numbers


def _save(cases: Sequence[Case], numbers: Sequence[int], seed: int, out: Path) -> list[str]:
    scenarios = {case.name: case.subject for case in cases if isinstance(case.subject, Scenario)}
    if not scenarios and not numbers:
        raise BadInput("none of these cases is a scenario; `tieline replay` reruns a recording")
    prepare_folder(out)

    def save(name: str, scenario: Scenario, remark: str = "") -> str:
        path = out / f"{name.replace('/', '-')}.toml"
        write_atomically(path, f"# {name}{remark}\n{scenario_toml(scenario)}")
        return str(path)

    return [
        *itertools.starmap(save, scenarios.items()),
        *(save(bulk.name_of(n), bulk.scenario_of(seed, n), f", of seed {seed}") for n in numbers),
    ]


def _print_verdicts(verdicts: Sequence[Verdict]) -> None:
    table = Table(box=None, pad_edge=False)
    table.add_column("check", overflow="fold")
    for heading in ("measured", "limit", "cases"):
        table.add_column(heading, justify="right", no_wrap=True)
    table.add_column()
    for verdict in verdicts:
        unit = verdict.check.unit
        figures = figure(verdict.measured, unit), figure(verdict.check.limit, unit)
        mark = Text("ok", "green") if verdict.ok else Text("FAIL", "bold red")
        table.add_row(verdict.name, *figures, str(verdict.cases), mark)
    console.print(table)

    for verdict in verdicts:
        if (failing := verdict.failing_cases) and not isinstance(verdict, Total):
            console.print(f"\n{verdict.name}: {len(failing)} over the limit", style="red")
            for name in failing[:_MOST_NAMED]:
                console.print(f"  {name}  {figure(verdict.values[name], verdict.check.unit)}")


def _print_campaign(tally: Tally) -> None:
    console.print(f"\n{tally.provenance}")
    for flaw, groups in itertools.groupby(tally.groups(), key=lambda group: group.flaw):
        console.print(f"\n{flaw}", style="red")
        for group in groups:
            traits = ", ".join(f"{trait} {count}" for trait, count in group.traits.most_common())
            rate = f"{group.count} of {tally.of_sequence[group.sequence]}"
            console.print(f"  {group.sequence}: {rate}  {traits}", soft_wrap=True)
            for number, words in group.first[:2]:
                console.print(f"    {bulk.name_of(number)}  {words}", style="dim", soft_wrap=True)
    if tally.groups():
        console.print(f"\nTo save one: tieline verify --seed {tally.seed} --only NAME --save")
