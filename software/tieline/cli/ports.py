"""What the commands that talk to a board share."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, TypeVar

import typer
from rich.console import RenderableType
from rich.live import Live

from tieline_gateware.errors import BadInput

from ..host.board import Board
from ..host.interrupts import interruptible
from .common import console

_T = TypeVar("_T")

PORT_HELP = "A serial device such as /dev/ttyUSB1 or COM4, or udp://HOST."
PortOption = Annotated[str, typer.Option("--port", metavar="PORT", help=PORT_HELP)]


@contextmanager
def connected(port: str) -> Iterator[Board]:
    """A board, which is left in order even if this program is told to end."""
    with interruptible(), Board(port) as board:
        yield board


@contextmanager
def live_view(
    panel: Callable[[_T], RenderableType], line: Callable[[_T], str], *, quiet: bool
) -> Iterator[Callable[[_T], None]]:
    """Shows readings. A terminal gets a panel that changes in place, and a pipe a line for each."""
    if quiet:
        yield lambda reading: None
    elif console.is_terminal:
        with Live(console=console) as live:
            yield lambda reading: live.update(panel(reading))
    else:
        yield lambda reading: console.print(line(reading), soft_wrap=True)


def positive(option: str, value: float | None) -> float:
    """An option's value, or infinity if it was not given."""
    if value is not None and not value > 0:
        raise BadInput(f"{option} must be above zero, not {value:g}")
    return math.inf if value is None else value
