"""What a build may have beyond the relay itself, and which boards have room for it."""

import enum
from typing import NamedTuple


class Fit(enum.Enum):
    """Whether the iCEBreaker has a feature. The ECP5 boards have them all."""

    STANDARD = "yes"
    OPTION = "with `--with`"
    NONE = "no"


class Feature(NamedTuple):
    doc: str
    on_icebreaker: Fit


#: A register names the one that it `needs`, and the program asks `Config.has`.
FEATURES = {
    "synchronous": Feature("The synchronous 64 kbit/s carrier", Fit.OPTION),
    "c37.94": Feature("The C37.94 carrier", Fit.OPTION),
    "authentication": Feature("Frames that are sealed with `link_key`", Fit.OPTION),
    "spare_route": Feature("A second route to the same peer", Fit.NONE),
    "inputs": Feature("Contact inputs: 52a, cut-out, test, transfer trip and stub", Fit.NONE),
    "breaker_failure": Feature("Breaker failure", Fit.NONE),
    "second_ct": Feature("A second breaker's CTs on the voltage inputs", Fit.NONE),
    "eight_records": Feature("Memory for eight fault records in place of two", Fit.NONE),
    "time": Feature("The outside clock, and the time of day", Fit.STANDARD),
    "metering": Feature("Every end's phasors in the status", Fit.STANDARD),
}


def fitting(*fits: Fit) -> tuple[str, ...]:
    return tuple(sorted(name for name, each in FEATURES.items() if each.on_icebreaker in fits))
