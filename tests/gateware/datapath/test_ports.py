# amaranth: UnusedElaboratable=no

import random

from tieline_gateware.datapath import REAL, Datapath, Input, Output, Program, let

from ..bench import put, simulate, take
from .machine import ram_model, random_words, wrap


def test_wires_are_read_in_their_format_and_written_in_their_width():
    with Program() as program:
        gain, level = Input("gain", REAL), Output("level", width=8, fraction=2, init=5)
        with program.setup():
            pass
        with program.each_pass():
            level.write(gain + 64)
    dut = Datapath(program, budget=20)

    async def bench(ctx):
        assert ctx.get(dut.ports.level) == 5
        ctx.set(dut.ports.gain, round(2.25 * 2**REAL))
        await ctx.tick().repeat(40)
        assert ctx.get(dut.ports.level) == 9

    simulate(dut, bench, background=[ram_model(dut.ram)])


def streaming_datapath(wait):
    with Program() as program:
        source, sink = Input("source", wait=wait), Output("sink", wait=wait)
        with program.setup():
            pass
        with program.each_pass():
            first = let(source)
            square, second = let(first * first), let(source)
            sink.write(second)
            sink.write(first * second + square)
    return Datapath(program, budget=100)


def test_streams_stall_without_losing_or_repeating_a_word():
    dut, words, rng = streaming_datapath(wait=9), random_words(40), random.Random(0)

    async def source(ctx):
        for word in words:
            await ctx.tick().repeat(rng.choice([1, 20]))
            await put(ctx, dut.ports.source, word)

    async def sink(ctx):
        for first, second in zip(words[::2], words[1::2], strict=True):
            for expected in (second, first * (second + first)):
                word = await take(ctx, dut.ports.sink, stall=rng.choice([0, 5]))
                assert wrap(word) == wrap(expected)

    simulate(dut, source, sink, background=[ram_model(dut.ram)])


def test_the_budget_covers_the_slowest_streams_and_counts_work_done_meanwhile():
    wait, dut, begun_at = 9, streaming_datapath(wait=9), []
    source, sink = dut.ports.source, dut.ports.sink

    async def bench(ctx):
        since_transfer = offered = 0
        for clock in range(200):
            ctx.set(source.valid, since_transfer >= wait)
            ctx.set(sink.ready, offered >= wait)
            *_, wanted, offering = await ctx.tick().sample(source.ready, sink.valid)
            taken, given = wanted and since_transfer >= wait, offering and offered >= wait
            since_transfer = 0 if taken or given else since_transfer + 1
            offered = 0 if given else offered + offering
            begun_at.extend([clock] * taken)

    simulate(dut, bench, background=[ram_model(dut.ram)])
    longest, no_waits = begun_at[4] - begun_at[2], streaming_datapath(wait=0).schedule.pass_clocks
    assert dut.schedule.pass_clocks == longest < no_waits + 4 * wait
