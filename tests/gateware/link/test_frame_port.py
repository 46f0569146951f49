import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tieline_gateware.link.frame_port import FramePort
from tieline_gateware.wire import frames

from ..bench import FEW_EXAMPLES, clocks_until, pulse, put, simulate, take

WORDS = st.integers(0, 2**32 - 1)


def encode(words):
    return frames.encode(sum(word << 32 * n for n, word in enumerate(words)))


def random_words(rng):
    return [rng.getrandbits(32) for _ in range(frames.FRAME_WORDS)]


class Rig:
    """A frame port whose time changes in every bit at every clock."""

    def __init__(self):
        self.dut, self.corrupt, self.received = FramePort(), 0, []

    def run(self, bench, *background):
        simulate(self.dut, bench, background=[self._keep_time, *background])

    async def _keep_time(self, ctx):
        rng = random.Random(0)
        while True:
            ctx.set(self.dut.now, rng.getrandbits(32))
            *_, corrupt = await ctx.tick().sample(self.dut.corrupt)
            self.corrupt += corrupt

    async def read(self, ctx):
        """Collect frames in `received`, for ever."""
        while True:
            await clocks_until(ctx, self.dut.rx.valid, 10**9)
            words = [await take(ctx, self.dut.rx, within=self.dut.latency) for _ in range(10)]
            self.received.append(words)

    async def feed(self, ctx, data, *, idle=False):
        """Play a carrier, and return the time of its `rx_start`."""
        channel, stamp = self.dut.channel, ctx.get(self.dut.now)
        await pulse(ctx, channel.rx_start)
        for byte in data:
            assert await put(ctx, channel.rx, byte) <= self.dut.BYTE_CLOCKS
        if idle:
            await pulse(ctx, channel.rx_idle)
        return stamp

    async def settle(self, ctx):
        await ctx.tick().repeat(12 * self.dut.latency)


@FEW_EXAMPLES
@given(st.lists(WORDS, min_size=16, max_size=16), st.integers(0, 3))
def test_frames_are_sent_as_encoded_and_stamped_when_start_is_taken(words, stall):
    rig = Rig()
    dut, wire = rig.dut, rig.dut.channel.tx

    async def bench(ctx):
        for given_words in (words[:8], words[8:]):
            assert ctx.get(dut.tx_idle)
            for word in given_words:
                await ctx.tick().repeat(1 + stall)
                assert not ctx.get(wire.valid)
                assert await put(ctx, dut.tx, word) <= dut.latency
                assert not ctx.get(dut.tx_idle)
            await clocks_until(ctx, wire.valid, dut.BYTE_CLOCKS)
            await ctx.tick().repeat(1 + stall)
            for byte in encode([*given_words, ctx.get(dut.now)]):
                assert not ctx.get(dut.tx_idle)
                is_start = ctx.get(wire.valid)
                within, wait = dut.BYTE_CLOCKS, 0 if is_start else stall
                assert await take(ctx, wire, within=within, stall=wait) == byte
        assert not ctx.get(wire.valid)

    rig.run(bench)


@FEW_EXAMPLES
@given(st.lists(WORDS | st.just(0xA7A7A7A7), min_size=18, max_size=18), st.booleans())
def test_frames_are_received_with_their_stamps(words, idle):
    rig = Rig()

    async def bench(ctx):
        expected = []
        for sent in (words[:9], words[9:]):
            expected.append([*sent, await rig.feed(ctx, encode(sent), idle=idle)])
        await rig.settle(ctx)
        assert (rig.received, rig.corrupt) == (expected, 0)

    rig.run(bench, rig.read)


def test_the_next_frames_start_may_come_during_this_one():
    rig, words = Rig(), random_words(random.Random(1))

    async def bench(ctx):
        first = await rig.feed(ctx, encode(words)[:1])
        second = await rig.feed(ctx, encode(words)[1:] + encode(words))
        await rig.settle(ctx)
        assert rig.received == [[*words, first], [*words, second]]

    rig.run(bench, rig.read)


def test_a_full_queue_drops_whole_frames():
    rig, rng = Rig(), random.Random(2)
    dut = rig.dut

    async def bench(ctx):
        for count in (dut.QUEUE_FRAMES + 2, 2):
            sent = [random_words(rng) for _ in range(count)]
            stamped = [[*words, await rig.feed(ctx, encode(words))] for words in sent]
            for expected in stamped[: dut.QUEUE_FRAMES]:
                assert [await take(ctx, dut.rx, stall=2) for _ in range(10)] == expected
            await rig.settle(ctx)
            assert not ctx.get(dut.rx.valid)
        assert rig.corrupt == 0

    rig.run(bench)


def test_latency():
    rig = Rig()

    async def bench(ctx):
        await rig.feed(ctx, encode([0] * 9))
        await take(ctx, rig.dut.rx)
        assert 1 + await clocks_until(ctx, rig.dut.rx.valid) == rig.dut.latency

    rig.run(bench)


@pytest.mark.parametrize("damage", ["flip", "cut"])
def test_damage_at_any_byte_is_counted_and_not_delivered(damage):
    rig, rng = Rig(), random.Random(3)
    places = range(1, frames.FRAME_BYTES)

    async def bench(ctx):
        for place in places:
            frame = bytearray(encode(random_words(rng)))
            if damage == "flip":
                frame[place] ^= 1 << place % 8
            else:
                del frame[place:]
            await rig.feed(ctx, frame, idle=True)
        await rig.settle(ctx)
        assert (rig.received, rig.corrupt) == ([], len(places))

    rig.run(bench, rig.read)


def test_no_byte_stream_wedges_the_receiver():
    rig, rng = Rig(), random.Random(4)

    async def bench(ctx):
        expected = []
        for _ in range(25):
            noise = [
                rng.choice([frames.START, rng.getrandbits(8)]) for _ in range(rng.randrange(90))
            ]
            await rig.feed(ctx, noise, idle=True)
            words = random_words(rng)
            expected.append([*words, await rig.feed(ctx, encode(words))])
        await rig.settle(ctx)
        assert rig.received == expected

    rig.run(bench, rig.read)
