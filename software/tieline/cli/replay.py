"""`tieline replay`: a recording through the simulated terminals."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from tieline_gateware.wire.frames import FAST_BIT_RATE
from tieline_sim.recordings.playback import load_playback
from tieline_sim.replay import plan_replay
from tieline_sim.scenario import DERIVED_SETTINGS

from ..host.settings import load_settings
from .common import DEFAULT_OUT, JsonOption, OutOption, number_pair, warn
from .run import simulate_and_report


def replay(
    file: Annotated[Path, typer.Argument(help="COMTRADE (.cfg, .dat or .cff) or CSV.")],
    file2: Annotated[Path | None, typer.Argument(help="The far end's own recording.")] = None,
    local: Annotated[
        str | None,
        typer.Option(metavar="A,B,C", help="This end's currents, by name or position from 1."),
    ] = None,
    remote: Annotated[
        str | None,
        typer.Option(metavar="A,B,C", help="The far end's currents, in FILE2 if there is one."),
    ] = None,
    invert_remote: Annotated[
        bool, typer.Option("--invert-remote", help="The far CTs were wired the other way.")
    ] = False,
    base_amps: Annotated[
        float | None, typer.Option(help="1 pu, in the file's amperes. Default: its CT rating.")
    ] = None,
    nominal_hz: Annotated[
        int | None, typer.Option(help="50 or 60. Default: found from the currents.")
    ] = None,
    settings: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The terminals' settings, as TOML.")
    ] = None,
    delay_ms: Annotated[
        str, typer.Option(metavar="A,B", help="The channel's delays, outward and back.")
    ] = "5,5",
    bit_rate: Annotated[int, typer.Option(help="1000000 or 64000.")] = FAST_BIT_RATE,
    shift_ms: Annotated[
        float | None, typer.Option(help="Add this to the time of the remote currents.")
    ] = None,
    window: Annotated[
        str | None, typer.Option(metavar="FROM,TO", help="Replay only these seconds.")
    ] = None,
    as_json: JsonOption = False,
    out: OutOption = DEFAULT_OUT,
) -> None:
    """Play a fault recording through two simulated terminals."""
    chosen = load_settings(settings) if settings else {}
    # A file saved from a board also says which end that board is, and how it is linked.
    for name in (*DERIVED_SETTINGS, "link_route"):
        chosen.pop(name, None)
    if nominal_hz is not None:
        chosen["nominal_hz"] = nominal_hz
    delays_ms = number_pair("--delay-ms", delay_ms)
    playback = load_playback(
        file,
        file2,
        local=None if local is None else local.split(","),
        remote=None if remote is None else remote.split(","),
        invert_remote=invert_remote,
        base_amps=base_amps,
        shift_ms=shift_ms,
        window_s=None if window is None else number_pair("--window", window),
    )
    plan = plan_replay(playback, settings=chosen, delay_ms=delays_ms, bit_rate=bit_rate)
    print(*plan.notes, sep="\n", file=sys.stderr)
    for warning in playback.warnings:
        warn(warning)
    result = simulate_and_report(
        plan.scenario,
        title=f"Replay of {file.name}",
        out=out,
        as_json=as_json,
        source=playback,
        begin_s=plan.begin_s,
        notes=[*plan.notes, *(f"Warning: {warning}." for warning in playback.warnings)],
        extra={"replay": plan.summary()},
    )
    for warning in plan.warnings_about(result):
        warn(warning)
