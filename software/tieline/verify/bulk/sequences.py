"""What happens to a line. Each sequence adds its events, and returns when the run may end."""

from collections.abc import Callable
from typing import Any

from tieline_gateware.formats import PHASES

from .dice import Dice, rounded
from .systems import System, Table

_FAULTED = (*"abcabc", "ab", "bc", "ca", "ab", "bc", "ca", "abc", "abc")
#: The run goes on for this long after a fault on the line, and after an external one has cleared.
_CLEARING_S, _AFTERMATH_S = 0.2, 1.0


class Script:
    """The events of one case. `start_s` is at any angle of the wave."""

    def __init__(self, system: System, dice: Dice) -> None:
        self.system, self.dice = system, dice
        self.events: list[Table] = []
        self.start_s = system.ready_s + dice.between(0.01, 0.03)
        self.ends = dice.shuffled(system.numbers)

    def add(self, kind: str, at_s: float, **keys: Any) -> None:
        self.events.append({"kind": kind, "at_s": round(at_s, 5), **keys})

    def fault(self, at_s: float, **keys: Any) -> float:
        """One on the line, a tenth of them at its very end. Returns when it is long cleared."""
        location = 0.0 if self.dice.chance(0.1) else round(self.dice.between(0, 1), 3)
        self.add("fault", at_s, **self._arc(keys) | {"location": location} | keys)
        return at_s + _CLEARING_S

    def external_fault(self, at_s: float, **keys: Any) -> float:
        """Returns when another relay has cleared it, or that relay's backup."""
        duration_s = self.dice.between(*(0.15, 0.3) if self.dice.chance(0.15) else (0.04, 0.1))
        keys = self._arc(keys) | {"zone": "external", "duration_s": duration_s} | keys
        self.add("fault", at_s, **keys)
        return at_s + self.events[-1]["duration_s"]

    def breaker(self, at_s: float, number: int, closed: bool, phases: str = PHASES) -> None:
        scatter_ms = [round(self.dice.between(0, 4), 2) for _ in PHASES]
        keys = {"terminal": number, "closed": closed, "phases": phases, "scatter_ms": scatter_ms}
        self.add("breaker", at_s, **keys)

    def start_dead(self) -> None:
        for number in self.system.numbers:
            self.add("breaker", 0.0, terminal=number, closed=False)

    def _arc(self, given: Table) -> Table:
        dice = self.dice
        phases = given.get("phases") or dice.one_of(_FAULTED)
        most_pu = 2.0 if len(phases) == 1 else 0.15  # a tree, or only an arc
        ohms = 0.0 if dice.chance(0.4) else self.system.base_ohms * dice.spread(0.002, most_pu)
        return {
            "terminal": dice.one_of(self.ends),
            "phases": phases,
            "ground": len(phases) == 1 or dice.chance(0.5),
            "ohms": rounded(ohms),
        }


def internal_fault(script: Script) -> float:
    return script.fault(script.start_s)


def resistive_fault(script: Script) -> float:
    """To ground, through anything up to more than a relay can see."""
    phase, ohms = script.dice.one_of(PHASES), script.dice.spread(20, 3000)
    return script.fault(script.start_s, phases=phase, ohms=ohms) + 0.1


def external_fault(script: Script) -> float:
    """In a quarter of them, the other line recloses onto it while the CTs still hold its flux."""
    cleared_s = script.external_fault(script.start_s)
    if script.dice.chance(0.25):
        again = {k: v for k, v in script.events[-1].items() if k not in ("kind", "at_s")}
        cleared_s = script.external_fault(cleared_s + script.dice.between(0.3, 0.4), **again)
    return cleared_s + _AFTERMATH_S


def energising(script: Script) -> float:
    """The relays arm on a dead line. One end closes, and then the others."""
    script.start_dead()
    at_s = script.start_s
    for number in script.ends:
        script.breaker(at_s, number, closed=True)
        at_s += script.dice.between(0.2, 0.35)
    return at_s


def closing_onto_fault(script: Script) -> float:
    script.start_dead()
    script.breaker(script.start_s, script.ends[0], closed=True)
    return script.fault(script.start_s - 0.005) + 0.01


def reclosing(script: Script) -> float:
    """The relay's own trip opens the poles. The fault has gone when they close, or it has not."""
    circuit = script.system.tables["circuit"]
    cleared_s = script.fault(script.start_s, transient=script.dice.chance(0.6))
    return cleared_s + circuit["breaker_ms"] / 1e3 + circuit["reclose_s"]


def switching(script: Script) -> float:
    """One end rejects the load and the others follow. Then one closes on the trapped charge."""
    first, *others = script.ends
    script.breaker(script.start_s, first, closed=False)
    dead_s = script.start_s + script.dice.between(0.02, 0.25)
    for number in others:
        script.breaker(dead_s, number, closed=False)
    closed_s = dead_s + script.dice.between(0.2, 0.3)
    script.breaker(closed_s, script.dice.one_of(script.ends), closed=True)
    return script.fault(closed_s + 0.1) if script.dice.chance(0.3) else closed_s + 0.2


def open_pole(script: Script) -> float:
    """At one end or all. It closes again, or a fault strikes meanwhile, on the line or beyond."""
    dice = script.dice
    phase, other, _ = dice.shuffled(PHASES)
    ends = script.ends if dice.chance(0.7) else script.ends[:1]
    for number in ends:
        script.breaker(script.start_s + dice.between(0, 0.02), number, False, phase)
    then_s = script.start_s + dice.between(0.2, 0.4)
    if dice.chance(0.3):
        return script.fault(then_s, phases=other)
    if dice.chance(0.3):
        return script.external_fault(then_s, phases=other) + 0.2
    for number in ends:
        script.breaker(then_s + dice.between(0, 0.05), number, True, phase)
    return then_s + 0.2


def swing(script: Script) -> float:
    """A stable one or a slipped pole, at times with a fault in the midst of it."""
    dice = script.dice
    stable = {"angle_deg": dice.one_of((-1, 1)) * dice.between(15, 70), "hz": dice.between(0.7, 2)}
    slipping = {"slip_hz": dice.one_of((-1, 1)) * dice.between(1.2, 5)}
    script.add("swing", script.start_s, terminal=script.ends[0], **dice.one_of((stable, slipping)))
    if dice.chance(0.3):
        return script.fault(script.start_s + dice.between(0.1, 0.6))
    return script.start_s + 0.8


def evolving_fault(script: Script) -> float:
    """A fault on the line spreads to more phases, or an external one comes onto the line."""
    dice = script.dice
    first, *others = dice.shuffled(PHASES)
    then_s = script.start_s + dice.between(0.005, 0.08)
    if dice.chance(0.5):
        cleared_s = script.external_fault(script.start_s, phases=first)
        return max(script.fault(then_s, phases=first), cleared_s + _CLEARING_S)
    script.fault(script.start_s, phases=first)
    place = {key: script.events[-1][key] for key in ("terminal", "location")}
    spread_to = "".join(sorted(others[: dice.one_of((1, 2))]))
    return script.fault(then_s, phases=spread_to, ground=True, **place)


def cross_country_fault(script: Script) -> float:
    """One phase is grounded beyond the line, and another on it."""
    outside, inside, _ = script.dice.shuffled(PHASES)
    cleared_s = script.external_fault(script.start_s, phases=outside)
    then_s = script.start_s + script.dice.between(0, 0.04)
    return max(script.fault(then_s, phases=inside), cleared_s + _CLEARING_S)


#: Each circuit goes through these, a case for each.
SEQUENCES: tuple[Callable[[Script], float], ...] = (
    internal_fault,
    external_fault,
    energising,
    closing_onto_fault,
    reclosing,
    resistive_fault,
    switching,
    open_pole,
    internal_fault,
    external_fault,
    swing,
    evolving_fault,
    cross_country_fault,
)
