"""The cases, a module for each table of targets."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from itertools import chain
from pathlib import Path

from ..case import Case
from ..repeats import with_repeats
from . import (
    carriers,
    channel,
    clock,
    endurance,
    frequency,
    histories,
    learning,
    location,
    netlist,
    recordings,
    shunt,
    sweeps,
    time,
    trip,
)

SWEEP_CASES = 500
QUICK_SWEEP_CASES = 10

#: The cases of the short campaign.
QUICK = (
    "clock/cordic",
    "clock/lock/60-at-45hz",
    "clock/on-currents",
    "clock/on-stamps",
    "clock/light-load/distorted",
    "clock/frequency/70hz",
    "clock/ramp/falling-one-end",
    "clock/asymmetry/+8ms",
    "channel/balanced-route",
    "channel/slow-link/load",
    "channel/outage/dead-line",
    "channel/reset/terminal-1",
    "channel/fault/*-a-30pu",
    "channel/wiring/rolled",
    "channel/three-on-currents/4ms",
    "trip/time-*-[24]x/0[06]0deg-0",
    "trip/time-*-20x/??0deg-0",
    "trip/characteristic/through-1pu",
    "trip/internal",
    "trip/external",
    "trip/evolving/a-to-b-saturated",
    "trip/troubled-channel/balanced-route-load",
    "trip/after-route/load-15-5ms",
    "trip/unusable-link/loopback",
    "trip/open-ct-blocks",
    "line/shunt-unset/reactor-0.2pu-*",
    "line/dead-start/+6ms-*",
    "line/fault-before-load/+4ms-both-ends-*",
    "learning/with*/500kv-250km-64k-0.8ms",
    "learning/with*/230kv-150km-1M+0.2ms",
    "learning/changing-line/tap-follows-load+0ms",
    "learning/changing-line/reactor-between-loads+0ms",
    "learning/kept/reset-1-64k",
    "endurance/upset-*-fast",
    "p-class/modulation/phase-2hz",
    "recordings/internal/sel311l-*",
)


def find_cases(
    *filters: Sequence[str], sweep_cases: int = SWEEP_CASES, recordings_folder: Path | None = None
) -> list[Case]:
    """The cases that match some pattern of each filter.

    Each sweep has `sweep_cases`, and a longer one begins with the cases of a shorter.
    """

    def wanted(name: str) -> bool:
        return all(any(matches(name, pattern) for pattern in patterns) for patterns in filters)

    cases = [
        *with_repeats(
            chain(clock.cases(), channel.cases(), carriers.cases(), trip.cases()), wanted
        ),
        *sweeps.cases(sweep_cases, wanted),
        *with_repeats(shunt.cases(), wanted),
        *learning.cases(),
        *histories.cases(sweep_cases, wanted),
        *endurance.cases(sweep_cases, wanted),
        *with_repeats(frequency.cases(), wanted),
        *location.cases(sweep_cases, wanted),
        *time.cases(),
        *netlist.cases(),
        *(recordings.cases(recordings_folder) if recordings_folder else ()),
    ]
    return [case for case in cases if wanted(case.name)]


def matches(name: str, pattern: str) -> bool:
    """Whether a pattern with shell wildcards matches a name, or parts of it between slashes."""
    return fnmatchcase(f"/{name}/", f"*/{pattern.strip('/')}/*")
