"""Frames as words on one side, and as checked and stamped bytes on the other."""

from typing import Any

from amaranth.hdl import Cat, Elaboratable, Module, ResetInserter, Signal, Value
from amaranth.lib import crc, stream, wiring
from amaranth.lib.wiring import In, Out

from ..block_ram import BlockRAM
from ..sleep import asleep_unless
from ..wire.channel import ByteChannel
from ..wire.frames import BODY_BYTES, START

WORD_BYTES = 4

#: Where a frame's parts begin, in bytes after START.
_SENT_AT = BODY_BYTES - WORD_BYTES
_CRC = BODY_BYTES
_END = _CRC + WORD_BYTES

_SLOT_BYTES = 64
_SLOTS = 8

#: CRC-32 a bit at a time, in a third of the logic that a byte at a time takes. Bits go in and come
#: out in the order of the wire, which does the reflecting: the highest bit of `crc` is sent first.
_SERIAL_CRC = crc.Algorithm(
    crc_width=32,
    polynomial=crc.catalog.CRC32_ETHERNET.polynomial,
    initial_crc=crc.catalog.CRC32_ETHERNET.initial_crc,
    xor_output=crc.catalog.CRC32_ETHERNET.xor_output,
    reflect_input=False,
    reflect_output=False,
)(data_width=1)


def _serial_crc(m: Module) -> tuple[crc.Processor, Signal]:
    """A processor, and a reset for it, which is smaller than its own `start`."""
    processor, restart = _SERIAL_CRC.create(), Signal()
    m.submodules.crc = ResetInserter(restart)(processor)
    return processor, restart


def _in_word(offset: Value, first_byte: int) -> Value:
    return offset[2:] == first_byte // WORD_BYTES


class FramePort(wiring.Component):
    """Sends and receives the frames of `frames.encode`, and stamps them both ways.

    Give `tx` the first eight words of a frame while `tx_idle` is high. The ninth, `sent_at`, is
    `now` at the clock when the channel takes START. `tx_idle` returns when it has taken the last
    byte.

    `rx` gives ten words for each frame whose CRC passed, and nothing for any other: the frame's
    nine, then `now` at the last `rx_start` before its START. `QUEUE_FRAMES` frames can wait, and
    further ones are dropped whole. `corrupt` pulses for a bad CRC, and when `rx_idle` cuts a frame
    short. `abandon` forgets the frames that wait, and one that `tx` has been given in part.

    A word takes at most `latency` clocks, and a byte `BYTE_CLOCKS`. Costs two block RAMs.
    """

    QUEUE_FRAMES = _SLOTS - 1
    BYTE_CLOCKS = 10

    def __init__(self) -> None:
        super().__init__(
            {
                "channel": Out(ByteChannel()),
                "now": In(32),
                "tx": In(stream.Signature(32)),
                "tx_idle": Out(1),
                "rx": Out(stream.Signature(32)),
                "corrupt": Out(1),
                "abandon": In(1),
            }
        )

    @property
    def latency(self) -> int:
        """The most clocks from one word of a frame to the next, on `tx` or `rx`."""
        return WORD_BYTES + 1

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.transmitter = self._transmitter()
        m.submodules.queue = queue = BlockRAM(8, _SLOTS * _SLOT_BYTES)
        write_slot, read_slot = Signal(range(_SLOTS)), Signal(range(_SLOTS))
        m.submodules.receiver = self._receiver(queue, write_slot, read_slot)
        m.submodules.reader = self._reader(queue, write_slot, read_slot)
        return m

    def _transmitter(self) -> Elaboratable:
        """Words from `tx` into a buffer, and from there to the channel."""
        m = Module()
        wire = self.channel.tx
        check, restart_check = _serial_crc(m)
        m.submodules.buffer = buffer = BlockRAM(8, _SENT_AT)

        offset, bit = Signal(range(_END + 1)), Signal(3)
        sent_at = Signal.like(self.now, reset_less=True)
        m.d.comb += [
            buffer.write_address.eq(offset),
            buffer.write_data.eq(self.tx.payload.word_select(offset[:2], 8)),
            buffer.read_address.eq(offset),
        ]

        with m.FSM() as fsm:
            with m.State("FILL"):
                m.d.comb += [
                    self.tx_idle.eq(offset == 0),
                    buffer.write.eq(self.tx.valid),
                    self.tx.ready.eq(offset[:2] == WORD_BYTES - 1),
                ]
                m.d.sync += wire.payload.eq(START)
                with m.If(self.tx.valid):
                    m.d.sync += offset.eq(offset + 1)
                    with m.If(offset == _SENT_AT - 1):
                        m.d.sync += offset.eq(0)
                        m.next = "START"
                with m.If(self.abandon):
                    m.d.sync += offset.eq(0)
                    m.next = "FILL"

            with m.State("START"):
                m.d.comb += [wire.valid.eq(1), restart_check.eq(1)]
                m.d.sync += sent_at.eq(self.now)
                with m.If(wire.ready):
                    m.next = "SHIFT"

            with m.State("SHIFT"):
                next_bit = Signal()
                m.d.comb += [check.valid.eq(1), check.data.eq(next_bit)]
                with m.If(_in_word(offset, _SENT_AT)):
                    m.d.comb += next_bit.eq(sent_at[0])
                    m.d.sync += sent_at.eq(sent_at >> 1)
                with m.Elif(_in_word(offset, _CRC)):
                    # Fed its own top bit, a CRC register only shifts.
                    m.d.comb += [next_bit.eq(check.crc[-1]), check.data.eq(~next_bit)]
                with m.Else():
                    m.d.comb += next_bit.eq(buffer.read_data.bit_select(bit, 1))
                m.d.sync += wire.payload.eq(Cat(wire.payload[1:], next_bit))
                m.d.sync += Cat(bit, offset).eq(Cat(bit, offset) + 1)
                with m.If(bit.all()):
                    m.next = "OFFER"

            with m.State("OFFER"):
                m.d.comb += wire.valid.eq(1)
                with m.If(wire.ready & (offset == _END)):
                    m.d.sync += offset.eq(0)
                    m.next = "FILL"
                with m.Elif(wire.ready):
                    m.next = "SHIFT"
        moving = (self.tx.valid, fsm.ongoing("SHIFT"), wire.valid & wire.ready)
        return asleep_unless(m, *moving, self.abandon & fsm.ongoing("FILL"))

    def _receiver(self, queue: BlockRAM, write_slot: Signal, read_slot: Signal) -> Elaboratable:
        """Bytes from the channel into a slot of the queue, with the stamp in place of the CRC."""
        m = Module()
        wire = self.channel.rx
        check, restart_check = _serial_crc(m)

        offset, bit = Signal(range(_SLOT_BYTES)), Signal(3)
        started_at = Signal.like(self.now, reset_less=True)
        m.d.comb += [
            queue.write_address.eq(Cat(offset, write_slot)),
            queue.write_data.eq(wire.payload),
            check.data.eq(wire.payload.bit_select(bit, 1)),
        ]
        with m.If(self.channel.rx_start):
            m.d.sync += started_at.eq(self.now)

        with m.FSM() as fsm:
            with m.State("HUNT"):
                m.d.comb += wire.ready.eq(wire.payload != START)
                m.d.sync += [offset.eq(_CRC), bit.eq(0)]
                with m.If(wire.valid & (wire.payload == START)):
                    m.next = "STAMP"

            with m.State("STAMP"):
                m.d.comb += [
                    queue.write.eq(1),
                    queue.write_data.eq(started_at[:8]),
                    restart_check.eq(1),
                ]
                m.d.sync += [started_at.eq(started_at >> 8), offset.eq(offset + 1)]
                with m.If(offset[:2] == WORD_BYTES - 1):
                    m.d.comb += wire.ready.eq(1)
                    m.d.sync += offset.eq(0)
                    m.next = "BODY"

            with m.State("BODY"):
                m.d.comb += wire.ready.eq(bit.all())
                with m.If(wire.valid):
                    m.d.comb += [check.valid.eq(1), queue.write.eq(~_in_word(offset, _CRC))]
                    m.d.sync += Cat(bit, offset).eq(Cat(bit, offset) + 1)
                with m.If(wire.valid & wire.ready & (offset == _END - 1)):
                    m.next = "CHECK"
                with m.Elif(self.channel.rx_idle):
                    m.d.comb += self.corrupt.eq(1)
                    m.next = "HUNT"

            with m.State("CHECK"):
                next_slot = (write_slot + 1)[: len(write_slot)]
                m.d.comb += self.corrupt.eq(~check.match_detected)
                with m.If(check.match_detected & (next_slot != read_slot)):
                    m.d.sync += write_slot.eq(next_slot)
                m.next = "HUNT"
        events = (wire.valid, self.channel.rx_start, self.channel.rx_idle)
        return asleep_unless(m, *events, fsm.ongoing("CHECK"))

    def _reader(self, queue: BlockRAM, write_slot: Signal, read_slot: Signal) -> Elaboratable:
        """Checked frames from the queue to `rx`."""
        m = Module()
        arriving = Signal()
        offset = Signal(range(_SLOT_BYTES))
        m.d.comb += queue.read_address.eq(Cat(offset, read_slot))
        m.d.sync += arriving.eq(0)

        def fetch() -> None:
            m.d.sync += [arriving.eq(1), offset.eq(offset + 1)]

        with m.If(arriving):
            m.d.sync += self.rx.payload.eq(Cat(self.rx.payload[8:], queue.read_data))

        with m.If(self.rx.valid):
            with m.If(self.rx.ready):
                m.d.sync += self.rx.valid.eq(0)
                with m.If(offset == _END):
                    m.d.sync += [offset.eq(0), read_slot.eq(read_slot + 1)]
                with m.Else():
                    fetch()
        with m.Elif(arriving & (offset[:2] == 0)):
            m.d.sync += self.rx.valid.eq(1)
        with m.Elif(read_slot != write_slot):
            fetch()
        with m.If(self.abandon):
            m.d.sync += [
                read_slot.eq(write_slot),
                offset.eq(0),
                arriving.eq(0),
                self.rx.valid.eq(0),
            ]
        return asleep_unless(m, read_slot != write_slot)
