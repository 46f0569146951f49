"""`tieline record`: save a board's fault record as COMTRADE."""

import itertools
from pathlib import Path
from typing import Annotated

import typer

from ..host.connection import Refused
from ..host.record import read_record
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


def record(
    port: PortOption,
    wait: Annotated[
        float | None,
        typer.Option(metavar="S", help="Wait this long for a trip, by the board's clock."),
    ] = None,
    keep: Annotated[
        bool, typer.Option("--keep", help="Leave the record and the targets on the board.")
    ] = False,
    base_amps: Annotated[
        float | None,
        typer.Option(help="This end's CT rating, primary or secondary. Default: the line's pu."),
    ] = None,
    base_volts: Annotated[float, typer.Option(help="1 pu of voltage, rms to ground.")] = 1.0,
    as_json: JsonOption = False,
    out: OutOption = DEFAULT_OUT,
) -> None:
    """Save the record of the last trip as COMTRADE, and free the recorder for the next."""
    for option, value in ("--wait", wait), ("--base-amps", base_amps), ("--base-volts", base_volts):
        positive(option, value)
    with connected(port) as board:
        prepare_folder(out)
        board.wait_until(lambda status: status.recorder != "waiting", wait or 0)
        with progress("Reading the record", total=1) as done:
            found = read_record(board, done)
        if found is None:
            if as_json:
                print_json({"cfg": None})
            else:
                console.print(f"{port} holds no record: it has not tripped since the last.")
            return

        cfg = _unused_name(out)
        found.save(cfg, base_volts=base_volts, ct_amps=base_amps)
        cleared = False
        try:
            if not keep:
                board.clear_recorder()
                board.clear_targets()
                cleared = True
        except Refused as refusal:
            warn(f"the record stays on the board, so no other can be made: {refusal}")

    duration_s = float(found.t_s[-1])
    if as_json:
        files = {"cfg": str(cfg), "dat": str(cfg.with_suffix(".dat"))}
        times = {"duration_s": duration_s, "trip_s": found.trip_s}
        print_json({**files, "samples": len(found.t_s), **times, "cleared": cleared})
    else:
        summary = f"Saved {cfg}: {duration_s:.3f} s, with the trip at {found.trip_s:.3f} s."
        console.print(summary, soft_wrap=True)


def _unused_name(folder: Path) -> Path:
    """An earlier record may be the only copy, so it is never replaced."""
    names = (folder / f"record-{number}.cfg" for number in itertools.count(1))
    return next(cfg for cfg in names if not cfg.exists() and not cfg.with_suffix(".dat").exists())
