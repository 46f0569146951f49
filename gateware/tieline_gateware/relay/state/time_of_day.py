"""The line's time of day, as this terminal has it. It is in registers, so it outlasts a restart."""

from ...datapath import FRACTION, Expr, let
from ...formats import TICK_HZ
from ...wire.time import TIME, Origin
from .view import View

time = View(TIME)


def crystal_error() -> Expr:
    error: Expr = time.crystal_ppm.reinterpreted(FRACTION)
    return error


def whole_seconds(ticks: Expr) -> Expr:
    """The nearest number of them."""
    return (ticks / TICK_HZ).converted(0)


def start_of(second: Expr) -> Expr:
    """In ticks, for one within seven seconds of now."""
    ticks = let((second - time.second) * TICK_HZ)
    start: Expr = ticks * crystal_error() + ticks + time.second_at
    return start


def since_second(at: Expr) -> Expr:
    """From the start of `time.second`, in ticks of a true clock."""
    ticks = let(at - time.second_at)
    return ticks - ticks * crystal_error()


def set_time(second: Expr, at: Expr, origin: Origin) -> None:
    time.second = time.set_second = second
    time.second_at, time.origin, time.leader = at, origin, 0
