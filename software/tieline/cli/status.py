"""`tieline status`: what a terminal measures now."""

import math

from rich.table import Table
from rich.text import Text

from tieline_gateware.formats import PHASES

from ..host.values import Status
from .common import JsonOption, console, print_json
from .ports import PortOption, connected


def status(port: PortOption, as_json: JsonOption = False) -> None:
    """Show a board's lock, frequency, channel and alarms."""
    with connected(port) as board:
        reading = board.status()
    if as_json:
        print_json(dict(reading))
    else:
        console.print(status_table(reading))


def status_table(reading: Status) -> Table:
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold")

    def add(label: str, text: str, style: str = "") -> None:
        table.add_row(label, Text(text, style))

    lock = f"locked within {reading.error_bound_us:.1f} µs" if reading.locked else "not locked"
    add("Clock", f"{lock}, on {reading.source}", "green" if reading.locked else "red")
    add("Frequency", f"{reading.measured_hz:.4f} Hz")
    if reading.locked and reading.alignment_bound_us > reading.error_bound_us:
        add("Alignment", f"within {reading.alignment_bound_us:.0f} µs, unseen asymmetry included")
    unarmed = f"not armed: {reading.unarmed_reason}"
    add("Protection", *(("armed", "green") if reading.armed else (unarmed, "red")))
    if reading.testing:
        who = "this end" if reading.injecting else "another end"
        add("Test", f"trip pins blocked by {who}", "yellow")
    add("Alarms", ", ".join(reading.alarms) or "none", "red" if reading.alarms else "")
    if off := reading.get("off_for_older_peer"):
        add("Older peer", f"so these are off: {', '.join(off)}".replace("_", " "), "yellow")
    add("Targets", ", ".join(reading.targets) or "none", "red" if reading.targets else "")
    add("Recorder", reading.recorder)
    add("Current", _magnitudes(reading, "i{}_squared"))
    add("Differential", _magnitudes(reading, "operate_{}"))
    add("Trips above", _magnitudes(reading, "restraint_{}"))
    add("Link", _link(reading, ""))
    if reading.second_frames_good:
        add("Second link", _link(reading, "second_"))
    return table


def _magnitudes(reading: Status, register: str) -> str:
    roots = (f"{x} {math.sqrt(max(0, reading[register.format(x)])):.3f}" for x in PHASES)
    return "  ".join(roots) + " pu"


def _link(reading: Status, prefix: str) -> str:
    counter = f"{prefix}frames_"
    frames = [
        f"{count} {name.removeprefix(counter).replace('_', ' ')}"
        for name, count in reading.items()
        if name.startswith(counter) and count
    ]
    return (
        f"round trip {reading[f'{prefix}round_trip_ms']:.3f} ms, "
        f"asymmetry {reading[f'{prefix}asymmetry_ms']:.3f} ms, "
        f"jitter {reading[f'{prefix}jitter_us']:.1f} µs\n"
        f"frames: {', '.join(frames) or 'none'}"
    )
