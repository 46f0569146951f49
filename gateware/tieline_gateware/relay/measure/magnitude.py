"""The length of a phasor, without a square root."""

import math

from ...datapath import REAL, Expr, Phasor, let, maximum, minimum, routine


def magnitude(phasor: Phasor) -> Expr:
    """|phasor|, at most 2 % low: its longest shadow on sixteen evenly spread directions."""
    return _magnitude(16, phasor.re.converted(REAL), phasor.im.converted(REAL))


def fine_magnitude(phasor: Phasor) -> Expr:
    """The same on 48 directions: at most 0.22 % low."""
    return _magnitude(48, phasor.re.converted(REAL), phasor.im.converted(REAL))


@routine
def _magnitude(directions: int, re: Expr, im: Expr) -> Expr:
    across, up = let(abs(re)), let(abs(im))
    long, short = let(maximum(across, up)), let(minimum(across, up))
    in_octant = (math.tau * (k + 0.5) / directions for k in range(directions // 8))
    return maximum(*(long * math.cos(rad) + short * math.sin(rad) for rad in in_octant))
