"""`tieline analyse`: what happened on a line, and where, from the records of its ends."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from tieline_gateware.errors import BadInput
from tieline_sim import analysis
from tieline_sim.scenario import load_scenario

from ..files import write_atomically
from ..report.analysis import analysis_html
from ..report.sequence import in_words
from . import channels
from .channels import names
from .common import (
    DEFAULT_OUT,
    JsonOption,
    OutOption,
    console,
    number_pair,
    prepare_folder,
    print_json,
    warn,
)


def analyse(
    file: Annotated[Path, typer.Argument(help="COMTRADE or CSV. Places count from this end.")],
    file2: Annotated[Path | None, typer.Argument(help="The far end's own record.")] = None,
    file3: Annotated[Path | None, typer.Argument(help="A third end's, on a teed line.")] = None,
    line: Annotated[
        str | None,
        typer.Option(
            metavar="SCENARIO", help="Its [circuit] is the line, with FILE at terminal 1."
        ),
    ] = None,
    local: channels.LocalOption = None,
    remote: channels.RemoteOption = None,
    third: channels.ThirdOption = None,
    local_volts: channels.LocalVoltsOption = None,
    remote_volts: channels.RemoteVoltsOption = None,
    third_volts: channels.ThirdVoltsOption = None,
    invert_remote: channels.InvertOption = False,
    base_amps: channels.BaseAmpsOption = None,
    base_volts: channels.BaseVoltsOption = None,
    no_volts: channels.NoVoltsOption = False,
    shift_ms: channels.ShiftOption = None,
    window: channels.WindowOption = None,
    as_json: JsonOption = False,
    out: OutOption = DEFAULT_OUT,
) -> None:
    """Say what happened in a fault record, and where on the line."""
    choices = [analysis.EndChoice(file, names(local), names(local_volts))]
    if file2 or remote is not None:
        far = file2, names(remote), names(remote_volts), invert_remote, shift_ms
        choices.append(analysis.EndChoice(*far))
    elif invert_remote or shift_ms or remote_volts or third:
        raise BadInput("the options of a further end need remote currents: FILE2 or --remote")
    if file3 or third is not None:
        choices.append(analysis.EndChoice(file3, names(third), names(third_volts)))
    elif third_volts:
        raise BadInput("--third-volts needs a third end's currents: FILE3 or --third")

    data = None if line is None else analysis.Line.of(load_scenario(line))
    event = analysis.load_event(
        choices,
        data,
        base_amps=base_amps,
        base_volts=base_volts,
        window_s=None if window is None else number_pair("--window", window),
        voltages=not no_volts,
    )
    print(*event.notes, sep="\n", file=sys.stderr)
    for warning in event.warnings:
        warn(warning)
    found = analysis.analyse(event, data)
    prepare_folder(out)
    write_atomically(page := out / "analysis.html", analysis_html(found, file.name))
    if as_json:
        print_json(found.summary())
        return
    for fault in found.faults:
        console.print(*in_words(fault, data), "", sep="\n", soft_wrap=True)
    console.print(
        "No fault was found.\n\n" * (not found.faults) + f"Report: {page}", soft_wrap=True
    )
