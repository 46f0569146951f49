"""Running a component in Amaranth's simulator, and talking to its streams."""

from amaranth.sim import Simulator
from hypothesis import settings

#: For property tests that build a simulator for each example.
FEW_EXAMPLES = settings(max_examples=10, deadline=None, derandomize=True, database=None)
#: For those that only compute.
MANY_EXAMPLES = settings(FEW_EXAMPLES, max_examples=200)


def simulate(design, *benches, background=()):
    """Run until all `benches` have returned. Each is an `async def bench(ctx)`."""
    simulator = Simulator(design)
    simulator.add_clock(1e-6)
    for bench in background:
        simulator.add_testbench(bench, background=True)
    for bench in benches:
        simulator.add_testbench(bench)
    simulator.run()


async def clocks_until(ctx, signal, limit=10_000):
    """Wait for `signal` to be high, and say how many clocks that took."""
    for clocks in range(limit + 1):
        if ctx.get(signal):
            return clocks
        await ctx.tick()
    raise AssertionError(f"{signal!r} stayed low for {limit} clocks")


async def pulse(ctx, signal):
    ctx.set(signal, 1)
    await ctx.tick()
    ctx.set(signal, 0)


async def put(ctx, stream, payload):
    """Hand over a payload, and say how many clocks that took: 1 if it was taken at once."""
    ctx.set(stream.payload, payload)
    ctx.set(stream.valid, 1)
    waited = await clocks_until(ctx, stream.ready)
    await ctx.tick()
    ctx.set(stream.valid, 0)
    return waited + 1


async def take(ctx, stream, *, within=10_000, stall=0):
    """The next payload, which must hold still while it is left waiting for `stall` clocks.

    `within` counts from the clock before this call, as a `latency` does.
    """
    await clocks_until(ctx, stream.valid, within - 1)
    payload = ctx.get(stream.payload)
    for _ in range(stall):
        await ctx.tick()
        assert ctx.get(stream.valid)
        assert ctx.get(stream.payload) == payload
    await pulse(ctx, stream.ready)
    return payload
