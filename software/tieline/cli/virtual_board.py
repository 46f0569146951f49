"""`tieline virtual-board`: the simulated gateware behind real ports."""

import contextlib
from pathlib import Path
from typing import Annotated

import typer

from tieline_gateware.errors import BadInput
from tieline_sim.scenario import DERIVED_SETTINGS, Scenario, load_scenario

from ..host.interrupts import interruptible
from ..host.settings import load_settings
from ..host.virtual import VirtualBoard, start_simulation
from .common import EngineOption, JsonOption, console, prepare_folder, print_json, progress


def virtual_board(
    scenario: Annotated[
        str | None, typer.Argument(help="The line and its events. Default: 1 pu of steady load.")
    ] = None,
    settings: Annotated[
        Path | None, typer.Option(metavar="FILE", help="What the terminals power up with.")
    ] = None,
    unlock: Annotated[
        bool, typer.Option("--unlock", help="Hold the input that lets the network write.")
    ] = False,
    sockets: Annotated[
        bool, typer.Option("--sockets", help="Serial ports as TCP sockets, not pseudo-terminals.")
    ] = False,
    jitter_us: Annotated[
        float, typer.Option(min=0, max=500, help="Of the sync frames to and from `tieline peer`.")
    ] = 0.0,
    as_json: JsonOption = False,
    engine: EngineOption = "rtl",
    wall_clock: Annotated[
        bool, typer.Option("--wall-clock", help="Send no time marks, as a real board sends none.")
    ] = False,
    flash: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep the terminals' flash here between runs."),
    ] = None,
) -> None:
    """Serve two simulated terminals on serial ports and on UDP, until interrupted."""
    if wall_clock and engine != "fast":
        raise BadInput("--wall-clock needs --engine fast: the RTL cannot keep up")
    line = load_scenario(scenario) if scenario else Scenario()
    if settings:
        line = _with_settings(line, settings)
    if flash:
        prepare_folder(flash)
    with interruptible(), contextlib.suppress(KeyboardInterrupt):
        with progress("Starting the terminals"):
            simulation = start_simulation(line, engine=engine, flash=flash)
        with VirtualBoard(
            simulation,
            sockets=sockets,
            unlock=unlock,
            jitter_us=jitter_us,
            wall_clock=wall_clock,
            flash=flash,
        ) as board:
            if as_json:
                print_json({"ports": board.ports, "udp_ports": board.udp_ports})
            else:
                for number, ports in enumerate(zip(board.ports, board.udp_ports, strict=True), 1):
                    console.print(f"Terminal {number}: --port {ports[0]} or --port {ports[1]}")
                console.print("Serving until Ctrl-C.")
            board.serve()


def _with_settings(scenario: Scenario, file: Path) -> Scenario:
    """Which end a terminal is, and how it is linked, stay as the scenario has them."""
    chosen = {k: v for k, v in load_settings(file).items() if k not in DERIVED_SETTINGS}
    return scenario.model_copy(update={"settings": scenario.settings | chosen})
