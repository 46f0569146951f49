"""`tieline monitor`: a live view of a terminal."""

import contextlib
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Group

from ..host.log import StatusLog
from ..host.metering import Metering
from ..host.values import Status
from .common import JsonOption, prepare_folder, print_json
from .metering import (
    BaseAmpsOption,
    BaseVoltsOption,
    bases,
    differentials,
    metering_json,
    positive_sequence,
)
from .ports import PortOption, connected, live_view, positive
from .status import status_panel


def monitor(
    port: PortOption,
    duration: Annotated[
        float | None,
        typer.Option(metavar="S", help="Seconds by the board's clock. Default: until Ctrl-C."),
    ] = None,
    every: Annotated[
        int, typer.Option(metavar="CYCLES", min=1, max=3600, help="Cycles between readings.")
    ] = 6,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Add each reading to this log.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Log to monitor.csv in this folder.")
    ] = None,
    as_json: JsonOption = False,
    base_amps: BaseAmpsOption = None,
    base_volts: BaseVoltsOption = None,
) -> None:
    """Watch a board's status, and log it if asked to."""
    duration_s = positive("--duration", duration)
    given = bases(base_amps, base_volts)
    if out:
        prepare_folder(out)
        csv = out / (csv or "monitor.csv")
    count = 0
    with contextlib.ExitStack() as stack:
        board = stack.enter_context(connected(port))
        reading, settings = board.status(), board.settings() | given
        log = stack.enter_context(StatusLog(csv)) if csv else None
        panel, line = partial(_panel, settings), partial(_line, settings)
        show = stack.enter_context(live_view(panel, line, quiet=as_json))
        stack.enter_context(contextlib.suppress(KeyboardInterrupt))
        for reading in stack.enter_context(contextlib.closing(board.stream(every))):
            if log:
                log.add(reading)
            count += 1
            show(reading)
            if reading.time_s >= duration_s:
                break
    if as_json:
        metered = metering_json(reading, Metering.of(reading, settings))
        print_json({**reading, **metered, "readings": count, "csv": csv and str(csv)})


def _panel(settings: Mapping[str, Any], reading: Status) -> Group:
    return status_panel(reading, Metering.of(reading, settings))


def _line(settings: Mapping[str, Any], reading: Status) -> str:
    metering = Metering.of(reading, settings)
    states = [name for name in ("locked", "armed", "testing") if reading[name]]
    trips = [f"target_{phase}" for phase in reading.targets]
    figures = f"{reading.time_s:8.3f} s  {reading.measured_hz:.4f} Hz  {reading.source:8}"
    if trips and "element" in reading:
        trips.append(f"by {reading.element}")
    ends = [f"T{e['terminal']} {positive_sequence(e)}" for e in metering.as_json()]
    worst = max(d["percent_of_restraint"] or 0 for d in differentials(reading, metering).values())
    metered = [*ends, f"differential {worst:.0f} % of restraint"]
    return "  ".join([figures, *states, *reading.alarms, *trips, *metered])
