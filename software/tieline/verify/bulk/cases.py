"""A case is a number. With the seed, that gives its name, its circuit and its sequence."""

import functools
import re
from collections.abc import Sequence

from tieline_sim.scenario import Scenario, parse_scenario

from ..rows import matches
from .dice import Dice
from .sequences import SEQUENCES, Script
from .systems import Kind, System, draw_system
from .troubles import add_trouble

GROUP = "campaign"
USUAL_CASES, QUICK_CASES, MOST_CASES = 390, 26, 1_000_000

#: A route switch during a sequence comes so long after the snapshot that its frames have landed.
_IN_FLIGHT_S = 0.03


def sequence_of(number: int) -> str:
    return SEQUENCES[number % len(SEQUENCES)].__name__.replace("_", "-")


def circuit_of(number: int) -> int:
    return number // len(SEQUENCES)


def name_of(number: int) -> str:
    return f"{GROUP}/{sequence_of(number)}/{number:06}"


def find_numbers(count: int, patterns: Sequence[str]) -> list[int]:
    """Those of the first `count` cases that match a pattern, and any that one names outright."""
    if not patterns or GROUP in patterns:
        return list(range(count))
    named = {int(found[1]) for p in patterns if (found := re.search(r"\b([0-9]{6})/?$", p))}
    numbers = sorted(named.union(range(count)))
    return [n for n in numbers if any(matches(name_of(n), pattern) for pattern in patterns)]


def scenario_of(seed: int, number: int) -> Scenario:
    system, dice = _system(seed, circuit_of(number)), Dice(seed, "case", number)
    script = Script(system, dice)
    end_s = SEQUENCES[number % len(SEQUENCES)](script)
    if system.kind is not Kind.PLAIN:
        end_s = add_trouble(script, Dice(seed, "trouble", number), end_s)
    if route := system.spare_route:
        at_s = dice.between(system.ready_s + _IN_FLIGHT_S, end_s - 0.1)
        script.events.append({"at_s": at_s} | route)
    events = sorted(script.events, key=lambda event: event["at_s"])
    return parse_scenario(system.tables | {"duration_s": round(end_s, 3), "event": events})


def kind_of(seed: int, number: int) -> Kind:
    return _system(seed, circuit_of(number)).kind


@functools.lru_cache(maxsize=4)
def _system(seed: int, circuit: int) -> System:
    """Every other circuit is a harder one."""
    harder = Dice(seed, "harder", circuit) if circuit % 2 else None
    return draw_system(Dice(seed, "circuit", circuit), harder)
