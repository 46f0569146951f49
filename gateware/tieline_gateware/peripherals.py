"""The logic behind the program's ports for the DFT, the angles, the flash, pins and frames."""

from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer

from .block_ram import BlockRAM
from .dsp.cordic import Atan2
from .dsp.deviation import DeviationMultiplier
from .dsp.dft import DFT
from .dsp.fixed import wrapped
from .link.authenticator import Authenticator
from .link.frame_port import FramePort
from .link.spi import SPI
from .pins import EDGE, EDGE_LATENCY
from .relay.measure.angle import DIRECTION_BITS
from .relay.peers.authentication import SEAL
from .relay.state.mailbox import CORRUPT_COUNT_BITS
from .wire.record import ARCHIVE_WORDS

CORDIC_BITS = 24


def connect_dft(m: Module, ports: Any, dft: DFT) -> None:
    result = dft.results.payload
    m.d.comb += [
        # The port has the number of the sample that is being converted.
        dft.index.eq(ports.sample_number - 1),
        dft.samples.payload.eq(ports.dft_sample.payload),
        dft.samples.valid.eq(ports.dft_sample.valid),
        ports.dft_sample.ready.eq(dft.samples.ready),
        dft.start.eq(ports.dft_start.valid),
        ports.dft_start.ready.eq(1),
        ports.dft_re.payload.eq(result.re),
        ports.dft_re.valid.eq(dft.results.valid),
        ports.dft_im.eq(result.im),
        ports.dft_mean.eq(result.mean),
        ports.dft_mean_square.payload.eq(result.mean_square),
        ports.dft_mean_square.valid.eq(1),
        dft.results.ready.eq(ports.dft_mean_square.ready),
    ]


def connect_angles(m: Module, ports: Any, multiplier: DeviationMultiplier, cordic: Atan2) -> None:
    product, spare = multiplier.o.payload, 2 * DIRECTION_BITS - CORDIC_BITS
    m.d.comb += [
        multiplier.i.payload.eq(Cat(ports.angle_new.payload, ports.angle_old)),
        multiplier.i.valid.eq(ports.angle_new.valid),
        ports.angle_new.ready.eq(multiplier.i.ready),
        cordic.i.payload.re.eq(wrapped(product.re >> spare, CORDIC_BITS)),
        cordic.i.payload.im.eq(wrapped(product.im >> spare, CORDIC_BITS)),
        cordic.i.valid.eq(multiplier.o.valid),
        multiplier.o.ready.eq(cordic.i.ready),
    ]
    wiring.connect(m, cordic.o, ports.angle_turns)


def connect_flash(m: Module, ports: Any, spi: SPI) -> None:
    wiring.connect(m, ports.flash_tx, spi.tx)
    m.d.comb += [
        Cat(spi.select, spi.short).eq(ports.flash_mode),
        ports.flash_received.eq(spi.received),
    ]


def connect_archive(m: Module, ports: Any) -> None:
    """The memory of the short fault records. Its address moves on with each word."""
    m.submodules.archive = archive = BlockRAM(32, ARCHIVE_WORDS)
    given, write, read = ports.archive_address, ports.archive_write, ports.archive_read
    address, coming = Signal.like(archive.write_address), archive.read_address
    m.d.sync += address.eq(coming)
    m.d.comb += [
        coming.eq(Mux(given.valid, given.payload, address + (write.valid | read.ready))),
        archive.write_address.eq(address),
        archive.write_data.eq(write.payload),
        archive.write.eq(write.valid),
        read.payload.eq(archive.read_data),
        Cat(given.ready, write.ready, read.valid).eq(-1),
    ]


def connect_inputs(m: Module, ports: Any, contacts: Value, time_input: Value, now: Value) -> None:
    pins = Cat(contacts, time_input)
    levels, last, edge = Signal(len(pins)), Signal(), Signal(EDGE)
    m.submodules.inputs = FFSynchronizer(pins, levels, stages=EDGE_LATENCY)
    m.d.sync += last.eq(levels[-1])
    with m.If(~edge.is_new | ports.edge.ready):
        m.d.sync += edge.is_new.eq(levels[-1] != last)
        with m.If(levels[-1] != last):
            m.d.sync += [edge.rose.eq(levels[-1]), edge.at.eq(now[-len(edge.at) :])]
    m.d.comb += [ports.levels.eq(levels), ports.edge.payload.eq(edge), ports.edge.valid.eq(1)]


def _counted(m: Module, pulse: Value) -> Signal:
    count = Signal(CORRUPT_COUNT_BITS)
    with m.If(pulse):
        m.d.sync += count.eq(count + 1)
    return count


def connect_seal(m: Module, ports: Any, name: str, authenticator: Authenticator) -> None:
    seal = SEAL(getattr(ports, f"{name}_seal"))
    wiring.connect(m, getattr(ports, f"{name}_key"), authenticator.load)
    m.d.comb += [
        authenticator.keyed.eq(~seal.plain),
        authenticator.restart.eq(seal.restart),
        authenticator.own_id.eq(seal.own_id),
        authenticator.peer_id.eq(seal.peer_id),
        authenticator.route.eq(seal.route),
        getattr(ports, f"{name}_live").eq(authenticator.live),
        getattr(ports, f"{name}_rejected_count").eq(_counted(m, authenticator.rejected)),
    ]


def connect_mailbox(m: Module, ports: Any, name: str, port: FramePort, noise: Value) -> None:
    def member(suffix: str) -> Any:
        return getattr(ports, f"{name}_{suffix}")

    wiring.connect(m, port.rx, member("rx"))
    wiring.connect(m, port.tx, member("tx"))
    m.d.comb += [
        member("has_frame").eq(port.rx.valid),
        member("is_idle").eq(port.tx_idle),
        member("corrupt_count").eq(_counted(m, noise)),
    ]
