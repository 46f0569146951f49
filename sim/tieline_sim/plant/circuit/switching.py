"""When poles and arcs are told to move, and what came of it."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from tieline_gateware.formats import PHASES

from ...scenario import Scenario
from ...scenario.events import Breaker, Fault
from .network import Site, pole
from .solver import STEP_S, Action, Move, Order, step_after

#: Poles that open later than this after a fault has gone out by itself have not cleared it.
_FORGOTTEN_S = 0.2


class State(NamedTuple):
    """The switches that are closed from this time on."""

    t_s: float
    closed: frozenset[int]


class PoleMove(NamedTuple):
    t_s: float
    terminal: int
    phase: str
    closed: bool


class Burn(NamedTuple):
    """A spell in which a fault conducted, and a source could feed it. `to_s` may be infinite."""

    fault: Fault
    from_s: float
    to_s: float


class Clearing(NamedTuple):
    """From when a fault on the line began to burn, until its phases were open at every end."""

    fault: Fault
    from_s: float
    to_s: float


@dataclass(frozen=True)
class PlacedFault:
    fault: Fault
    site: Site
    inception_s: float

    def orders(self, steps: range) -> Iterator[Order]:
        """Those of the strikes that may fall within these steps."""
        fault, ends_s = self.fault, self.inception_s + (self.fault.duration_s or math.inf)
        strikes = [(self.inception_s, ends_s)]
        if period_s := fault.restrike_s:
            first, last = (
                math.floor((step * STEP_S - self.inception_s) / period_s)
                for step in (steps.start, steps.stop)
            )
            starts_s = (self.inception_s + k * period_s for k in range(max(first - 1, 0), last + 1))
            strikes = [(t_s, min(t_s + fault.burn_s, ends_s)) for t_s in starts_s if t_s < ends_s]
        for strike in strikes:
            for t_s, action in zip(strike, (Action.CLOSE, Action.OPEN), strict=True):
                if t_s < math.inf:
                    yield from (Order(step_after(t_s), a.switch, action) for a in self.site.arcs)

    def burns(self, states: Sequence[State], numbers: range) -> list[Burn]:
        def is_burning(closed: frozenset[int]) -> bool:
            phases = "".join(arc.phases for arc in self.site.arcs if arc.switch in closed)
            return bool(phases) if self.fault.zone == "external" else _fed(closed, numbers, phases)

        return [Burn(self.fault, *spell) for spell in spells(states, is_burning)]

    def clearings(self, states: Sequence[State], numbers: range) -> Iterator[Clearing]:
        burns = self.burns(states, numbers) if self.fault.zone == "internal" else []
        for from_s, to_s in spells(states, lambda closed: _fed(closed, numbers, self.fault.phases)):
            during = [burn for burn in burns if from_s <= burn.from_s < to_s]
            if during and to_s < during[-1].to_s + _FORGOTTEN_S and to_s < math.inf:
                yield Clearing(self.fault, during[0].from_s, to_s)


def states(closed_at_first: Iterable[int], moves: Iterable[Move]) -> list[State]:
    found = {-math.inf: (closed := frozenset(closed_at_first))}
    for move in moves:
        found[move.t_s] = closed = closed ^ {move.switch}
    return list(map(State._make, found.items()))


def spells(
    states: Sequence[State], holds: Callable[[frozenset[int]], bool]
) -> list[tuple[float, float]]:
    """From when to when something holds of the closed switches. The ends may be infinite."""
    edges_s: list[float] = []
    for t_s, closed in states:
        if holds(closed) != len(edges_s) % 2:
            edges_s.append(t_s)
    return list(zip(edges_s[::2], [*edges_s[1::2], math.inf], strict=False))


def _fed(closed: frozenset[int], numbers: range, phases: str) -> bool:
    return any(pole(number, phase) in closed for number in numbers for phase in phases)


def poles_in_service(scenario: Scenario) -> set[int]:
    """Those that are closed from `energised_s`: all but those that an event opens at 0 s."""
    opened = {
        pole(event.terminal, phase)
        for event in scenario.events_of(Breaker)
        for phase in event.phases
        if event.at_s == 0 and not event.closed
    }
    return set(range(3 * len(scenario.terminals))) - opened


def breaker_orders(event: Breaker, t_s: float) -> list[Order]:
    """Those of an event that takes effect at this time."""
    if event.at_s == 0 and not event.closed:
        return []
    action = Action.CLOSE if event.closed else Action.OPEN
    return [
        Order(step_after(t_s + late_ms / 1e3), pole(event.terminal, phase), action)
        for phase, late_ms in zip(PHASES, event.scatter_ms, strict=True)
        if phase in event.phases
    ]
