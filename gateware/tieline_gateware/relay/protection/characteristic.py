"""The dual-slope characteristic."""

import math
from collections.abc import Sequence

from ...datapath import REAL, Condition, Expr, State, Word, let, maximum, minimum, total, where
from ...formats import TICK_HZ
from ..measure.transformer import DEAD_PU
from ..state.view import settings, status

#: Charging current that is not compensated may be this many times its setting.
CHARGING_MARGIN = 1.3
#: Energising on trapped charge leaves up to this many times the charging current in a window.
INRUSH_MARGIN = 4.0
#: A larger error bound is a slew, in radians. `misalignment` allows for that.
LARGEST_ERROR = 0.05


class Characteristic(State):
    """A phase operates when |ΣI|² > k·Σr(I) + 2P² + 2φ²·Σ|I|².

    r(I) = S1²·|I|² below the breakpoint BP, and S2²·(|I|² − BP²) + S1²·BP² above it. k is 2 for
    two ends and 4/3 for three. φ is the clock's error bound in radians. The term 2P² is never
    less than the charging current that `charging_pu` says is in ΣI.
    """

    pickup = Word(REAL)  # 2P²
    least_pu = Word(REAL)  # its root
    charging_pu = Word(REAL)  # what is not compensated
    inrush = Word(REAL)  # what takes the place of 2P² while a line rings from being energised
    dead = Word(REAL)  # the most |I|² of an end with no current, which may still be compensating
    vanished = Word(REAL)  # the same, but with no allowance if no end has voltages
    lower = Word(REAL)  # k·S1² + 2φ²
    upper = Word(REAL)  # k·S2² + 2φ²
    breakpoint = Word(REAL)  # BP²

    def update(self, hz: Expr, compensating: Condition) -> None:
        k = where(settings.terminals == 2, 2, 4 / 3).converted(REAL)
        radians = (status.error_bound_ticks * (math.tau / TICK_HZ * 64)).converted(REAL) * (hz / 64)
        for_clock = let(2 * minimum(radians, LARGEST_ERROR).squared())
        self.least_pu = maximum(
            settings.pickup_pu * math.sqrt(2), self.charging_pu * CHARGING_MARGIN
        )
        self.pickup = self.least_pu.squared()
        self.inrush = (settings.charging_pu * INRUSH_MARGIN).squared()
        self.dead = (settings.charging_pu * (CHARGING_MARGIN / 2) + DEAD_PU).squared()
        self.vanished = where(compensating, self.dead, DEAD_PU**2)
        self.lower = settings.slope1.squared() * k + for_clock
        self.upper = settings.slope2.squared() * k + for_clock
        self.breakpoint = settings.breakpoint_pu.squared()

    def restraint(self, squares: Sequence[Expr]) -> Expr:
        below = total(minimum(square, self.breakpoint) for square in squares)
        above = total(maximum(square - self.breakpoint, 0) for square in squares)
        return below * self.lower + above * self.upper + self.pickup
