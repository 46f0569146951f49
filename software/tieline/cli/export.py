"""`tieline export`."""

from dataclasses import asdict, replace
from typing import Annotated

import typer
from rich.table import Table

from tieline_boards.catalog import BOARDS, find_board
from tieline_gateware.ethernet.mac import CLOCK_HZ

from ..export import MODULE, export_terminal
from ..files import write_atomically
from ..host.settings import load_settings
from .build import BakedSettingsOption, ClockOnlyOption, WithOption, WithoutOption, with_features
from .common import (
    DEFAULT_OUT,
    JsonOption,
    OutOption,
    console,
    prepare_folder,
    print_json,
    progress,
)


def export(
    like: Annotated[
        str,
        typer.Option(
            metavar="BOARD", help=f"Whose clock, links and Ethernet to take: {', '.join(BOARDS)}."
        ),
    ] = "icebreaker",
    settings: BakedSettingsOption = None,
    clock_only: ClockOnlyOption = False,
    out: OutOption = DEFAULT_OUT,
    json: JsonOption = False,
    options: WithOption = None,
    without: WithoutOption = None,
) -> None:
    """Write the core as Verilog, with a table of its ports."""
    board = with_features(find_board(like), options, without)
    board = board.configured(load_settings(settings) if settings else {}, clock_only)
    # With Ethernet, the core keeps to the one clock that the PHY can take as it is.
    config = replace(board.config, clock_hz=CLOCK_HZ) if board.config.network else board.config
    prepare_folder(out)
    with progress("Writing Verilog"):
        exported = export_terminal(config)
    verilog, port_table = out / f"{MODULE}.v", out / f"{MODULE}-ports.md"
    write_atomically(verilog, exported.verilog)
    write_atomically(port_table, exported.port_table())

    if json:
        print_json(
            {
                "verilog": str(verilog.resolve()),
                "port_table": str(port_table.resolve()),
                "module": MODULE,
                "clock_mhz": config.clock_hz / 1e6,
                "ports": [asdict(port) for port in exported.ports],
            }
        )
        return
    table = Table("port", "direction", "bits", "meaning", box=None)
    for port in exported.ports:
        table.add_row(port.name, port.direction, str(port.width), port.meaning)
    console.print(table)
    console.print(f"Wrote {verilog} and {port_table}.", soft_wrap=True)
