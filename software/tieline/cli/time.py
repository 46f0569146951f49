"""`tieline time`: the line's time of day."""

from dataclasses import asdict
from datetime import datetime
from typing import Annotated

import typer
from rich.table import Table

from ..host.time import LineTime, read_time, set_time
from .common import JsonOption, console, print_json
from .ports import PortOption, connected

_ORIGINS = {"host": "a computer's clock", "pps": "1PPS, named by a computer", "irig-b": "IRIG-B"}
_OUTSIDE_CLOCKS = {
    "off": "none: time_source is not set",
    "waiting": "waiting for its first pulses",
    "good": "good",
    "lost": "not used: its pulses are missing",
    "stepped": "not used: it has stepped, or changed its rate",
    "unlocked": "not used: it says that it is not locked",
    "disputed": "not used: it disagrees with the far end's clock, the stamps or the currents",
}


def time(
    port: PortOption,
    set_it: Annotated[
        bool, typer.Option("--set", help="Set it, at every end, from this computer's clock.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Show a board's time of day, and how good it is."""
    with connected(port) as board:
        if set_it:
            set_time(board)
        now = read_time(board)
    if as_json:
        print_json(asdict(now) | {name: iso(getattr(now, name)) for name in ("time", "host_time")})
        return
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold")
    if now.is_set:
        ahead_s = (now.time - now.host_time).total_seconds()
        table.add_row("Time", shown(now.time))
        table.add_row("From", _origin(now))
        table.add_row("Within", _span(now.within_s) if now.within_s else "not known: set it again")
        side = "ahead of" if ahead_s >= 0 else "behind"
        table.add_row("Difference", f"{_span(abs(ahead_s))} {side} this computer's clock")
    else:
        table.add_row("Time", "not set: use --set, or connect IRIG-B at any end")
    table.add_row("Outside clock", _OUTSIDE_CLOCKS[now.outside_clock])
    console.print(table)


def iso(moment: datetime) -> str:
    return moment.astimezone().isoformat(timespec="microseconds")


def shown(moment: datetime) -> str:
    """In this computer's zone, to a tenth of a millisecond."""
    local = moment.astimezone()
    return f"{local:%Y-%m-%d %H:%M:%S.%f}"[:-2] + iso(local)[len("0000-00-00T00:00:00.000000") :]


def _origin(now: LineTime) -> str:
    through = f", through terminal {now.leader}" if now.leader else ""
    age = "over a day" if now.age_s is None else f"{now.age_s} s"
    return f"{_ORIGINS[now.origin]} {age} ago{through}"


def _span(seconds: float) -> str:
    if seconds >= 1:
        return f"{seconds:,.1f} s"
    return f"{seconds * 1e3:.1f} ms" if seconds >= 1e-3 else f"{seconds * 1e6:.0f} µs"
