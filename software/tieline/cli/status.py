"""`tieline status`: what a terminal measures now."""

from rich.console import Group
from rich.table import Table
from rich.text import Text

from tieline_gateware.formats import PHASES

from ..host.metering import Metering
from ..host.values import Status
from .common import JsonOption, console, print_json
from .metering import (
    BaseAmpsOption,
    BaseVoltsOption,
    bases,
    differentials,
    metering_json,
    metering_table,
)
from .ports import PortOption, connected


def status(
    port: PortOption,
    as_json: JsonOption = False,
    base_amps: BaseAmpsOption = None,
    base_volts: BaseVoltsOption = None,
) -> None:
    """Show a board's lock, channel and alarms, and every end's currents and voltages."""
    given = bases(base_amps, base_volts)
    with connected(port) as board:
        reading = board.status()
        metering = Metering.of(reading, board.settings() | given)
    if as_json:
        print_json({**reading, **metering_json(reading, metering)})
    else:
        console.print(status_panel(reading, metering))


def status_panel(reading: Status, metering: Metering) -> Group:
    table = status_table(reading, metering)
    return Group(table, "", metering_table(metering)) if metering.ends else Group(table)


def status_table(reading: Status, metering: Metering | None = None) -> Table:
    metering = metering or Metering(())
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold")

    def add(label: str, text: str, style: str = "") -> None:
        table.add_row(label, Text(text, style))

    lock = f"locked within {reading.error_bound_us:.1f} µs" if reading.locked else "not locked"
    add("Clock", f"{lock}, on {reading.source}", "green" if reading.locked else "red")
    add("Frequency", f"{reading.measured_hz:.4f} Hz")
    if reading.locked and reading.alignment_bound_us > reading.error_bound_us:
        add("Alignment", f"within {reading.alignment_bound_us:.0f} µs, unseen asymmetry included")
    if reading.locked and "shunt_pu" in reading:
        add("Shunt current", f"{reading.shunt_pu:.3f} pu that is not compensated")
    unarmed = f"not armed: {reading.unarmed_reason}"
    add("Protection", *(("armed", "green") if reading.armed else (unarmed, "red")))
    if reading.testing:
        is_here = reading.injecting or "test" in reading.get("modes", ())
        who = "this end" if is_here else "another end"
        add("Test", f"trip pins blocked by {who}", "yellow")
    for label, prefix in (("This end", ""), ("Far end", "far_"), ("Second far end", "second_far_")):
        if modes := reading.get(f"{prefix}modes"):
            add(label, _modes(modes), "" if modes == ["closed"] else "yellow")
    if inputs := reading.get("inputs"):
        add("Inputs on", ", ".join(inputs))
    add("Alarms", ", ".join(reading.alarms) or "none", "red" if reading.alarms else "")
    if off := reading.get("off_for_older_peer"):
        add("Older peer", f"so these are off: {', '.join(off)}".replace("_", " "), "yellow")
    add("Targets", ", ".join(reading.targets) or "none", "red" if reading.targets else "")
    add("Last trip", reading.get("element", "none").replace("_", " "))
    room = reading.get("record_room")
    add("Recorder", f"{reading.records} of {room} records" if room else reading.recorder)
    if not metering.ends:
        sizes = (f"{x} {_amount(reading[f'i{x}_squared'] ** 0.5, metering)}" for x in PHASES)
        add("Current", "  ".join(sizes))
    for label, key in (("Differential", "pu"), ("Trips above", "restraint_pu")):
        each = differentials(reading, metering).items()
        add(label, "  ".join(f"{x} {_amount(values[key], metering)}" for x, values in each))
    add("Link", _link(reading, ""))
    if reading.second_frames_good:
        add("Second link", _link(reading, "second_"))
    return table


def _amount(pu: float, metering: Metering) -> str:
    return f"{pu * metering.base_amps:.1f} A" if metering.base_amps else f"{pu:.3f} pu"


def _modes(modes: list[str]) -> str:
    poles = [mode.removeprefix("open_") for mode in modes if mode.startswith("open_")]
    breaker = "breaker open" if len(poles) == len(PHASES) else f"pole {' and '.join(poles)} open"
    names = {"closed": "breaker closed", "transfer": "sending a transfer trip"}
    others = [names.get(m, m.replace("_", " ")) for m in modes if not m.startswith("open_")]
    return ", ".join([breaker] * bool(poles) + others)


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
