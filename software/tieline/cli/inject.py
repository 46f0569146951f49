"""`tieline inject`: drive a board's test source."""

import contextlib
import dataclasses
import math
from typing import Annotated

import typer

from tieline_gateware.errors import BadInput
from tieline_gateware.formats import PHASES

from ..host.bench import LOCK_LIMIT_S
from ..host.board import Board, Injection
from ..host.metering import Metering
from ..host.values import Status
from .common import JsonOption, console, print_json, progress, warn
from .metering import metering_json
from .ports import PortOption, connected, positive
from .status import status_panel

_PREFAULT_S = 0.25  # long enough to fill the record before a trip


def inject(
    port: PortOption,
    current: Annotated[float, typer.Option(metavar="PU", help="Rms current.")] = 0.0,
    phases: Annotated[str, typer.Option(help="The phases that carry it, such as bc.")] = PHASES,
    voltage: Annotated[float, typer.Option(metavar="PU", help="Rms voltage.")] = 0.0,
    frequency: Annotated[
        float | None, typer.Option(metavar="HZ", help="Default: the board's nominal_hz.")
    ] = None,
    mirror: Annotated[
        bool, typer.Option("--mirror", help="The board stands in for its own far end.")
    ] = False,
    far_ratio: Annotated[
        float,
        typer.Option(help="The mirrored current: −1 is load, and 0 to 1 a fault."),
    ] = -1.0,
    clear: Annotated[
        bool, typer.Option("--clear", help="Clear the targets first, so that a trip is timed.")
    ] = False,
    duration: Annotated[
        float, typer.Option(metavar="S", help="Seconds by the board's clock; inf until Ctrl-C.")
    ] = 1.0,
    as_json: JsonOption = False,
    angle: Annotated[
        float,
        typer.Option(
            metavar="DEG",
            help="Advances the mirrored far current, or else the current against the voltage.",
        ),
    ] = 0.0,
) -> None:
    """Put test currents in the ADC's place. The trip pins are blocked at every end meanwhile."""
    duration_s = positive("--duration", duration)
    if not phases or not set(phases.lower()) <= set(PHASES):
        raise BadInput(f"--phases takes letters from {PHASES}, not {phases!r}")
    ia_pu, ib_pu, ic_pu = (current if phase in phases.lower() else 0.0 for phase in PHASES)
    # Bad values are refused before the board is opened.
    hz = 60 if frequency is None else frequency
    injection = Injection(hz, ia_pu, ib_pu, ic_pu, voltage, mirror, far_ratio, angle)

    with connected(port) as board:
        if frequency is None:
            injection = dataclasses.replace(injection, frequency_hz=board.settings()["nominal_hz"])
        with contextlib.ExitStack() as undo:
            if mirror:
                dead_line = dataclasses.replace(injection, ia_pu=0, ib_pu=0, ic_pu=0)
                undo.enter_context(board.injecting(dead_line))
                _await_arming(board)
            if clear:
                board.clear_targets()
            before = board.status()
            undo.enter_context(board.injecting(injection))
            after = _hold(board, duration_s)
        metering = Metering.of(after, board.settings())

    trip_time_ms = after.trip_time_ms if after.targets and not before.targets else None
    if before.targets:
        warn("targets stood already, so no trip was timed; --clear clears them")
    if as_json:
        print_json({**after, **metering_json(after, metering), "trip_time_ms": trip_time_ms})
        return
    console.print(status_panel(after, metering))
    if trip_time_ms is not None:
        console.print(f"Tripped {', '.join(after.targets)} after {trip_time_ms:.2f} ms.")


def _await_arming(board: Board) -> None:
    """Mirroring starts the clock afresh."""
    with progress("Locking"):
        board.wait(_PREFAULT_S)
        if not board.wait_until(lambda status: status.armed, LOCK_LIMIT_S).armed:
            warn(f"{board.port} has not armed; mirroring needs terminals = 2 and link_route = pins")
        board.wait(_PREFAULT_S)


def _hold(board: Board, duration_s: float) -> Status:
    """The status when the time is up, or at Ctrl-C."""
    status = board.status()
    started_s = status.time_s
    total = duration_s if math.isfinite(duration_s) else None
    with progress("Injecting", total) as done, contextlib.suppress(KeyboardInterrupt):
        while status.time_s - started_s < duration_s:
            status = board.status()
            done(status.time_s - started_s)
    return status
