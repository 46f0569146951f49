"""`tieline peer`: this computer as a board's far terminal."""

import contextlib
from pathlib import Path
from typing import Annotated

import typer

from tieline_gateware.errors import CheckFailed

from ..host.keys import load_key
from ..host.peer import PeerReport, act_as_peer
from .common import JsonOption, print_json
from .ports import PortOption, connected, live_view, positive


def peer(
    port: PortOption,
    duration: Annotated[
        float, typer.Option(metavar="S", help="Seconds by the board's clock; inf until Ctrl-C.")
    ] = 2.0,
    frequency: Annotated[
        float | None,
        typer.Option(metavar="HZ", min=40, max=70, help="Injected. Default: its nominal_hz."),
    ] = None,
    as_json: JsonOption = False,
    key_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The board's link_key, if it has one.")
    ] = None,
) -> None:
    """Exchange sync frames with one board. Exits with 1 unless the two clocks end up locked."""
    duration_s = positive("--duration", duration)
    key = load_key(key_file) if key_file else ""
    with (
        connected(port) as board,
        contextlib.closing(act_as_peer(board, frequency, key)) as reports,
        live_view(_line, _line, quiet=as_json) as show,
    ):
        report = next(reports)
        until_s = report.board.time_s + duration_s
        with contextlib.suppress(KeyboardInterrupt):
            while report.board.time_s < until_s:
                show(report := next(reports))
    if as_json:
        print_json(vars(report) | {"board": dict(report.board)})
    if not report.locked:
        raise CheckFailed(
            f"not locked: the round trip jitters by {report.jitter_us:.0f} µs rms, and the board "
            f"bounds its error at {report.board.error_bound_us:.0f} µs where it needs under 20"
        )


def _line(report: PeerReport) -> str:
    time = f"{report.board.time_s:6.2f} s"
    if report.offset_us is None:
        return f"{time}  listening: {report.frames} frames"
    return (
        f"{time}  {'locked' if report.locked else 'not locked':10}"
        f"  offset {report.offset_us:+.1f} ± {report.uncertainty_us:.1f} µs"
        f"  round trip {report.round_trip_ms:.3f} ms, jitter {report.jitter_us:.1f} µs"
        f"  {report.frequency_hz:.4f} Hz  crystal {report.drift_ppm:+.1f} ppm"
    )
