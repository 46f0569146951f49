"""When poles and arcs are told to move, and what came of it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from tieline_gateware.formats import PHASES

from ...scenario import Scenario
from ...scenario.events import Breaker, Fault
from .network import Site, pole
from .solver import STEP_S, Action, Move, Order, step_after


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

    def burns(self, closed: set[int], moves: Sequence[Move], numbers: range) -> Iterator[Burn]:
        """From the switches that were closed at first, and their moves."""
        closed, from_s = set(closed), None
        for k, move in enumerate(moves):
            (closed.add if move.closed else closed.discard)(move.switch)
            if k + 1 < len(moves) and moves[k + 1].t_s == move.t_s:
                continue
            phases = [p for arc in self.site.arcs if arc.switch in closed for p in arc.phases]
            fed = any(pole(number, phase) in closed for number in numbers for phase in phases)
            burning = bool(phases) and (fed or self.fault.zone == "external")
            if burning and from_s is None:
                from_s = move.t_s
            elif not burning and from_s is not None:
                yield Burn(self.fault, from_s, move.t_s)
                from_s = None
        if from_s is not None:
            yield Burn(self.fault, from_s, math.inf)


def closed_at_first(scenario: Scenario) -> set[int]:
    """A pole that an event opens at 0 s has always been open."""
    if scenario.line.energised_s:
        return set()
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
