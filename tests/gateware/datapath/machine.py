"""Running equations on the datapath's gateware."""

import itertools
import random
from collections import defaultdict

from tieline_gateware.datapath import Datapath, Input, Output, Program, let

from ..bench import simulate

WORD_MIN, WORD_MAX = -(2**31), 2**31 - 1
EDGES = [WORD_MIN, WORD_MIN + 1, -65536, -32768, -1, 0, 1, 32768, 65535, WORD_MAX]


def wrap(number, width=32):
    return (number + 2 ** (width - 1)) % 2**width - 2 ** (width - 1)


def saturate(number):
    return min(max(number, WORD_MIN), WORD_MAX)


def random_words(count, seed=0):
    """Words of every size, and the awkward ones."""
    rng = random.Random(seed)
    return [
        rng.choice(EDGES) if rng.random() < 0.2 else wrap(rng.getrandbits(32)) >> rng.randrange(32)
        for _ in range(count)
    ]


class Machine(Program):
    """A program with a stream of words in and another out."""

    def __enter__(self):
        super().__enter__()
        self._in, self._out = Input("source", wait=0), Output("sink", wait=0)
        return self

    def read(self, fraction=0):
        return let(self._in.reinterpreted(fraction))

    def write(self, *values):
        for value in values:
            self._out.write(value.bits)

    def run(self, words, **options):
        """The words written before the program asks for one more than it was given.

        `read_at` then holds the clock of each reading, that last one included.
        """
        self.datapath = dut = Datapath(self, budget=10_000, **options)
        source, sink = dut.ports.source, dut.ports.sink
        written, self.read_at = [], []

        async def bench(ctx):
            ctx.set(source.valid, 1)
            ctx.set(sink.ready, 1)
            for clock in range(10_000 * (len(words) + 1)):
                if ctx.get(source.ready):
                    self.read_at.append(clock)
                    if len(self.read_at) > len(words):
                        return
                    ctx.set(source.payload, words[len(self.read_at) - 1])
                if ctx.get(sink.valid):
                    written.append(wrap(ctx.get(sink.payload)))
                await ctx.tick()
            raise AssertionError("the program stopped reading")

        simulate(dut, bench, background=[ram_model(dut.ram)])
        return written

    def pass_clocks(self, words_a_pass):
        """How long each pass of the last run took."""
        return [b - a for a, b in itertools.pairwise(self.read_at[::words_a_pass])]


def ram_model(port):
    """A RAM that keeps only its promises: it powers up with rubbish, and a write reads rubbish."""

    async def bench(ctx):
        rng = random.Random(0)
        words = defaultdict(lambda: rng.getrandbits(32))
        async for *_, address, write, data in ctx.tick().sample(
            port.address, port.write, port.write_data
        ):
            if write:
                words[address] = data
            ctx.set(port.read_data, rng.getrandbits(32) if write else words[address])

    return bench


def evaluate(equations, fractions, cases):
    """The words of `equations(*arguments)`, a list of expressions, for each case of words."""
    with Machine() as machine:
        with machine.setup():
            pass
        with machine.each_pass():
            results = equations(*map(machine.read, fractions))
            machine.write(*results)
    written = machine.run([word for case in cases for word in case])
    assert len(written) == len(cases) * len(results)
    return [written[n : n + len(results)] for n in range(0, len(written), len(results))]
