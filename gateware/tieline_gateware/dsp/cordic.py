"""The four-quadrant arctangent."""

import itertools
import math
from typing import Any

from amaranth.hdl import Array, Elaboratable, Module, Mux, Signal, Value, signed
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ..sleep import asleep_unless
from .fixed import complex_layout, wrapped

#: The error is at most MAX_ERROR_RAD for vectors longer than MIN_MAGNITUDE of full scale.
MAX_ERROR_RAD = 2e-5
MIN_MAGNITUDE = 0.01

# The error budget. Each share fixes one size below.
_RESIDUAL_RAD = 0.40 * MAX_ERROR_RAD
_FROZEN_X_RAD = 0.10 * MAX_ERROR_RAD
_TABLE_RAD = 0.25 * MAX_ERROR_RAD
_TRUNCATION_RAD = 0.25 * MAX_ERROR_RAD

#: n passes leave an angle of at most 2^(1 − n).
_PASSES = 1 + math.ceil(-math.log2(_RESIDUAL_RAD))

#: Once the angle is down to θ, x may stand still. That takes tan θ for θ, and costs under θ³/2.
X_PASSES = 1 + math.ceil(-math.log2(2 * _FROZEN_X_RAD) / 3)

_PASS_TURNS = [math.atan(2**-i) / math.tau for i in range(_PASSES)]


def _angle_table(bits: int) -> tuple[int, list[int], float]:
    """The angle of all passes clockwise, what reversing each adds, and the worst error in rad."""
    exact = [2 * turns * 2**bits for turns in _PASS_TURNS]
    table = [round(entry) for entry in exact]
    rounding = sum(abs(entry - round(entry)) for entry in exact) + sum(table) % 2
    return -sum(table) // 2, table, rounding / 2 * math.tau / 2**bits


_ANGLE_BITS = next(bits for bits in itertools.count(1) if _angle_table(bits)[2] <= _TABLE_RAD)


def angle_table() -> tuple[int, list[int]]:
    """The angle of all passes clockwise and what reversing each adds, as the output has them."""
    all_clockwise, table, _ = _angle_table(_ANGLE_BITS)
    return all_clockwise << 32 - _ANGLE_BITS, [entry << 32 - _ANGLE_BITS for entry in table]


def guard_bits(width: int) -> int:
    """Pass i > 0 cuts up to one bit from x, which turns the vector by 2^−i / its length."""
    shortest = MIN_MAGNITUDE * 2 ** (width - 1) * math.hypot(1, 1) * math.hypot(1, 1 / 2)
    return max(1, math.ceil(-math.log2(_TRUNCATION_RAD * shortest)))


def _add_or_subtract(a: Value, b: Value, subtract: Value) -> Value:
    """a ± b in the width of a, on one adder."""
    b = wrapped(b, len(a))
    return wrapped(a + Mux(subtract, ~b, b) + subtract, len(a))


class Atan2(wiring.Component):
    """The angle of a complex number, by CORDIC.

    o = atan2(im, re) / 2π, as a fraction of a turn that wraps: 2³¹ is half a turn. The error is
    at most 2e-5 rad for magnitudes above 1 % of full scale, the most negative inputs included, and
    grows in inverse proportion below that. Zero has no angle, and gives an arbitrary one.

    Pass i turns the vector towards the real axis by atan 2^−i. With Y = 2^i·y and σ its sign:

        x ← x + σ·Y / 4^i,    Y ← 2·(Y − σ·x),    angle ← angle + σ·atan 2^−i

    so only x needs a shifter, and only for the first few passes. Takes `latency` clocks whatever
    the `width`, and stalls its input until the result has been taken. No multiplier, no RAM.
    """

    def __init__(self, width: int = 24) -> None:
        self._width = width
        super().__init__(
            {
                "i": In(stream.Signature(complex_layout(width))),
                "o": Out(stream.Signature(signed(32))),
            }
        )

    @property
    def latency(self) -> int:
        """Clocks from the taking of an input to the offer of its angle."""
        return 1 + _PASSES

    def elaborate(self, platform: Any) -> Elaboratable:
        m = Module()
        vector = self.i.payload
        guard = guard_bits(self._width)
        all_clockwise, table, _ = _angle_table(_ANGLE_BITS)

        # The vector grows to 1.65·√2 of full scale, and |Y| ≤ 2x.
        x = Signal(self._width + guard + 1)
        y = Signal(signed(len(x) + 2))
        angle = Signal(signed(_ANGLE_BITS), init=all_clockwise)

        # Step 0 adds the input to the empty registers, turned by half a turn if it points left.
        # Step i + 1 is pass i.
        step = Signal(range(_PASSES + 1))
        loading = Signal(init=1)
        left, below = vector.re[-1], y[-1]
        m.d.comb += [self.i.ready.eq(loading), self.o.payload.eq(angle << 32 - _ANGLE_BITS)]

        x_terms = [vector.re.shift_left(guard)]
        x_terms += [y.shift_right(2 * i) for i in range(X_PASSES)]
        x_term = Array(x_terms)[step[: (len(x_terms) - 1).bit_length()]]
        y_term = Mux(loading, vector.im.shift_left(guard - 1), x)
        angle_term = Array([2 ** (_ANGLE_BITS - 1), *table])[step]
        turn_back = Mux(loading, left, ~below)

        with m.If(self.o.valid):
            with m.If(self.o.ready):
                m.d.sync += [r.eq(r.init) for r in (x, y, angle, step, loading, self.o.valid)]
        with m.Elif(self.i.valid | ~loading):
            m.d.sync += [loading.eq(0), step.eq(step + 1), self.o.valid.eq(step == _PASSES)]
            m.d.sync += y.eq(_add_or_subtract(y[:-1], y_term, turn_back) << 1)
            with m.If(step.matches(*range(len(x_terms)))):
                m.d.sync += x.eq(_add_or_subtract(x, Value.cast(x_term), Mux(loading, left, below)))
            with m.If(turn_back):
                m.d.sync += angle.eq(wrapped(angle + angle_term, _ANGLE_BITS))
        return asleep_unless(m, self.i.valid, ~loading)
