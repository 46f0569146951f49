"""Fixed-point expressions.

A value is a signed 32-bit word with some number of fraction bits, its format. Python numbers take
the format of their surroundings, and formats convert by themselves. There are three narrowings:

- sums, differences and `<<` wrap, as time stamps and angles need. So does a product that drops
  no fraction bits;
- other products and conversions round to nearest, and saturate. But one that scales a word up by
  2^15 or more wraps, as whole turns do when they become an angle;
- `>>` and `wrapped` drop bits.

A comparison tests the sign of the wrapped difference.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import reduce
from numbers import Real
from typing import NoReturn, TypeAlias

from .program import MULTIPLIES, Accumulator, Cell, Constant, Label, Op, current

FINE = 8  # times that need a fraction of a tick
REAL = 16  # per-unit values and gains
FRACTION = 32  # from −½ to ½: angles in turns, and small ratios

Value: TypeAlias = "Expr | float"


class Expr:
    """Something that the datapath can compute."""

    #: The format that it has when nothing asks for another.
    fraction = 0
    #: Whether it can come in another format at no cost.
    flexible = False

    def compute(self) -> None:
        """Emit the steps that leave the value in the accumulator, in its own format."""
        raise NotImplementedError

    def load(self, fraction: int) -> None:
        """The same, in the given format."""
        self.compute()
        _scale(2.0 ** (fraction - self.fraction))

    def operand(self, fraction: int) -> Cell | Constant | None:
        """Where the value already stands in the given format, if anywhere."""
        return None

    def reinterpreted(self, fraction: int) -> Expr:
        """The same bits, read in another format."""
        return _Reinterpreted(self, fraction)

    def converted(self, fraction: int) -> Expr:
        """The same value, in another format."""
        return _Converted(self, fraction)

    @property
    def bits(self) -> Expr:
        return self.reinterpreted(0)

    def wrapped(self, width: int) -> Expr:
        """The low `width` bits, as a signed integer."""
        return ((self << 32 - width) / (1 << 32 - width)).converted(0)

    def squared(self) -> Expr:
        return self * self

    def __add__(self, other: Value) -> Expr:
        return _Binary(Op.ADD, self, other)

    def __radd__(self, other: Value) -> Expr:
        return self + other

    def __sub__(self, other: Value) -> Expr:
        return _Binary(Op.SUBTRACT, self, other)

    def __rsub__(self, other: Value) -> Expr:
        return _Binary(Op.SUBTRACT_FROM, self, other)

    def __neg__(self) -> Expr:
        return 0 - self

    def __abs__(self) -> Expr:
        return _Binary(Op.ABSOLUTE, self, 0)

    def __mul__(self, other: Value) -> Expr:
        if isinstance(other, Expr):
            return _Product(self, other)
        return _Scaled(self, Number(other).value)

    def __rmul__(self, other: float) -> Expr:
        return self * other

    def __truediv__(self, divisor: float) -> Expr:
        return self * (1 / divisor)

    def __rtruediv__(self, numerator: float) -> NoReturn:
        raise TypeError("the datapath has no divider: use `ratio`, or multiply the other side")

    def __pow__(self, power: float) -> NoReturn:
        raise TypeError("the datapath has no `**`: use `squared`, or `root_bound`")

    def __floordiv__(self, divisor: float) -> NoReturn:
        raise TypeError("the datapath has no `//` or `%`: for a power of two, use `>>` or `&`")

    __mod__ = __floordiv__

    def __and__(self, other: Value) -> Expr:
        return _Binary(Op.AND, self, other)

    def __or__(self, other: Value) -> Expr:
        return _Binary(Op.OR, self, other)

    def __rand__(self, other: object) -> NoReturn:
        raise TypeError("write `&` and `|` with brackets around each comparison, and a mask last")

    __ror__ = __rand__

    def __lshift__(self, places: int) -> Expr:
        return self.bits * Number(1 << places) if int(places) else self.bits

    def __rshift__(self, places: int) -> Expr:
        unit = 1 << int(places)
        return ((self.bits & -unit) / unit).converted(0) if places else self.bits

    def __lt__(self, other: Value) -> Condition:
        return _Test(self - other, Op.SKIP_IF_NEGATIVE, Op.SKIP_IF_NONNEGATIVE)

    def __gt__(self, other: Value) -> Condition:
        return self.__rsub__(other) < 0

    def __ge__(self, other: Value) -> Condition:
        return ~(self < other)

    def __le__(self, other: Value) -> Condition:
        return ~(self > other)

    def __eq__(self, other: Value) -> Condition:  # type: ignore[override]
        return _Test(self - other, Op.SKIP_IF_ZERO, Op.SKIP_IF_NONZERO)

    def __ne__(self, other: Value) -> Condition:  # type: ignore[override]
        return ~(self == other)

    def __bool__(self) -> bool:
        raise TypeError(
            "this is known only at run time: use If, where, &, | and ~, with brackets around each "
            "comparison, or minimum and maximum"
        )

    def __index__(self) -> NoReturn:
        raise TypeError("this is known only at run time, and here Python needs a number")


class Condition(Expr):
    """True or false: 1 or 0 as a value. Combine conditions with `&`, `|` and `~`."""

    def skip(self, to: Label, when: bool) -> None:
        """Emit the steps that go to a label when the condition is `when`."""
        self.compute()
        current().emit(Op.SKIP_IF_NONZERO if when else Op.SKIP_IF_ZERO, to)

    def compute(self) -> None:
        where(self, 1, 0).compute()

    def __and__(self, other: Condition) -> Condition:  # type: ignore[override]
        return _Both(self, as_condition(other))

    def __or__(self, other: Condition) -> Condition:  # type: ignore[override]
        return ~(~self & ~as_condition(other))

    def __invert__(self) -> Condition:
        return _Not(self)


class Number(Expr):
    """A Python number, in whatever format is asked for."""

    flexible = True

    def __init__(self, value: float) -> None:
        if not isinstance(value, Real):
            raise TypeError(f"a number or an expression is needed here, not {described(value)}")
        self.value: float = value

    def operand(self, fraction: int) -> Constant:
        word = round(self.value * 2**fraction)
        if not -(2**31) <= word < 2 ** (31 if fraction else 32) or (self.value and not word):
            raise OverflowError(f"{self.value} cannot be held with {fraction} fraction bits")
        return Constant(word % 2**32)

    def compute(self) -> None:
        self.load(0)

    def load(self, fraction: int) -> None:
        current().emit(Op.LOAD, self.operand(fraction))


class Variable(Expr):
    """A word of RAM."""

    def __init__(self, cell: Cell, fraction: int = 0) -> None:
        self.cell = cell
        self.fraction = fraction

    def operand(self, fraction: int) -> Cell | None:
        return self.cell if fraction == self.fraction else None

    def compute(self) -> None:
        current().emit(Op.LOAD, self.cell)

    def set(self, value: Value) -> None:
        expr(value).load(self.fraction)
        current().emit(Op.STORE, self.cell)


class Boolean(Variable, Condition):
    """A word of RAM that holds 1 or 0."""


def expr(value: Value) -> Expr:
    return value if isinstance(value, Expr) else Number(value)


def described(value: object) -> str:
    return "None" if value is None else f"a value of type {type(value).__name__}"


def as_condition(value: object) -> Condition:
    if isinstance(value, Condition):
        return value
    if isinstance(value, Expr):
        raise TypeError("this is a number, and a condition is needed: compare it, as with `!= 0`")
    if isinstance(value, bool):
        raise TypeError("this is known before the program runs: use Python's own `if`")
    raise TypeError(f"a condition is needed here, not {described(value)}")


def let(value: Value, fraction: int | None = None) -> Variable:
    """Compute a value now, and keep it."""
    value = expr(value)
    variable = Variable(current().temporary(), value.fraction if fraction is None else fraction)
    variable.set(value)
    return variable


def minimum(first: Expr, *others: Value) -> Expr:
    return reduce(lambda a, b: _Binary(Op.MINIMUM, a, b), others, first)


def maximum(first: Expr, *others: Value) -> Expr:
    return reduce(lambda a, b: _Binary(Op.MAXIMUM, a, b), others, first)


def clamp(value: Expr, low: Value, high: Value) -> Expr:
    return minimum(maximum(value, low), high)


def total(terms: Iterable[Expr]) -> Expr:
    return reduce(Expr.__add__, terms)


def where(condition: Condition, if_true: Value, if_false: Value) -> Expr:
    return _Choice(as_condition(condition), expr(if_true), expr(if_false))


def _scale(factor: float) -> None:
    """Multiply the accumulator by a number, as precisely as a constant allows."""
    if factor != 1:
        shift = 32 if abs(factor) < 0.5 else 16 if abs(factor) < 2**15 else 0
        current().emit(MULTIPLIES[shift], Number(factor).operand(shift))


def _combine(op: Op, left: Expr, left_fraction: int, right: Expr, right_fraction: int) -> None:
    program = current()
    if right is left:
        left.load(left_fraction)
        program.emit(op, Accumulator())
        return
    if (operand := right.operand(right_fraction)) is not None:
        left.load(left_fraction)
        if operand != Constant(0) or op not in (Op.ADD, Op.SUBTRACT, Op.OR):
            program.emit(op, operand)
        return
    mirrored = {Op.SUBTRACT: Op.SUBTRACT_FROM, Op.SUBTRACT_FROM: Op.SUBTRACT}.get(op, op)
    if (operand := left.operand(left_fraction)) is not None:
        right.load(right_fraction)
        program.emit(mirrored, operand)
        return
    left.load(left_fraction)
    program.emit(Op.STORE, cell := program.temporary())
    right.load(right_fraction)
    program.emit(mirrored, cell)


class _Pair(Expr):
    """Two values brought to one format: the finer of those that are fixed."""

    def __init__(self, left: Expr, right: Value) -> None:
        self.left, self.right = expr(left), expr(right)
        fixed = [part for part in (self.left, self.right) if not part.flexible]
        self.flexible = not fixed
        self.fraction = max(part.fraction for part in fixed or (self.left, self.right))
        if self.fraction == 0 and (self.left.fraction or self.right.fraction):
            raise TypeError("a fraction would be lost beside an integer: use `converted`")

    def compute_in(self, fraction: int) -> None:
        raise NotImplementedError

    def compute(self) -> None:
        self.compute_in(self.fraction)

    def load(self, fraction: int) -> None:
        if self.flexible:
            self.compute_in(fraction)
        else:
            super().load(fraction)


class _Binary(_Pair):
    def __init__(self, op: Op, left: Expr, right: Value) -> None:
        super().__init__(left, right)
        self.op = op
        self.flexible &= op not in (Op.AND, Op.OR)

    def compute_in(self, fraction: int) -> None:
        _combine(self.op, self.left, fraction, self.right, fraction)


class _Choice(_Pair):
    def __init__(self, condition: Condition, if_true: Expr, if_false: Expr) -> None:
        super().__init__(if_true, if_false)
        self.condition = condition

    def compute_in(self, fraction: int) -> None:
        program, otherwise, end = current(), Label(), Label()
        self.condition.skip(otherwise, when=False)
        self.left.load(fraction)
        program.emit(Op.SKIP, end)
        program.code.append(otherwise)
        self.right.load(fraction)
        program.code.append(end)


class _Product(Expr):
    """Has the format of its coarser factor, unless the multiplier can give the one asked for."""

    def __init__(self, left: Expr, right: Expr) -> None:
        self.left, self.right = left, right
        self.fraction, finer = sorted((left.fraction, right.fraction))
        self.flexible = finer > 0
        if finer not in MULTIPLIES:
            raise TypeError("the finer factor of a product needs 0, 16 or 32 fraction bits")

    def compute(self) -> None:
        self.load(self.fraction)

    def load(self, fraction: int) -> None:
        left, right = self.left, self.right
        shift = left.fraction + right.fraction - fraction
        if shift in MULTIPLIES:
            _combine(MULTIPLIES[shift], left, left.fraction, right, right.fraction)
        else:
            super().load(fraction)


class _Scaled(Expr):
    flexible = True

    def __init__(self, value: Expr, factor: float) -> None:
        self.value, self.factor = value, factor
        self.fraction = value.fraction

    def compute(self) -> None:
        self.load(self.fraction)

    def load(self, fraction: int) -> None:
        self.value.compute()
        _scale(self.factor * 2.0 ** (fraction - self.fraction))


class _Reinterpreted(Expr):
    def __init__(self, value: Expr, fraction: int) -> None:
        self.value, self.fraction = value, fraction

    def operand(self, fraction: int) -> Cell | Constant | None:
        return self.value.operand(self.value.fraction) if fraction == self.fraction else None

    def compute(self) -> None:
        self.value.compute()


class _Converted(Expr):
    def __init__(self, value: Expr, fraction: int) -> None:
        self.value, self.fraction = value, fraction

    def operand(self, fraction: int) -> Cell | Constant | None:
        return self.value.operand(fraction) if fraction == self.fraction else None

    def compute(self) -> None:
        self.value.load(self.fraction)


class _Test(Condition):
    def __init__(self, value: Expr, if_true: Op, if_false: Op) -> None:
        self.value, self.if_true, self.if_false = value, if_true, if_false

    def skip(self, to: Label, when: bool) -> None:
        self.value.compute()
        current().emit(self.if_true if when else self.if_false, to)


class _Not(Condition):
    def __init__(self, condition: Condition) -> None:
        self.condition = condition

    def skip(self, to: Label, when: bool) -> None:
        self.condition.skip(to, not when)


class _Both(Condition):
    def __init__(self, first: Condition, second: Condition) -> None:
        self.first, self.second = first, second

    def skip(self, to: Label, when: bool) -> None:
        past = Label()
        self.first.skip(past if when else to, when=False)
        self.second.skip(to, when)
        current().code.append(past)


class _Always(Condition):
    def skip(self, to: Label, when: bool) -> None:
        if when:
            current().emit(Op.SKIP, to)


ALWAYS: Condition = _Always()
