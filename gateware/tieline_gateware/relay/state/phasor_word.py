"""A phasor in one word, as frames carry it and as the rings keep it."""

from ...datapath import (
    FRACTION,
    REAL,
    Condition,
    Expr,
    If,
    Packed,
    Phasor,
    let,
    maximum,
    pack,
    routine,
    where,
)
from ...wire.frames import COARSE_PU, DOUBT_BITS, DOUBT_STEP, FINE_PU, LEAST_DOUBT_PU, PHASOR

#: Each part of a phasor must be within this, which leaves room for the compensation.
LARGEST_PU = 60

_FINE_LIMIT_PU = FINE_PU * (2 ** (PHASOR["re"].width - 1) - 1)
_FINE, _COARSE = (round(step_pu * 2**REAL) for step_pu in (FINE_PU, COARSE_PU))
#: A coarse part is rounded to so many steps, and the doubt takes the bits below.
_DOUBT_ROOM = 2 ** (len(DOUBT_BITS) // 2)
_DOUBT_MASK = sum(1 << bit for bit in DOUBT_BITS)
#: The code of a doubt is a logarithm, so each of its bits is a factor of its square.
_DOUBT_FACTORS = [(1 << bit, DOUBT_STEP ** (2 << k)) for k, bit in enumerate(DOUBT_BITS)][::-1]
_CODE_0 = (LEAST_DOUBT_PU / DOUBT_STEP) ** 2


def pack_phasor(phasor: Phasor, distorted: Expr, doubt: Expr) -> Expr:
    """`doubt` is a result of `pack_doubt` or `doubt_in`."""
    return _pack(phasor.re.converted(REAL), phasor.im.converted(REAL), distorted, doubt)


@routine
def _pack(re: Expr, im: Expr, distorted: Expr, doubt: Expr) -> Expr:
    coarse, step, scale = let(0), let(1), let(1 / _FINE, FRACTION)
    with If((maximum(abs(re), abs(im)) > _FINE_LIMIT_PU) | (doubt != 0)):
        coarse.set(1)
        step.set(_DOUBT_ROOM)
        scale.set(1 / _COARSE / _DOUBT_ROOM)
    re, im = (let(part.bits * scale, 0) * step for part in (re, im))
    [word] = pack(PHASOR, re=re, im=im, coarse=coarse, distorted=distorted)
    return word | doubt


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


def pack_doubt(squared: Expr) -> Expr:
    """The bits of the nearest doubt that a word can carry, from its square."""
    rest, bits = let(squared, REAL), let(0)
    for bit, factor in _DOUBT_FACTORS:
        with If(rest > factor * _CODE_0 / DOUBT_STEP):
            rest.set(rest / factor)
            bits.set(bits | bit)
    return bits


def doubt_in(word: Expr) -> Expr:
    """The bits of a word's doubt. The larger doubt has the larger bits."""
    return where(Packed(PHASOR, [word]).coarse, word & _DOUBT_MASK, 0)


def unpack_doubt(bits: Expr) -> Expr:
    """Its square, in pu²."""
    squared = let(where(bits != 0, _CODE_0, 0), REAL)
    for bit, factor in _DOUBT_FACTORS:
        with If(bits & bit != 0):
            squared.set(squared * factor)
    return squared
