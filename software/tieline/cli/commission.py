"""`tieline commission`: the check under load."""

import dataclasses
import io
import json
from datetime import datetime
from typing import Annotated

import typer
from rich.console import Console, Group
from rich.text import Text

from tieline_gateware.errors import BadInput, CheckFailed, Unavailable

from ..files import write_atomically
from ..host.commissioning import LoadCheck, check_under_load
from ..host.settings import settings_toml
from .common import DEFAULT_OUT, JsonOption, OutOption, console, prepare_folder, print_json
from .metering import BaseAmpsOption, BaseVoltsOption, bases, metering_json
from .ports import PortOption, connected
from .status import status_panel

_SHEET_COLUMNS = 100
_SHEET, _DATA = "commission.txt", "commission.json"


def commission(
    port: PortOption,
    duration: Annotated[
        float, typer.Option(metavar="S", help="Seconds to read for, by the board's clock.")
    ] = 1.0,
    base_amps: BaseAmpsOption = None,
    base_volts: BaseVoltsOption = None,
    out: OutOption = DEFAULT_OUT,
    as_json: JsonOption = False,
) -> None:
    """Check the CTs' polarity, phasing and ratio under load, and write a sheet. It only reads."""
    if not 0 < duration <= 600:
        raise BadInput(f"--duration must be above 0 and at most 600, not {duration:g}")
    given = bases(base_amps, base_volts)
    prepare_folder(out, _SHEET, _DATA)
    with connected(port) as board:
        if not board.status().metering_words:
            raise Unavailable(f"{port} has no metering; build and load the board again")
        check = check_under_load(board, duration, given)
    checked_at = datetime.now().astimezone().isoformat(" ", "seconds")
    report = {
        "ok": not check.findings,
        "findings": [dataclasses.asdict(finding) for finding in check.findings],
        "checked_at": checked_at,
        "sheet": str(out / _SHEET),
        **metering_json(check.status, check.metering),
        "alarms": check.status.alarms,
        "settings": check.settings,
    }
    write_atomically(out / _SHEET, _sheet(check, port, checked_at))
    write_atomically(out / _DATA, json.dumps(report, indent=2) + "\n")
    if as_json:
        print_json(report)
    else:
        console.print(_outcome(check))
        console.print(f"Wrote {out / _SHEET}", soft_wrap=True)
    if check.findings:
        names = dict.fromkeys(finding.name for finding in check.findings)
        raise CheckFailed(f"the check under load failed: {', '.join(names)}")


def _outcome(check: LoadCheck) -> Group:
    lines = [Text.assemble(("FAIL  ", "bold red"), finding.text) for finding in check.findings]
    passed = Text.assemble(("pass  ", "green"), "The CTs agree in polarity, phase and ratio.")
    return Group(status_panel(check.status, check.metering), "", *lines or [passed])


def _sheet(check: LoadCheck, port: str, checked_at: str) -> str:
    text = io.StringIO()
    text.write(f"Tieline: check under load\n\nTerminal {check.settings['terminal_id']}, ")
    text.write(f"read through {port} at {checked_at}\n\n")
    Console(file=text, width=_SHEET_COLUMNS, color_system=None, markup=False).print(_outcome(check))
    text.write(f"\nSettings\n\n{settings_toml(check.settings)}")
    text.write(f"\nLine {'_' * 24}  Checked by {'_' * 24}  Date {'_' * 12}\n")
    return "".join(line.rstrip() + "\n" for line in text.getvalue().splitlines())
