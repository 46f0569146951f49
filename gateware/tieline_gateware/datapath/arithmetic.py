"""What the adder and the multiplier do not do in one step."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from .control import If, repeat, routine
from .expressions import (
    FRACTION,
    REAL,
    Expr,
    Value,
    Variable,
    described,
    expr,
    let,
    maximum,
    minimum,
    where,
)
from .state import Field, Reading, State

RATIO_BITS = 25


def ratio(numerator: Value, denominator: Expr) -> Expr:
    """A quotient from 0 to ½, less than 2^-26 too low. Any larger one gives the highest result.

    The denominator's word must be positive, and below 2^30.
    """
    return _divide(expr(numerator).converted(denominator.fraction).bits, denominator.bits)


@routine
def _divide(numerator: Expr, denominator: Expr) -> Expr:
    """Scale the divisor to d, from ½ to 1. A straight line y is above 1/d by a share e, within
    ±1/17, and 1/d = y·(1 − e)(1 + e²)(1 + e⁴)… The remainder then settles the last bit.
    """
    dividend, divisor = let(maximum(numerator * 2, 0)), let(denominator)
    quotient = let(2**RATIO_BITS - 1)
    with If(dividend < divisor):
        for places in (16, 8, 4, 2, 1):
            with If(divisor < 2 ** (31 - places)):
                dividend.set(dividend << places)
                divisor.set(divisor << places)
        line = let(round(48 / 17 * 2**29) - divisor * (8 / 17), 0)  # y·2^29
        miss = let(
            ((line * divisor.reinterpreted(FRACTION)).converted(0) << 4).reinterpreted(FRACTION)
        )
        estimate = let(line * dividend.reinterpreted(FRACTION), 0)  # with 28 fraction bits
        estimate.set(estimate - estimate * miss)
        for _ in range(2):
            miss.set(miss.squared())
            estimate.set(estimate + estimate * miss)
        quotient.set(estimate / 2 ** (28 - RATIO_BITS))
        with If(quotient * divisor > dividend << RATIO_BITS):
            quotient.set(quotient - 1)
    return (quotient << 31 - RATIO_BITS).reinterpreted(FRACTION)


@routine
def mean(total: Expr, count: Expr) -> Expr:
    """total / count, for a count of one, two or three."""
    return where(count == 1, total, where(count == 2, total / 2, total / 3))


@routine
def root_bound(x: Expr) -> Expr:
    """At least √x, and at most 7 % more for x from 1/4096 to 1: the lowest of seven tangents."""
    rise, intercept, bound = let(x / 2, REAL), let(1 / 2, REAL), let(x + 1, REAL)
    with repeat(7):
        bound.set(minimum(rise + intercept, bound))
        rise.set(rise + rise)
        intercept.set(intercept / 2)
    return bound


def sine(turns: Expr) -> Expr:
    """The sine of an angle, within 2e-4."""
    folded = 2**30 - abs(turns.bits - 2**30)  # the same sine, within a quarter turn of zero
    x = let(folded.reinterpreted(FRACTION) * 4, REAL)
    square = let(x * x)
    # The odd polynomial of least greatest error among those that reach exactly 1.
    c1, c3 = 1.570243, 0.641711
    return let(((square * (1 - c1 + c3) - c3) * square + c1) * x)


@dataclass(frozen=True, eq=False)
class Phasor:
    """A complex value. Its parts are expressions, so use `kept` before using one twice."""

    re: Expr
    im: Expr

    def __add__(self, other: Phasor) -> Phasor:
        return Phasor(self.re + other.re, self.im + other.im)

    def __sub__(self, other: Phasor) -> Phasor:
        return Phasor(self.re - other.re, self.im - other.im)

    def __neg__(self) -> Phasor:
        return Phasor(-self.re, -self.im)

    def __mul__(self, other: Phasor | Value) -> Phasor:
        if isinstance(other, Phasor):
            return Phasor(
                self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re
            )
        return Phasor(self.re * other, self.im * other)

    def plus_j(self, other: Phasor) -> Phasor:
        """self + j·other"""
        return Phasor(self.re - other.im, self.im + other.re)

    def minus_j(self, other: Phasor) -> Phasor:
        """self − j·other"""
        return Phasor(self.re + other.im, self.im - other.re)

    def dot(self, other: Phasor) -> Expr:
        """Re(self·conj(other))"""
        return self.re * other.re + self.im * other.im

    def cross(self, other: Phasor) -> Expr:
        """Im(self·conj(other))"""
        return self.im * other.re - self.re * other.im

    def squared(self) -> Expr:
        """|self|²"""
        return self.re.squared() + self.im.squared()

    def kept(self) -> Phasor:
        """Compute it now."""
        return Phasor(let(self.re, REAL), let(self.im, REAL))


class PhasorField(Field):
    """A phasor in per unit, as a field of a `State`.

    The real part is stored first, so a rotation of the field itself must be `kept` before it is
    assigned.
    """

    words = 2

    def __get__(self, state: State, owner: type) -> Phasor:
        return Phasor(*self._parts(state))

    def __set__(self, state: State, value: Phasor) -> None:
        if not isinstance(value, Phasor):
            raise TypeError(f"`{self.name}` takes a Phasor, not {described(value)}")
        re, im = self._parts(state)
        re.set(value.re)
        im.set(value.im)

    def readings(self, name: str, address: int) -> Iterator[tuple[str, Reading]]:
        for word, part in enumerate(("re", "im")):
            yield f"{name}.{part}", Reading(address + word, 2**REAL, "pu")

    def _parts(self, state: State) -> list[Variable]:
        return [Variable(self.cell(state, part), REAL) for part in range(2)]
