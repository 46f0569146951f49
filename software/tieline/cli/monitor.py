"""`tieline monitor`: a live view of a terminal."""

import contextlib
from pathlib import Path
from typing import Annotated

import typer

from ..host.log import StatusLog
from ..host.values import Status
from .common import JsonOption, prepare_folder, print_json
from .ports import PortOption, connected, live_view, positive
from .status import status_table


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
) -> None:
    """Watch a board's status, and log it if asked to."""
    duration_s = positive("--duration", duration)
    if out:
        prepare_folder(out)
        csv = out / (csv or "monitor.csv")
    count = 0
    with contextlib.ExitStack() as stack:
        board = stack.enter_context(connected(port))
        reading = board.status()
        log = stack.enter_context(StatusLog(csv)) if csv else None
        show = stack.enter_context(live_view(status_table, _line, quiet=as_json))
        stack.enter_context(contextlib.suppress(KeyboardInterrupt))
        for reading in stack.enter_context(contextlib.closing(board.stream(every))):
            if log:
                log.add(reading)
            count += 1
            show(reading)
            if reading.time_s >= duration_s:
                break
    if as_json:
        print_json({**reading, "readings": count, "csv": csv and str(csv)})


def _line(reading: Status) -> str:
    states = [name for name in ("locked", "armed", "testing") if reading[name]]
    trips = [f"target_{phase}" for phase in reading.targets]
    figures = f"{reading.time_s:8.3f} s  {reading.measured_hz:.4f} Hz  {reading.source:8}"
    return "  ".join([figures, *states, *reading.alarms, *trips])
