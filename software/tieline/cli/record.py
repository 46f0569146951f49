"""`tieline record`: save a board's fault record as COMTRADE."""

import itertools
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any

import typer

from ..host.board import Board
from ..host.connection import Refused
from ..host.record import Record, read_records
from .common import (
    DEFAULT_OUT,
    JsonOption,
    OutOption,
    console,
    prepare_folder,
    print_json,
    progress,
    warn,
)
from .ports import PortOption, connected, positive
from .time import iso, shown


def record(
    port: PortOption,
    wait: Annotated[
        float | None,
        typer.Option(metavar="S", help="Wait this long for a trip, by the board's clock."),
    ] = None,
    keep: Annotated[
        bool, typer.Option("--keep", help="Leave the records and the targets on the board.")
    ] = False,
    base_amps: Annotated[
        float | None,
        typer.Option(help="This end's CT rating, primary or secondary. Default: the line's pu."),
    ] = None,
    base_volts: Annotated[float, typer.Option(help="1 pu of voltage, rms to ground.")] = 1.0,
    as_json: JsonOption = False,
    out: OutOption = DEFAULT_OUT,
) -> None:
    """Save every fault record as COMTRADE, and free the recorder."""
    for option, value in ("--wait", wait), ("--base-amps", base_amps), ("--base-volts", base_volts):
        positive(option, value)
    saved: list[dict[str, Any]] = []
    cleared = False
    with connected(port) as board:
        prepare_folder(out)
        board.wait_until(lambda status: status.recorder != "waiting", wait or 0)
        while not cleared:  # again if it has tripped meanwhile
            with progress("Reading the records", total=1) as done:
                found = read_records(board, done)
            if not (fresh := found[len(saved) :]):
                break
            for each in fresh:
                cfg = _unused_name(out)
                each.save(cfg, base_volts=base_volts, ct_amps=base_amps)
                saved.append(_described(each, cfg))
                if not as_json:
                    console.print(_summary(each, cfg), soft_wrap=True)
            try:
                if keep:
                    break
                cleared = _clear(board, len(found))
            except Refused as refusal:
                warn(f"what was saved stays on the board, and takes up its room: {refusal}")
                break

    if as_json:
        print_json({**saved[0], "cleared": cleared, "records": saved} if saved else {"cfg": None})
    elif not saved:
        console.print(f"{port} holds no record: it has not tripped since the last.")


def _clear(board: Board, seen: int) -> bool:
    """False if a newer record has stopped it."""
    board.clear_recorder(seen)
    status = board.status()
    if status.recorder == "full":
        return False
    board.clear_targets()
    return True


def _described(found: Record, cfg: Path) -> dict[str, Any]:
    files = {"cfg": str(cfg), "dat": str(cfg.with_suffix(".dat")), "samples": len(found.t_s)}
    times = {"duration_s": float(found.t_s[-1]), "trip_s": found.trip_s}
    start = iso(found.start) if found.start else None
    return {**files, **times, "start": start, "time_origin": found.time_origin}


def _summary(found: Record, cfg: Path) -> str:
    text = f"Saved {cfg}: {found.t_s[-1]:.3f} s, with the trip at {found.trip_s:.3f} s"
    if found.start and found.time_origin != "none":
        return f"{text}, which was {shown(found.start + timedelta(seconds=found.trip_s))}."
    return f"{text}. The line's time was not set, so its date is an estimate."


def _unused_name(folder: Path) -> Path:
    """An earlier record may be the only copy, so it is never replaced."""
    names = (folder / f"record-{number}.cfg" for number in itertools.count(1))
    return next(cfg for cfg in names if not cfg.exists() and not cfg.with_suffix(".dat").exists())
