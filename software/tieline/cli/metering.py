"""Every end's currents and voltages, as the commands show them."""

import math
from typing import Annotated, Any

import typer
from rich import box
from rich.table import Table

from tieline_gateware.formats import PHASES
from tieline_gateware.wire.registers import SETTINGS

from ..host.metering import Metering
from ..host.values import Status

BaseAmpsOption = Annotated[
    float | None, typer.Option(metavar="A", help="1 pu of current. Default: the board's base_amps.")
]
BaseVoltsOption = Annotated[
    float | None,
    typer.Option(metavar="V", help="1 pu of voltage, to neutral. Default: the board's base_volts."),
]

_SUFFIXES = {"a": "a", "b": "b", "c": "c", "positive": "1", "negative": "2", "zero": "0"}


def bases(amps: float | None, volts: float | None) -> dict[str, float]:
    """Those that were given, checked, by the names of the settings that they override."""
    given = {n: v for n, v in (("base_amps", amps), ("base_volts", volts)) if v is not None}
    SETTINGS.encode(given)
    return given


def differentials(status: Status, metering: Metering) -> dict[str, dict[str, Any]]:
    """Each phase's differential, and the restraint that it must exceed."""
    found = {}
    for phase in PHASES:
        pu, limit = (math.sqrt(max(0, status[f"{n}_{phase}"])) for n in ("operate", "restraint"))
        found[phase] = {
            "pu": round(pu, 4),
            "restraint_pu": round(limit, 4),
            "amps": round(pu * metering.base_amps, 3) if metering.base_amps else None,
            "percent_of_restraint": round(100 * pu / limit, 1) if limit else None,
        }
    return found


def metering_json(status: Status, metering: Metering) -> dict[str, Any]:
    return {"ends": metering.as_json(), "differential": differentials(status, metering)}


def metering_table(metering: Metering) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    table.add_column(style="bold")
    ends = metering.as_json()
    for end in ends:
        here = " (this end)" * (end is ends[0])
        table.add_column(f"Terminal {end['terminal']}{here}", justify="right")
    with_voltages = [end.has_voltages for end in metering.ends]
    for name, suffix in _SUFFIXES.items():
        table.add_row(f"I{suffix}", *(_cell(end["currents"][name], "amps", "A") for end in ends))
    if any(with_voltages):
        for name, suffix in _SUFFIXES.items():
            table.add_row(f"V{suffix}", *(_cell(end["voltages"][name], "kv", "kV") for end in ends))
        powers = [(metering.power(end), end.power_pu) for end in metering.ends]
        for label, part, unit in (("P", "real", "MW"), ("Q", "imag", "Mvar")):
            cells = (
                f"{getattr(mva, part):+.1f} {unit}" if mva else f"{getattr(pu, part):+.3f} pu"
                for mva, pu in powers
            )
            table.add_row(f"{label} into the line", *cells)
    return table


def positive_sequence(end: dict[str, Any]) -> str:
    """Of one end's JSON, in a few words."""
    words = _cell(end["currents"]["positive"], "amps", "A")
    if end["voltages"]["positive"]["degrees"] is not None:
        words += ", " + _cell(end["voltages"]["positive"], "kv", "kV")
    if end["mw"] is not None:
        words += f", {end['mw']:+.1f} MW, {end['mvar']:+.1f} Mvar"
    return " ".join(words.split())


def _cell(phasor: dict[str, Any], key: str, unit: str) -> str:
    size = f"{phasor['pu']:.3f} pu" if phasor[key] is None else f"{phasor[key]:.1f} {unit}"
    return size + (" " * 8 if phasor["degrees"] is None else f" {phasor['degrees']:z6.1f}°")
