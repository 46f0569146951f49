from hypothesis import example, given
from hypothesis import strategies as st

from tieline_gateware.link.framer import Framer
from tieline_gateware.wire.bits import IDLE_RUN, burst

from ..bench import FEW_EXAMPLES, simulate

FRAMES = st.lists(st.sampled_from([0, 0xFF, 0xFE, 0x7F, 0xE0, 0xA7]), min_size=1).map(bytes)
ENDS_IN_A_FULL_RUN = b"\xe0\xff"


@FEW_EXAMPLES
@given(FRAMES)
@example(ENDS_IN_A_FULL_RUN)
def test_bursts_are_sent_as_defined_and_as_close_as_they_may_be(frame):
    dut, expected = Framer(), burst(frame)

    async def bench(ctx):
        tx = dut.channel.tx
        ctx.set(dut.tx_strobe, 1)
        for _ in range(2):
            unsent, bits = list(frame), []
            for _ in expected:
                ctx.set(tx.valid, bool(unsent))
                ctx.set(tx.payload, unsent[0] if unsent else 0)
                *_, bit, ready = await ctx.tick().sample(dut.tx_bit, tx.ready)
                bits.append(bit)
                del unsent[:ready]
            assert bits == expected

    simulate(dut, bench)


@FEW_EXAMPLES
@given(FRAMES, st.lists(st.integers(0, 1)))
@example(ENDS_IN_A_FULL_RUN, [0, 1, 0])
def test_a_burst_is_found_after_any_noise(frame, noise):
    dut = Framer()

    async def bench(ctx):
        channel, received, starts = dut.channel, [], []
        ctx.set(dut.rx_strobe, 1)
        for bit in noise + [1] * IDLE_RUN:
            ctx.set(dut.rx_bit, bit)
            await ctx.tick()
        for place, bit in enumerate(burst(frame)):
            ctx.set(dut.rx_bit, bit)
            *_, start, idle = await ctx.tick().sample(channel.rx_start, channel.rx_idle)
            starts += [place] * start
            received += [ctx.get(channel.rx.payload)] * ctx.get(channel.rx.valid)
        assert bytes(received) in (frame, frame + b"\xff")
        assert starts[0] == 1 and idle

    simulate(dut, bench)
