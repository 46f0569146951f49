"""`tieline serve`: one terminal on a process bus, in real time."""

import contextlib
import queue
import sys
import threading
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from ..bus.service import Service
from ..bus.station_file import load_station
from ..host.interrupts import interruptible
from .common import JsonOption, print_json, progress

_MOST_LINES_WAITING = 1000


def serve(
    station: Annotated[Path, typer.Argument(help="The station file.")],
    as_json: JsonOption = False,
) -> None:
    """Be one terminal, with sampled values in and GOOSE out, until interrupted.

    A general-purpose computer gives no guarantee of when a trip leaves.
    """
    file = load_station(station)
    port = "udp://{}:{}".format(*file.host.listen) if file.host else None
    # The log has a thread of its own, so that a reader who stops reading cannot stop the relay.
    lines: queue.Queue[str] = queue.Queue(_MOST_LINES_WAITING)
    log = sys.stderr if as_json else sys.stdout

    def write() -> None:
        with contextlib.suppress(OSError), open(log.fileno(), "wb", 0, closefd=False) as out:
            while True:
                out.write(lines.get().encode())

    def tell(news: str) -> None:
        with contextlib.suppress(queue.Full):
            lines.put_nowait(f"{datetime.now():%F %T.%f}"[:-3] + f" {file.goose.ied} {news}\n")

    with interruptible(), contextlib.suppress(KeyboardInterrupt):
        with progress("Starting the terminal"):
            service = Service(file)
        with service:
            threading.Thread(target=write, daemon=True).start()
            if as_json:
                print_json({"ready": True, "ied": file.goose.ied, "port": port})
            tell("serves until Ctrl-C" + (f", and answers --port {port}" if port else ""))
            try:
                service.serve(tell)
            finally:
                if counts := ", ".join(f"{n} {c}" for n, c in (+service.relay.counters).items()):
                    print(f"{file.goose.ied} counted: {counts}", file=sys.stderr)
