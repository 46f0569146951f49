"""`tieline study`: a line's settings, tried on that line."""

from pathlib import Path
from typing import Annotated

import typer

from tieline_gateware.errors import BadInput, CheckFailed
from tieline_sim.scenario import load_scenario

from ..host import load_settings
from ..report.page import figure
from ..study import Findings, run_study
from ..study.files import FAILURES, REPORT, write_files
from ..study.run import DEFAULT_OHMS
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

_MOST_NAMED = 5
_MOST_OHMS = 1e6


def study(
    scenario: Annotated[
        str, typer.Argument(help="A TOML file with a circuit, or a built-in name.")
    ],
    settings: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="Study these, and not the suggested ones. Give one file, or one for each end.",
        ),
    ] = None,
    ohms: Annotated[
        float, typer.Option(metavar="R", help="The fault resistance that must be covered.")
    ] = DEFAULT_OHMS,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    as_json: JsonOption = False,
    out: OutOption = DEFAULT_OUT,
    engine: EngineOption = "fast",
) -> None:
    """Set a line's relays, try them on some hundreds of faults, and write a report to file.

    It exits with 1 if any case trips wrongly, or misses a fault.
    """
    if not 0 <= ohms <= _MOST_OHMS:
        raise BadInput(f"--ohms must be from 0 to {_MOST_OHMS:,.0f}, not {ohms:g}")
    loaded, files = load_scenario(scenario), [load_settings(path) for path in settings or ()]
    if loaded.circuit is None:
        raise BadInput(f"{scenario}: a study needs the line's data, in a [circuit] table")
    prepare_folder(out)
    findings = run_study(
        loaded, files, ohms=ohms, engine=engine, jobs=jobs, scheduler=scheduler, progress=progress
    )
    spared = write_files(findings, out, Path(scenario).stem, [Path(scenario), *(settings or ())])

    for warning in findings.warnings:
        warn(warning)
    for name in spared:
        warn(f"{out / name} is an input of this study, so it is left as it was")
    if as_json:
        print_json(findings.as_json())
    else:
        console.print("\n".join(_summary(findings, out)), soft_wrap=True)
    if findings.failures:
        raise CheckFailed(f"the study found {findings.verdict}")


def _summary(findings: Findings, out: Path) -> list[str]:
    failures, names = findings.failures, findings.line.scenario.numbers
    lines = [f"{o.case.name}: {o.case.words}: {o.failure}" for o in failures[:_MOST_NAMED]]
    lines += [
        f"{'Failed' if failures else 'Passed'}: {findings.verdict}.",
        f"Slowest bolted fault: {figure(findings.slowest_bolted_ms, 'ms')}",
        f"Resistance covered: {figure(findings.covered_ohms, 'Ω')}",
        f"Settings: {', '.join(str(out / f'terminal{number}.toml') for number in names)}",
        f"Report: {out / REPORT}",
    ]
    return lines + [f"Failures, as scenarios: {out / FAILURES}"] * bool(failures)
