"""One clock enable for the whole of an idle block."""

from amaranth.hdl import Cat, Elaboratable, EnableInserter, Module, Signal, Value


def asleep_unless(m: Module, *reasons: Value) -> Elaboratable:
    """`m`, with all its registers holding still in any clock when none of the `reasons` is true.

    The reasons cover every clock in which a register matters, so behaviour does not change. The
    gain is in simulation, which then skips the block's logic.
    """
    awake = Signal()
    m.d.comb += awake.eq(Cat(reasons).any())
    return EnableInserter(awake)(m)
