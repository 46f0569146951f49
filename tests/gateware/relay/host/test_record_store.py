from amaranth import Module
from amaranth.lib.wiring import connect
from amaranth.sim import Simulator

from tieline_gateware.datapath import Datapath, Output, Parts, Plain, Program, State, let
from tieline_gateware.peripherals import connect_archive
from tieline_gateware.relay.host.record_store import InArchive
from tieline_gateware.terminal import GenericRAM
from tieline_gateware.wire.protocol import DATA_WORDS
from tieline_gateware.wire.record import ARCHIVE_WORDS


class Reply(State):
    contents = Parts(Plain, DATA_WORDS)


def test_the_archives_logic_gives_back_what_the_program_wrote():
    words, start = [0x8765_4321 + 1000 * k for k in range(DATA_WORDS)], ARCHIVE_WORDS - DATA_WORDS
    with Program() as program:
        archive, reply, shown = InArchive(), Reply(), Output("shown", wait=0)
        with program.setup():
            archive.write(start + 3, words[3:])
            archive.write(start, words[:3])
        with program.each_pass():
            archive.reply_from(let(start), reply)
            for word in reply.all_words():
                shown.write(word)

    m = Module()
    m.submodules.datapath = datapath = Datapath(program, budget=100)
    m.submodules.ram = ram = GenericRAM()
    connect(m, datapath.ram, ram)
    connect_archive(m, datapath.ports)

    async def bench(ctx):
        port = datapath.ports.shown
        ctx.set(port.ready, 1)
        for word in words:
            assert await ctx.tick().sample(port.payload).until(port.valid) == (word,)

    sim = Simulator(m)
    sim.add_clock(1e-7)
    sim.add_testbench(bench)
    sim.run()
