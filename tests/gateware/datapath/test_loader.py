import pytest
from amaranth.hdl import Module
from amaranth.lib import wiring

from tieline.verify.netlist.flash import ReadOnlyFlash
from tieline_gateware.datapath.loader import ProgramLoader, flash_image

from ..bench import clocks_until, simulate
from .machine import ram_model, random_words

WORDS = [word % 2**32 for word in random_words(9)]
ADDRESS = 0x20000


def run(bench, stored, address=ADDRESS):
    m = Module()
    m.submodules.loader = loader = ProgramLoader(WORDS, ADDRESS)
    m.submodules.flash = flash = ReadOnlyFlash(stored, address)
    wiring.connect(m, loader.flash, flash.pins)

    async def with_loader(ctx):
        await bench(ctx, loader)

    simulate(m, with_loader, background=[ram_model(loader.ram)])


def test_it_serves_the_words_and_holds_one_while_the_reader_stalls():
    async def bench(ctx, loader):
        await clocks_until(ctx, loader.ready)
        for place in (8, 0, 3, *range(9)):
            ctx.set(loader.steps.addr, place)
            ctx.set(loader.steps.en, 1)
            await ctx.tick()
            ctx.set(loader.steps.addr, 5)
            ctx.set(loader.steps.en, 0)
            await ctx.tick().repeat(2)
            assert ctx.get(loader.steps.data) == WORDS[place]

    run(bench, WORDS)


@pytest.mark.parametrize(
    ("stored", "address"),
    [([*WORDS[:-1], WORDS[-1] ^ 1], ADDRESS), (WORDS, 0)],
    ids=["bit", "blank"],
)
def test_another_program_is_never_run(stored, address):
    async def bench(ctx, loader):
        with pytest.raises(AssertionError, match="stayed low"):
            await clocks_until(ctx, loader.ready, limit=6000)

    run(bench, stored, address)


def test_the_image_is_in_the_order_of_the_wire():
    assert flash_image([0x01020304, 5]) == bytes([1, 2, 3, 4, 0, 0, 0, 5])
