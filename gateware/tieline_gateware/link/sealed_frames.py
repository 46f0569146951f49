"""Sealed frames between a carrier's pace and the authenticator's."""

from typing import Any

from amaranth.hdl import Cat, Elaboratable, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ..block_ram import BlockRAM
from ..sleep import asleep_unless
from ..wire.frames import FRAME_BYTES, START, SYNC_FRAME
from ..wire.seal import CHECK, SEALED_BYTES, Kind

#: Bytes are numbered from the one after the kind.
OFFSET_BITS = 6
_CHECK_AT = SEALED_BYTES - 2


class Outbox(wiring.Component):
    """Sends a frame while it is still being written, and ends it with its check.

    Hold `offer` and `kind` until the carrier takes that byte, which is when `begun` pulses. Then
    write the bytes in order. While `writing`, those from `offset` on are held back.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "tx": Out(stream.Signature(8)),
                "offer": In(1),
                "kind": In(8),
                "begun": Out(1),
                "busy": Out(1),
                "writing": In(1),
                "write": In(1),
                "offset": In(OFFSET_BITS),
                "byte": In(8),
            }
        )

    def elaborate(self, platform: Any) -> Elaboratable:
        m = Module()
        m.submodules.bytes = ram = BlockRAM(8, 2**OFFSET_BITS)
        m.submodules.check = check = CHECK.create()
        tx, sent, fetched = self.tx, Signal(OFFSET_BITS), Signal()
        last, taken = sent == _CHECK_AT, tx.valid & tx.ready
        m.d.comb += [
            ram.write.eq(self.write),
            ram.write_address.eq(self.offset),
            ram.write_data.eq(self.byte),
            ram.read_address.eq(sent),
            tx.valid.eq(self.offer | fetched),
            tx.payload.eq(Mux(self.offer, self.kind, Mux(last, check.crc, ram.read_data))),
            self.begun.eq(self.offer & tx.ready),
            # A check that has taken in its own value is zero, and so ready for the next frame.
            check.valid.eq(taken),
            check.data.eq(tx.payload),
        ]
        m.d.sync += fetched.eq(self.busy & ~taken & ~(self.writing & (sent == self.offset)))
        with m.If(self.begun):
            m.d.sync += [self.busy.eq(1), sent.eq(0)]
        with m.Elif(taken):
            m.d.sync += [self.busy.eq(~last), sent.eq(sent + 1)]
        return asleep_unless(m, self.offer, self.busy)


class Inbox(wiring.Component):
    """Gathers one frame while the last is judged, and has the frame port stamp both.

    A frame port keeps a stamp once it has START, and has room for one more `rx_start`. So `stamp`
    passes on each `rx_start` up to a frame's own, and `announce` asks for START to be given as
    soon as the port is free. A frame that begins while both stamps are in use is dropped.

    `waiting` holds from a frame's end until `done`. Meanwhile `byte` is the one at the last clock's
    `offset`, and `kind` is the frame's first. The frame is `sound` unless it was cut short or
    failed its check, and `for_host` if it is a plain frame of the host protocol.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "rx": In(stream.Signature(8)),
                "rx_start": In(1),
                "rx_idle": In(1),
                "stamp": Out(1),
                "announce": Out(stream.Signature(0)),
                "announced": Out(1),
                "waiting": Out(1),
                "kind": Out(2),  # the lowest bits, which tell START and each `Kind` apart
                "sound": Out(1),
                "for_host": Out(1),
                "offset": In(OFFSET_BITS),
                "byte": Out(8),
                "done": In(1),
            }
        )

    def elaborate(self, platform: Any) -> Elaboratable:
        m = Module()
        m.submodules.bytes = ram = BlockRAM(8, 2 * 2**OFFSET_BITS)
        m.submodules.check = check = CHECK.create()
        rx, slot, offset = self.rx, Signal(), Signal(OFFSET_BITS)
        kind, whole, for_host = Signal.like(self.kind), Signal(), Signal()
        stamped, unannounced = Signal(), Signal()
        plain = kind == START & 3
        m.d.comb += [
            rx.ready.eq(1),
            ram.write_address.eq(Cat(offset, slot)),
            ram.write_data.eq(rx.payload),
            check.data.eq(rx.payload),
            self.announce.valid.eq(unannounced & ~self.announced),
        ]
        with m.If(self.announce.valid & self.announce.ready):
            m.d.sync += [unannounced.eq(0), self.announced.eq(1)]
        with m.If(self.done):
            m.d.sync += [self.announced.eq(0), self.waiting.eq(0)]
        with m.If(self.rx_start | rx.valid):
            m.d.sync += stamped.eq(self.stamp)

        with m.FSM() as fsm:
            with m.State("HUNT"):
                m.d.comb += [self.stamp.eq(self.rx_start), check.start.eq(1)]
                m.d.sync += [offset.eq(0), kind.eq(rx.payload[:2]), whole.eq(0)]
                with m.If(rx.valid & stamped & rx.payload.matches(START, *map(int, Kind))):
                    m.d.comb += check.valid.eq(1)
                    m.d.sync += unannounced.eq(1)
                    m.next = "GATHER"

            with m.State("GATHER"):
                m.d.comb += [ram.write.eq(rx.valid), check.valid.eq(rx.valid)]
                with m.If(rx.valid):
                    m.d.sync += offset.eq(offset + 1)
                    with m.If(offset == 0):
                        sender = SYNC_FRAME["sender"]
                        m.d.sync += for_host.eq(rx.payload[sender.offset :][: sender.width] == 0)
                with m.If(rx.valid & (offset == Mux(plain, FRAME_BYTES - 2, _CHECK_AT))):
                    m.d.sync += whole.eq(1)
                    m.next = "HAND_OVER"
                with m.Elif(self.rx_idle):
                    m.next = "HAND_OVER"

            with m.State("HAND_OVER"), m.If(~unannounced):
                m.d.comb += self.stamp.eq(self.rx_start)
                m.d.sync += [
                    self.waiting.eq(1),
                    self.kind.eq(kind),
                    self.sound.eq(whole & (plain | (check.crc == 0))),
                    self.for_host.eq(plain & for_host),
                    slot.eq(~slot),
                ]
                m.next = "HUNT"

        m.d.comb += [ram.read_address.eq(Cat(self.offset, ~slot)), self.byte.eq(ram.read_data)]
        events = rx.valid, self.rx_start, self.rx_idle, fsm.ongoing("HAND_OVER")
        return asleep_unless(m, *events, unannounced, self.waiting)
