import random

import pytest
from siphash24 import siphash24

from tieline_gateware.link.siphash import SipHash

from ..bench import clocks_until, pulse, simulate, take


@pytest.mark.parametrize("length", [0, 7, 8, 36, 50])
def test_tags_match_the_library(length):
    dut, rng = SipHash(length), random.Random(length)
    memory = bytearray()

    async def ram(ctx):
        while True:
            *_, address = await ctx.tick().sample(dut.address)
            ctx.set(dut.data, memory[address])

    async def bench(ctx):
        for content in (bytes(range(64)) + bytes(range(16)), rng.randbytes(80)):
            memory[:] = content
            await pulse(ctx, dut.start)
            assert await clocks_until(ctx, dut.tag.valid) + 1 == dut.latency
            tag = bytes([await take(ctx, dut.tag, stall=rng.randrange(3)) for _ in range(8)])
            assert tag == siphash24(content[:length], key=content[-16:]).digest()
            await ctx.tick().repeat(3)
            assert not ctx.get(dut.tag.valid)

    simulate(dut, bench, background=[ram])
