"""A phasor in one word, as frames carry it and as the rings keep it."""

from ...datapath import (
    FRACTION,
    REAL,
    Condition,
    Expr,
    Packed,
    Phasor,
    let,
    maximum,
    pack,
    routine,
    where,
)
from ...wire.frames import COARSE_PU, FINE_PU, PHASOR

_FINE_LIMIT_PU = FINE_PU * (2 ** (PHASOR["re"].width - 1) - 1)
_FINE, _COARSE = (round(step_pu * 2**REAL) for step_pu in (FINE_PU, COARSE_PU))


def pack_phasor(phasor: Phasor, distorted: Expr) -> Expr:
    return _pack(phasor.re.converted(REAL), phasor.im.converted(REAL), distorted)


@routine
def _pack(re: Expr, im: Expr, distorted: Expr) -> Expr:
    coarse = let(maximum(abs(re), abs(im)) > _FINE_LIMIT_PU)
    scale = let(where(coarse != 0, 1 / _COARSE, 1 / _FINE), FRACTION)
    [word] = pack(
        PHASOR, re=re.bits * scale, im=im.bits * scale, coarse=coarse, distorted=distorted
    )
    return word


def unpack_phasor(word: Expr) -> Phasor:
    """The phasor in a word, still to be kept."""
    # With a part at the top of a word, one product both shifts it down and scales it.
    low, high = PHASOR["im"].offset, PHASOR["re"].offset
    coarse = Packed(PHASOR, [word]).coarse
    scale = let(where(coarse, _COARSE / 2**high, _FINE / 2**high), FRACTION)
    parts = (word, word << high - low)
    return Phasor(*(((part & -(2**high)) * scale).reinterpreted(REAL) for part in parts))


def is_distorted(word: Expr) -> Condition:
    distorted: Condition = Packed(PHASOR, [word]).distorted
    return distorted
