"""The length of a phasor, without a square root."""

import math

from ...datapath import REAL, Expr, Phasor, let, maximum, minimum, routine

_DIRECTIONS_RAD = math.pi / 16, 3 * math.pi / 16


def magnitude(phasor: Phasor) -> Expr:
    """|phasor|, at most 2 % low: its longest shadow on sixteen evenly spread directions."""
    return _magnitude(phasor.re.converted(REAL), phasor.im.converted(REAL))


@routine
def _magnitude(re: Expr, im: Expr) -> Expr:
    across, up = let(abs(re)), let(abs(im))
    long, short = let(maximum(across, up)), let(minimum(across, up))
    return maximum(*(long * math.cos(rad) + short * math.sin(rad) for rad in _DIRECTIONS_RAD))
