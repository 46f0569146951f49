"""`tieline replay`: a recording through the simulated terminals."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from tieline_gateware.errors import BadInput
from tieline_gateware.wire.frames import FAST_BIT_RATE
from tieline_sim.scenario import DERIVED_SETTINGS

from ..host.settings import load_settings
from ..replays import Options, folder_summary, records_in, replay_all, write_replay
from ..report.folder import write_verdicts
from . import channels
from .common import (
    DEFAULT_OUT,
    EngineOption,
    JsonOption,
    OutOption,
    console,
    number_pair,
    prepare_folder,
    print_json,
    progress,
    warn,
)
from .run import print_summary


def replay(
    file: Annotated[
        Path, typer.Argument(help="COMTRADE (.cfg, .dat or .cff), CSV, or a folder of them.")
    ],
    file2: Annotated[Path | None, typer.Argument(help="The far end's own recording.")] = None,
    local: channels.LocalOption = None,
    remote: channels.RemoteOption = None,
    invert_remote: channels.InvertOption = False,
    base_amps: channels.BaseAmpsOption = None,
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
    shift_ms: channels.ShiftOption = None,
    window: channels.WindowOption = None,
    as_json: JsonOption = False,
    out: OutOption = DEFAULT_OUT,
    local_volts: channels.LocalVoltsOption = None,
    remote_volts: channels.RemoteVoltsOption = None,
    base_volts: channels.BaseVoltsOption = None,
    no_volts: channels.NoVoltsOption = False,
    engine: EngineOption = "rtl",
    jobs: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Processes, for a folder. Default: one a core."),
    ] = None,
) -> None:
    """Play a fault recording, or a folder of them, through two simulated terminals."""
    chosen = load_settings(settings) if settings else {}
    # A file saved from a board also says which end that board is, and how it is linked.
    for name in (*DERIVED_SETTINGS, "link_route"):
        chosen.pop(name, None)
    if nominal_hz is not None:
        chosen["nominal_hz"] = nominal_hz
    options = Options(
        playback={
            "local": channels.names(local),
            "remote": channels.names(remote),
            "invert_remote": invert_remote,
            "base_amps": base_amps,
            "shift_ms": shift_ms,
            "window_s": None if window is None else number_pair("--window", window),
            "local_volts": channels.names(local_volts),
            "remote_volts": channels.names(remote_volts),
            "base_volts": base_volts,
            "voltages": not no_volts,
        },
        settings=chosen,
        delay_ms=number_pair("--delay-ms", delay_ms),
        bit_rate=bit_rate,
        engine=engine,
    )
    if not file.is_dir():
        _replay_file(file, file2, options, out, as_json)
    elif file2:
        raise BadInput(f"{file} is a folder, whose records are replayed singly; leave out {file2}")
    else:
        _replay_folder(file, options, jobs, out, as_json)


def _replay_file(
    file: Path, file2: Path | None, options: Options, out: Path, as_json: bool
) -> None:
    plan = options.plan(file, file2)
    print(*plan.notes, sep="\n", file=sys.stderr)
    for warning in plan.warnings:
        warn(warning)
    prepare_folder(out)
    with progress("Simulating (the first run compiles)", plan.scenario.duration_s) as done:
        result = plan.run(engine=options.engine, progress=done)
    summary = write_replay(plan, result, file.name, out)
    if as_json:
        print_json(summary)
    else:
        print_summary(result, out)
    for warning in plan.warnings_about(result):
        warn(warning)


def _replay_folder(
    folder: Path, options: Options, jobs: int | None, out: Path, as_json: bool
) -> None:
    records = records_in(folder, out)
    options.check()
    prepare_folder(out)
    verdicts = []
    with progress(f"Replaying {len(records)} records", len(records)) as done:
        for verdict in replay_all(folder, records, options, out, jobs):
            verdicts.append(verdict)
            done(len(verdicts))
    summary = folder_summary(verdicts, options)
    page = write_verdicts(verdicts, summary, folder.resolve().name, out)

    for verdict in verdicts:
        if verdict.refusal:
            warn(f"{verdict.file} was refused: {verdict.refusal}")
    if as_json:
        print_json(summary)
    else:
        width = max(len(verdict.file) for verdict in verdicts)
        for verdict in verdicts:
            console.print(f"{verdict.file:{width}}  {verdict.in_words}", soft_wrap=True)
        console.print(f"\nReport: {page}", soft_wrap=True)
    if all(verdict.refusal for verdict in verdicts):
        raise BadInput(f"no record in {folder} could be replayed")
