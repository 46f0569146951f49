"""The sensitive ground differential element."""

from collections.abc import Iterable

from ...datapath import (
    REAL,
    Condition,
    Elif,
    Else,
    Expr,
    Flag,
    If,
    State,
    Word,
    let,
    maximum,
    where,
)
from ..state.view import settings
from .phase import Phase

#: Restraint, as a share of the largest phase current: what unequal CTs can leave in 3·I0.
SLOPE = 0.1


class GroundElement(State):
    """Operates when |Σ3I0|² > Pg² + (0.1·|I|max)² + leakage² for the set delay.

    It is for faults through a high resistance, which load hides from the phase element. It trips
    the phase with the largest differential.
    """

    picked_up = Flag()
    due_at = Word()
    tripping = Word()
    leakage = Word(REAL)  # what misalignment can leave in Σ3I0

    def evaluate(self, phases: Iterable[Phase], now: Expr, blocked: Condition) -> None:
        a, b, c = phases
        residual = a.differential + b.differential + c.differential
        largest = maximum(a.largest, b.largest, c.largest)
        restraint = (
            largest * SLOPE**2 + settings.ground_pickup_pu.squared() + self.leakage.squared()
        )
        self.tripping = 0
        with If(blocked | ~settings.ground_enabled | (residual.squared() <= restraint)):
            self.picked_up = False
        with Elif(~self.picked_up):
            self.picked_up = True
            self.due_at = now + settings.ground_delay_ms
        with Else(), If(now >= self.due_at):
            self.due_at = now
            worst = let(maximum(a.operate, b.operate, c.operate))
            self.tripping = where(
                a.operate == worst, a.bit, where(b.operate == worst, b.bit, c.bit)
            )
