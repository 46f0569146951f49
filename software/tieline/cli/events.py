"""`tieline events`: a board's event log."""

import csv
import io
from pathlib import Path
from typing import Annotated, Any

import typer

from ..files import write_atomically
from ..host import Event, read_events
from .common import JsonOption, console, print_json, warn
from .ports import PortOption, connected
from .time import iso, shown

_COLUMNS = (
    *("time", "age_s", "name", "alarm", "phases", "element"),
    *("ia_pu", "ib_pu", "ic_pu", "time_origin", "test", "changed", "input"),
)


def events(
    port: PortOption,
    csv_file: Annotated[
        Path | None, typer.Option("--csv", metavar="FILE", help="Also save the events as CSV.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Print a board's event log, oldest first. Reading does not clear it."""
    with connected(port) as board:
        log = read_events(board)
    rows = [_row(event) for event in log.events]
    if csv_file:
        text = io.StringIO()
        writer = csv.DictWriter(text, _COLUMNS)
        writer.writeheader()
        writer.writerows([{"name": "overflow"}] * bool(log.lost) + rows)
        write_atomically(csv_file, text.getvalue())
    if log.lost:
        warn(f"the log has overflowed: at least {log.lost} older events are lost")
    if as_json:
        print_json({"events": rows, "lost": log.lost})
        return
    for event in log.events:
        detail = ", ".join(f"{name} {value}" for name, value in event.detail.items())
        detail = f"origin {event.time_origin}" if event.name == "time" else detail
        console.print(f"{shown(event.time)}  {event.name:14}{detail}".rstrip(), soft_wrap=True)


def _row(event: Event) -> dict[str, Any]:
    when = {"time": iso(event.time), "age_s": round(event.age_s, 6)}
    return {**when, "name": event.name, **event.detail, "time_origin": event.time_origin}
