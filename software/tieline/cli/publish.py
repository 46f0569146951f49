"""`tieline publish`: a scenario's line as merging units."""

import contextlib
import time
from functools import partial
from typing import Annotated, Any

import typer

from tieline_gateware.errors import BadInput, CheckFailed
from tieline_sim.plant.circuit import Circuit
from tieline_sim.scenario import load_scenario

from ..bus import playing
from ..bus.merging_units import MergingUnits
from ..host.interrupts import interruptible
from .common import DEFAULT_OUT, JsonOption, OutOption, console, prepare_folder, print_json

_ARMING_S = 60


def publish(
    scenario: Annotated[str, typer.Argument(help="A file, or a built-in scenario.")],
    interface: Annotated[
        str | None, typer.Option(metavar="NAME", help="Where the streams go, and GOOSE is heard.")
    ] = None,
    sv_id: Annotated[
        str | None, typer.Option(metavar="A,B", help="Default: END1MU0101, END2MU0101 and so on.")
    ] = None,
    rate: Annotated[int, typer.Option(help="Samples a second.")] = 4800,
    asdus: Annotated[
        int | None, typer.Option(min=1, max=8, help="Samples a frame. Default: 2 at 4800.")
    ] = None,
    wait: Annotated[
        bool, typer.Option("--wait", help="Put off the events until every relay is armed.")
    ] = False,
    with_relays: Annotated[
        bool,
        typer.Option(
            "--with-relays",
            help="Start two relays too. With no --interface, all run in a network of their own.",
        ),
    ] = False,
    out: OutOption = DEFAULT_OUT,
    as_json: JsonOption = False,
) -> None:
    """Play a scenario's line as sampled values, with breakers that obey GOOSE."""
    line = load_scenario(scenario)
    names = sv_id.split(",") if sv_id else [f"END{number}MU0101" for number in line.numbers]
    make = partial(MergingUnits, line, names, rate=rate, asdus=asdus, wait=wait or with_relays)
    units = make(0.0)
    if interface is None:
        if not with_relays:
            raise BadInput("name an interface with --interface, or try it with --with-relays")
        options = ["--interface=lo", f"--sv-id={','.join(names)}", f"--rate={rate}", f"--out={out}"]
        options += [f"--asdus={asdus}"] * bool(asdus) + ["--json"] * as_json
        playing.rerun_in_own_network(["publish", "--with-relays", *options, "--", scenario])
    stations = []
    if with_relays:
        prepare_folder(out)
        stations = playing.write_stations(line, names, rate, interface, out)
    if not as_json:
        console.print(
            f"Streams {', '.join(names)} on {interface}, at {rate} samples a second. "
            f"1 pu is {units.base_amps:g} A and {units.base_volts:.0f} V."
        )

    def watch(playing_units: MergingUnits) -> None:
        nonlocal units
        units = playing_units
        if with_relays and units.is_waiting and time.monotonic() > deadline_s:
            raise CheckFailed(f"the relays did not stay armed in {_ARMING_S} s; see their alarms")

    with interruptible(), playing.serving(stations), contextlib.suppress(KeyboardInterrupt):
        deadline_s = time.monotonic() + _ARMING_S
        playing.play(make, interface, line.duration_s, watch)
    story = _story(units)
    if as_json:
        print_json({"sv_ids": names, "base_amps": units.base_amps, **story})
    else:
        _tell(story)


def _story(units: MergingUnits) -> dict[str, list[dict[str, Any]]]:
    moves = units.plant.pole_moves if isinstance(units.plant, Circuit) else []
    return {
        "faults": [
            {"t_s": placed.inception_s, "zone": placed.fault.zone, "phases": placed.fault.phases}
            for placed in units.plant.faults
            if placed.inception_s <= units.played_s
        ],
        "trips": [{"t_s": t_s, "terminal": n, "phases": phases} for t_s, n, phases in units.trips],
        "poles": [dict(zip(("t_s", "terminal", "phase", "closed"), m, strict=True)) for m in moves],
    }


def _tell(story: dict[str, list[dict[str, Any]]]) -> None:
    lines = [(f["t_s"], "An {zone} fault begins in {phases}".format(**f)) for f in story["faults"]]
    for trip in story["trips"]:
        lines.append((trip["t_s"], "GOOSE from terminal {terminal} trips {phases}".format(**trip)))
    for pole in story["poles"]:
        verb = "closes" if pole["closed"] else "opens"
        lines.append((pole["t_s"], f"Pole {pole['phase']} {verb} at terminal {pole['terminal']}"))
    for t_s, text in sorted(lines):
        console.print(f"{t_s:8.4f} s  {text}.")
    if not story["trips"]:
        console.print("No GOOSE tripped a breaker.")
