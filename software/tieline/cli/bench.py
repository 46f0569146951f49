"""`tieline bench`: a scripted test of one board or two."""

import contextlib
import dataclasses
import json
import sys
from pathlib import Path
from typing import Annotated

import typer
from rich.text import Text

from tieline_gateware.errors import BadInput, CheckFailed
from tieline_gateware.formats import PHASES

from ..files import write_atomically
from ..host.bench import Check, run_bench
from ..host.board import Board
from ..host.settings import load_settings
from .common import JsonOption, console, prepare_folder, print_json, progress, warn
from .ports import PORT_HELP, connected

#: More than an ADC's noise, and less than most lines' charging current.
_LIVE_PU = 0.02


def bench(
    ports: Annotated[
        list[str], typer.Option("--port", metavar="PORT", help=f"{PORT_HELP} Twice for two boards.")
    ],
    settings: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The settings to test against, if not the defaults."),
    ] = None,
    as_json: JsonOption = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write bench.json in this folder.")
    ] = None,
    yes: Annotated[
        bool, typer.Option("--yes", help="Do not ask before a live line loses its protection.")
    ] = False,
) -> None:
    """Test lock, trip time, pickup and frequency steps. The settings are restored afterwards."""
    if len(ports) > 2 or len(set(ports)) < len(ports):
        raise BadInput("give --port once, or twice with two different boards")
    expected = load_settings(settings) if settings else None
    if out:
        prepare_folder(out)
    with contextlib.ExitStack() as stack:
        boards = [stack.enter_context(connected(port)) for port in ports]
        if not (yes or as_json) and sys.stdin.isatty() and sys.stdout.isatty():
            _ask_if_live(boards)
        for board in boards:
            if targets := board.status().targets:
                warn(f"{board.port} has targets ({', '.join(targets)}), which the tests clear")
        if as_json:
            with progress("Testing"):
                checks = run_bench(boards, expected)
        else:
            checks = run_bench(boards, expected, _show)

    failed = [check.name for check in checks if not check.ok]
    report = {
        "passed": len(checks) - len(failed),
        "failed": len(failed),
        "checks": [dataclasses.asdict(check) | {"ok": check.ok} for check in checks],
    }
    if out:
        write_atomically(out / "bench.json", json.dumps(report, indent=2) + "\n")
    if as_json:
        print_json(report)
    if failed:
        raise CheckFailed(f"{len(failed)} of {len(checks)} checks failed: {', '.join(failed)}")
    if not as_json:
        console.print(f"All {len(checks)} checks passed.")
        console.print("The recorder holds these trips: `tieline record` saves them and frees it.")


def _ask_if_live(boards: list[Board]) -> None:
    statuses = [board.status() for board in boards]
    load_pu = max(status[f"i{x}_squared"] for status in statuses for x in PHASES) ** 0.5
    question = f"The line carries {load_pu:.2f} pu, and has no protection during the tests. Go on?"
    if load_pu > _LIVE_PU and not typer.confirm(question, err=True):
        raise CheckFailed("nothing was tested, and the line is protected as before")


def _show(check: Check) -> None:
    verdict = ("pass", "green") if check.ok else ("FAIL", "bold red")
    measured = "none" if check.measured is None else f"{check.measured:.3f}"
    figures = f"  {check.name:23} {measured:>7} of {f'{check.limit:g} {check.unit}':11}  "
    console.print(Text.assemble(verdict, figures, (check.detail, "dim")), soft_wrap=True)
