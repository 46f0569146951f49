"""The datapath's product of two words, from four 16-bit multipliers and their own adders."""

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value, signed

from ..dsp.fixed import saturated
from .program import MULTIPLIES, Op


def product_or(
    m: Module, otherwise: Value, op: Value, starting: Value, a: Value, b: Value, early: bool
) -> Value:
    """The product that `op` asked for if the last clock was `starting` one, or else `otherwise`.

    The last sum is made in the first clock if `early`, which leaves the second time for more.
    """

    def held(value: Value) -> Value:
        register = Signal(len(value), reset_less=True)
        with m.If(op.matches(*MULTIPLIES.values())):
            m.d.sync += register.eq(value)
        return register

    # Rounding adds half of the last bit that is kept: 2^15 to `low`, or 2^14 to each cross term.
    low, high, cross = Signal(32), Signal(32), Signal(33)
    m.d.comb += [
        low.eq(a[:16] * b[:16] + Cat(Const(0, 15), op == Op.MULTIPLY_16)),
        high.eq(a[16:].as_signed() * b[16:].as_signed()),
        cross.eq(_cross_term(m, a, b, op) + _cross_term(m, b, a, op)),
    ]
    outer, inner = Cat(low, high), Value.cast(cross)
    if not early:
        outer, inner = held(outer), held(inner)
    product = Cat(outer[:16], outer[16:] + Cat(inner, inner[-1].replicate(15)))[:64]
    if early:
        product = held(product)

    to_0, to_16, to_32 = kinds = Signal(len(MULTIPLIES))
    m.d.sync += kinds.eq(Cat(starting & (op == kind) for kind in MULTIPLIES.values()))
    result = Signal(32)
    with m.If(to_16):
        m.d.comb += result.eq(saturated(product[16:].as_signed(), 32))
    with m.Elif(to_32):
        m.d.comb += result.eq(product[32:])
    with m.Else():
        m.d.comb += result.eq(Mux(to_0, product[:32], otherwise))
    return result


def _cross_term(m: Module, a: Value, b: Value, op: Value) -> Value:
    """a's signed high half times b's unsigned low half, as high·(low − 2^15) + high·2^15.

    Synthesis gives a multiplier two signed factors or none.
    """
    high, centred, term = Signal(signed(16)), Signal(signed(16)), Signal(signed(32))
    m.d.comb += [
        high.eq(a[16:]),
        centred.eq(Cat(b[:15], ~b[15])),
        term.eq(high * centred + Cat(Const(0, 14), op == Op.MULTIPLY_32, high).as_signed()),
    ]
    return term
