"""The dual-slope characteristic."""

import math
from collections.abc import Sequence

from ...datapath import REAL, Expr, State, Word, let, maximum, minimum, total, where
from ...formats import TICK_HZ
from ..state.view import settings, status


class Characteristic(State):
    """A phase operates when |ΣI|² > k·Σr(I) + 2P² + 2φ²·Σ|I|².

    r(I) = S1²·|I|² below the breakpoint BP, and S2²·(|I|² − BP²) + S1²·BP² above it. k is 2 for
    two ends and 4/3 for three. φ is the clock's error bound in radians.
    """

    pickup = Word(REAL)  # 2P²
    lower = Word(REAL)  # k·S1² + 2φ²
    upper = Word(REAL)  # k·S2² + 2φ²
    breakpoint = Word(REAL)  # BP²

    def update(self, hz: Expr) -> None:
        k = where(settings.terminals == 2, 2, 4 / 3).converted(REAL)
        radians = (status.error_bound_us * (math.tau / TICK_HZ * 64)).converted(REAL) * (hz / 64)
        for_clock = let(2 * minimum(radians, 0.5).squared())
        self.pickup = 2 * settings.pickup_pu.squared()
        self.lower = settings.slope1.squared() * k + for_clock
        self.upper = settings.slope2.squared() * k + for_clock
        self.breakpoint = settings.breakpoint_pu.squared()

    def restraint(self, squares: Sequence[Expr]) -> Expr:
        below = total(minimum(square, self.breakpoint) for square in squares)
        above = total(maximum(square - self.breakpoint, 0) for square in squares)
        return below * self.lower + above * self.upper + self.pickup
