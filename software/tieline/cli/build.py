"""`tieline build`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from tieline_boards import build as builder
from tieline_boards import tools
from tieline_boards.board import OPTIONS, Board
from tieline_boards.catalog import BOARDS, find_board
from tieline_gateware.errors import BadInput

from ..host.settings import load_settings
from .common import (
    DEFAULT_OUT,
    JsonOption,
    OutOption,
    console,
    prepare_folder,
    print_json,
    progress,
)

BakedSettingsOption = Annotated[
    Path | None,
    typer.Option("--settings", metavar="FILE", help="A TOML file of settings to power up with."),
]
ClockOnlyOption = Annotated[
    bool, typer.Option("--clock-only", help="Leave out protection and the host port.")
]
WithOption = Annotated[
    list[str] | None,
    typer.Option(
        "--with",
        metavar="OPTION",
        help=f"Build in one of {', '.join(OPTIONS)}. May be repeated. A 45f or 85f has all.",
    ),
]
WithoutOption = Annotated[
    list[str] | None,
    typer.Option("--without", metavar="OPTION", help="Leave out one of them. May be repeated."),
]


def with_features(board: Board, added: list[str] | None, left_out: list[str] | None) -> Board:
    """The board as `--with` and `--without` make it."""
    if both := [name for name in added or [] if name in (left_out or [])]:
        raise BadInput(f"--with and --without both name {both[0]}")
    return board.with_options(added or []).without_options(left_out or [])


def build(
    board: Annotated[str, typer.Argument(metavar="BOARD", help=f"One of {', '.join(BOARDS)}.")],
    settings: BakedSettingsOption = None,
    clock_only: ClockOnlyOption = False,
    program: Annotated[
        bool, typer.Option("--program", help="Load the board, with openFPGALoader.")
    ] = False,
    out: OutOption = DEFAULT_OUT,
    json: JsonOption = False,
    device: Annotated[
        str | None,
        typer.Option(
            metavar="SIZE",
            help="The FPGA of an ECP5 board: 25f, 45f or 85f. Default: the smallest that fits.",
        ),
    ] = None,
    usb: Annotated[
        str | None,
        typer.Option(metavar="ID", help="Which board to load: its serial number, or BUS:DEVICE."),
    ] = None,
    options: WithOption = None,
    without: WithoutOption = None,
) -> None:
    """Build a bitstream for a board. It must meet timing with 20 % to spare."""
    chosen = find_board(board) if device is None else find_board(board).with_device(device)
    chosen = with_features(chosen, options, without)
    chosen = chosen.configured(load_settings(settings) if settings else {}, clock_only)
    if program:
        tools.find_cable(chosen, usb)  # now, not after minutes of building
    elif usb is not None:
        raise BadInput("--usb chooses the board to load, so it needs --program")
    prepare_folder(out)
    with progress(f"Building {board}", builder.STEPS) as advance:
        built = builder.build(chosen, out, advance)
    if program:
        with progress(f"Loading {board}"):
            tools.load(chosen, built.bitstream, usb)

    fit = built.fit
    if json:
        datapath = {n: {"used": u, "available": a} for n, (u, a) in built.usage.items()}
        path = str(built.bitstream.resolve())
        print_json(
            {"bitstream": path, "device": chosen.device, **asdict(fit), "datapath": datapath}
        )
        return
    console.print(
        f"{built.bitstream}, for the {chosen.device}, is {'loaded' if program else 'ready'}.\n"
        f"{fit.logic_cells:,} of {fit.logic_cells_available:,} logic cells, "
        f"{fit.multipliers} multipliers, {fit.block_rams} block RAMs.\n"
        f"It runs at {fit.clock_mhz:g} MHz and could reach {fit.fmax_mhz:g} MHz.",
        soft_wrap=True,
    )
    for name, (used, available) in built.usage.items():
        console.print(
            f"Datapath {name.replace('_', ' ')}: {used:,} of {available:,}, "
            f"{1 - used / available:.0%} spare."
        )
