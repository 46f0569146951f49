"""`tieline verify`: the test campaign."""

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
from ..verify.campaign import run_campaign
from ..verify.case import Case
from ..verify.journal import Journal
from ..verify.report import report_html
from ..verify.rows import QUICK, QUICK_SWEEP_CASES, SWEEP_CASES, find_cases, matches
from ..verify.runner import Outcome
from ..verify.verdicts import Verdict, judge
from .common import (
    DEFAULT_OUT,
    EngineOption,
    JsonOption,
    OutOption,
    console,
    prepare_folder,
    print_json,
    progress,
    warn,
)

_MOST_NAMED = 8


def verify(
    quick: Annotated[bool, typer.Option("--quick", help="A short campaign.")] = False,
    cases: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, max=10_000, help=f"Of each sweep. Default: {SWEEP_CASES}."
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
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Processes. Default: one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    as_json: JsonOption = False,
    out: OutOption = DEFAULT_OUT,
    engine: EngineOption = "rtl",
) -> None:
    """Measure every figure on the simulated gateware, against its limit.

    An interrupted campaign goes on where it was, when given the same --out.
    """
    chosen = _choose(quick, cases, only or [])
    if engine == "fast":
        chosen = [replace(case, engine=engine) for case in chosen]
    if show_list or save:
        names = _save(chosen, out) if save else [case.name for case in chosen]
        if as_json:
            print_json({"files" if save else "cases": names})
        else:
            console.print("\n".join(names), soft_wrap=True)
        return

    prepare_folder(out)
    journal, started_s = Journal(out / "verify.journal", engine), time.perf_counter()
    with progress(f"Running {len(chosen)} cases", len(chosen)) as show:
        finished: list[Outcome] = []

        def count(outcome: Outcome) -> None:
            finished.append(outcome)
            show(len(finished))

        outcomes = run_campaign(chosen, journal, jobs=jobs, scheduler=scheduler, on_outcome=count)

    verdicts = judge(chosen, outcomes)
    failed = sum(not verdict.ok for verdict in verdicts)
    summary = {
        "engine": engine,
        "passed": len(verdicts) - failed,
        "failed": failed,
        "cases": len(chosen),
        "wall_s": round(time.perf_counter() - started_s, 1),
        "checks": [verdict.as_json() for verdict in verdicts],
    }
    page = report_html(list(zip(chosen, outcomes, strict=True)), verdicts)
    write_atomically(out / "verify.html", page)
    write_atomically(out / "verify.json", json.dumps(summary, indent=2) + "\n")
    journal.forget({case.name for case in chosen})

    if as_json:
        print_json(summary)
    else:
        _print_verdicts(verdicts)
        console.print(f"\n{summary['passed']} checks passed, in {summary['wall_s']} s.")
        console.print(f"Report: {out / 'verify.html'}", soft_wrap=True)
    if failed:
        raise CheckFailed(f"{failed} of {len(verdicts)} checks failed")


def _choose(quick: bool, sweep_cases: int | None, patterns: Sequence[str]) -> list[Case]:
    named = os.environ.get("TIELINE_RECORDINGS")
    folder = Path(named).resolve() if named else None
    if folder and not folder.is_dir():
        raise BadInput(f"TIELINE_RECORDINGS is {named}, which is not a folder")
    if not folder and not patterns:
        warn("the recordings are left out: set TIELINE_RECORDINGS to their folder")
    cases = find_cases(
        *filter(None, [QUICK if quick else (), patterns]),
        sweep_cases=sweep_cases or (QUICK_SWEEP_CASES if quick else SWEEP_CASES),
        recordings_folder=folder,
    )
    for pattern in patterns:
        if not any(matches(case.name, pattern) for case in cases):
            raise BadInput(f"--only {pattern} matches no case; --list names them")
    return cases


def _save(cases: Sequence[Case], out: Path) -> list[str]:
    scenarios = {case.name: case.subject for case in cases if isinstance(case.subject, Scenario)}
    if not scenarios:
        raise BadInput("none of these cases is a scenario; `tieline replay` reruns a recording")
    prepare_folder(out)
    paths = [out / f"{name.replace('/', '-')}.toml" for name in scenarios]
    for path, (name, scenario) in zip(paths, scenarios.items(), strict=True):
        write_atomically(path, f"# {name}\n{scenario_toml(scenario)}")
    return list(map(str, paths))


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
        table.add_row(verdict.name, *figures, str(len(verdict.values)), mark)
    console.print(table)

    for verdict in verdicts:
        if failing := verdict.failing_cases:
            console.print(f"\n{verdict.name}: {len(failing)} over the limit", style="red")
            for name in failing[:_MOST_NAMED]:
                console.print(f"  {name}  {figure(verdict.values[name], verdict.check.unit)}")
