import pytest

from tieline_gateware.safety.watchdog import FINISHED, SETTING_UP, Watchdog

from ..bench import clocks_until, pulse, simulate


async def kick(ctx, dut, word=FINISHED):
    ctx.set(dut.word, word)
    await pulse(ctx, dut.kick)


def from_running(then, clock_hz=100_000):
    dut = Watchdog(clock_hz)

    async def bench(ctx):
        ctx.set(dut.wants_trip, 5)
        ctx.set(dut.wants_armed, 1)
        assert (ctx.get(dut.trip), ctx.get(dut.armed), ctx.get(dut.healthy)) == (0, 0, 0)
        for _ in range(3):
            await pulse(ctx, dut.sampled)
            await ctx.tick().repeat(dut.timeout_clocks - 2)
            await kick(ctx, dut)
            assert (ctx.get(dut.trip), ctx.get(dut.armed), ctx.get(dut.healthy)) == (5, 1, 1)
        await then(ctx, dut)

    simulate(dut, bench)


def is_bitten(ctx, dut):
    pins = (dut.trip, dut.armed, dut.healthy, dut.restart, dut.bitten)
    return [ctx.get(pin) for pin in pins] == [0, 0, 0, 1, 1]


@pytest.mark.parametrize("clock_mhz", [12, 15, 20, 25, 30, 50])
def test_it_waits_longer_than_the_slowest_program_and_under_2_ms(clock_mhz):
    dut = Watchdog(clock_mhz * 10**6)
    assert 2 / 37 / 64 < dut.timeout_clocks / (clock_mhz * 1e6) < 2e-3
    simulate(dut)


def test_a_stall_is_a_bite_and_one_restart():
    async def stall(ctx, dut):
        assert await clocks_until(ctx, dut.restart) == dut.timeout_clocks + 1
        assert is_bitten(ctx, dut)
        await ctx.tick()
        assert not ctx.get(dut.restart) and ctx.get(dut.bitten)

    from_running(stall)


@pytest.mark.parametrize("steps", ["k", "ss", "sw"])
def test_a_kick_out_of_turn_or_with_the_wrong_word_is_a_bite(steps):
    async def run_wild(ctx, dut):
        for step in steps:
            await (
                pulse(ctx, dut.sampled) if step == "s" else kick(ctx, dut, FINISHED * (step == "k"))
            )
        assert is_bitten(ctx, dut)

    from_running(run_wild)


def test_a_broken_program_never_runs_again():
    async def break_it(ctx, dut):
        await pulse(ctx, dut.broken)
        await pulse(ctx, dut.sampled)
        await kick(ctx, dut)
        assert is_bitten(ctx, dut)

    from_running(break_it)


def test_a_set_up_is_no_bite_but_the_outputs_are_low():
    async def set_up(ctx, dut):
        await kick(ctx, dut, SETTING_UP)
        await ctx.tick().repeat(4 * dut.timeout_clocks)
        assert [ctx.get(pin) for pin in (dut.trip, dut.healthy, dut.bitten)] == [0, 0, 0]

    from_running(set_up)
