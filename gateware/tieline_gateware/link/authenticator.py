"""Seals the frames that leave a frame port, and lets only the peer's fresh ones reach it."""

from typing import Any

from amaranth.hdl import Cat, Const, Elaboratable, Module, Mux, ResetInserter, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ..block_ram import BlockRAM
from ..sleep import asleep_unless
from ..wire.channel import ByteChannel
from ..wire.frames import START
from ..wire.seal import FRESH_FRAMES, MESSAGE_BYTES, PATIENCE_FRAMES, REST_FRAMES, Kind
from .sealed_frames import OFFSET_BITS, Inbox, Outbox
from .siphash import SipHash

#: Everything is in rows of eight bytes. Those of a frame, after its kind:
_OWN_SERIAL, _ECHO, _LAST_OF_PAYLOAD, _TAG, _LOW_BYTE = 0, 1, 4, 5, 6
#: Those of the message that is hashed, after the payload's:
_MESSAGE_SERIAL, _MESSAGE_END = 5, 6
#: Those of the working RAM, after the payload that is being sent. The key is where `SipHash` looks.
_CLAIMED, _SERIAL, _MARK, _KEY = _MESSAGE_SERIAL, 12, 13, 14
_ROWS = 16


class Authenticator(wiring.Component):
    """`wire.seal.Seal` in logic, between a `FramePort` on `port` and any carrier on `carrier`.

    Unless `keyed`, the two are simply joined. With it, nothing passes until `load` has taken six
    words: the key, and the first serial of a new epoch, lowest byte first. It takes them, each in
    LOAD_CLOCKS, once after each reset, `restart` or fall of `keyed`. The key cannot be read back.

    Stamps are as exact as the carrier's: START is taken in the clock in which the carrier takes
    the frame's first byte, and the frame's `rx_start` is passed on in its own clock.

    `rejected` pulses for each frame that is plain, forged, replayed, or sent before the ends had
    greeted. The port pulses `corrupt` for every frame that it does not get. `withheld` is high in
    that clock unless the cause was noise. `live` is high while the peer's frames are believed.

    Costs three block RAMs.
    """

    LOAD_CLOCKS = 4

    def __init__(self) -> None:
        super().__init__(
            {
                "port": In(ByteChannel()),
                "carrier": Out(ByteChannel()),
                "keyed": In(1),
                "restart": In(1),
                "load": In(stream.Signature(32)),
                "own_id": In(2),
                "peer_id": In(2),
                "route": In(1),
                "live": Out(1),
                "rejected": Out(1),
                "withheld": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        engine, was_keyed = _Engine(self), Signal()
        m.d.sync += was_keyed.eq(self.keyed)
        clear = self.restart | (was_keyed & ~self.keyed)
        m.submodules.engine = ResetInserter(clear)(engine)
        with m.If(self.keyed):
            wiring.connect(m, wiring.flipped(self.port), engine.port)
            wiring.connect(m, wiring.flipped(self.carrier), engine.carrier)
        with m.Else():
            wiring.connect(m, wiring.flipped(self.port), wiring.flipped(self.carrier))
        return m


class _Engine(wiring.Component):
    """Does one frame at a time, sent or received, in passes over rows at two clocks a byte.

    `offset` is the byte's place in the frame, and the state chooses a row of the working RAM.
    """

    def __init__(self, outer: Authenticator) -> None:
        super().__init__({"port": In(ByteChannel()), "carrier": Out(ByteChannel())})
        self._outer = outer
        self._inbox, self._outbox = Inbox(), Outbox()
        self._hash, self._ram = SipHash(MESSAGE_BYTES), BlockRAM(8, 8 * _ROWS)

        self._offset = Signal(OFFSET_BITS)
        self._column, self._row = self._offset[:3], self._offset[3:]
        self._fetched = Signal()  # both RAMs show this offset's byte
        self._step = Signal()  # the byte is done with
        self._row_ends = self._step & self._column.all()
        self._read_row, self._write_row = Signal(range(_ROWS)), Signal(range(_ROWS))
        self._hashing = Signal()

        # One adder gives the RAM's byte plus one, or less the frame's, through a row.
        self._subtract, self._carry, self._sum = Signal(), Signal(init=1), Signal(9)

        self._sending, self._kind = Signal(), Signal(2)
        self._asked, self._rest = Signal(), Signal(range(REST_FRAMES + 1))
        self._unheard = Signal(range(PATIENCE_FRAMES))

    def _is(self, kind: int) -> Value:
        return self._kind == kind & 3

    @property
    def _kind_byte(self) -> Value:
        return Cat(self._kind, Const(Kind.DATA >> 2, 6))

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        inbox, outbox, port, carrier = self._inbox, self._outbox, self.port, self.carrier
        m.submodules.inbox, m.submodules.outbox, m.submodules.hash = inbox, outbox, self._hash
        wiring.connect(m, outbox.tx, wiring.flipped(carrier.tx))
        wiring.connect(m, wiring.flipped(carrier.rx), inbox.rx)
        m.d.comb += [
            inbox.rx_start.eq(carrier.rx_start),
            inbox.rx_idle.eq(carrier.rx_idle),
            inbox.announce.ready.eq(port.rx.ready),
            port.rx_start.eq(inbox.stamp),
            outbox.kind.eq(self._kind_byte),
            outbox.offset.eq(self._offset),
            outbox.writing.eq(self._sending),
        ]
        m.submodules.passes = self._passes()
        return m

    def _passes(self) -> Elaboratable:
        m = Module()
        inbox, port, ram = self._inbox, self.port, self._ram
        m.submodules.ram = ram
        operand = Mux(self._subtract, ~inbox.byte, 0)
        m.d.comb += [
            self._sum.eq(ram.read_data + operand + self._carry),
            ram.write_address.eq(Cat(self._column, self._write_row)),
            ram.read_address.eq(Cat(self._column, self._read_row)),
            inbox.offset.eq(self._offset),
            port.rx.valid.eq(inbox.announce.valid),
            port.rx.payload.eq(Mux(inbox.announced, inbox.byte, START)),
            port.rx_idle.eq(inbox.stamp & ~inbox.announced),  # ends what a restart left open
        ]
        m.d.sync += self._fetched.eq(~self._step)
        with m.If(self._step):
            m.d.sync += [
                self._offset.eq(self._offset + 1),
                self._carry.eq(self._sum[8] | self._column.all()),
            ]
        self._feed_hash(m)

        with m.FSM() as fsm:
            self._loading(m)
            with m.State("IDLE"):
                m.d.sync += [self._offset.eq(0), self._fetched.eq(0)]
                with m.If(inbox.waiting):
                    m.d.sync += self._kind.eq(inbox.kind)
                    m.next = "SORT"
                with m.Elif(port.tx.valid & (port.tx.payload != START)):
                    m.d.comb += port.tx.ready.eq(1)  # the rest of a frame from before a restart
                with m.Elif(port.tx.valid & ~self._outbox.busy):
                    self._choose_kind(m)
                    m.next = "OFFER"
            self._sealing(m)
            self._opening(m)

        at_rest = fsm.ongoing("IDLE") | fsm.ongoing("LOAD")
        sendable = port.tx.valid & ~self._outbox.busy
        return asleep_unless(m, ~at_rest, inbox.waiting, sendable, self._outer.load.valid)

    def _write(self, m: Module, row: Value | int, byte: Value | int) -> None:
        m.d.comb += [
            self._ram.write.eq(self._step),
            self._write_row.eq(row),
            self._ram.write_data.eq(byte),
        ]

    def _go_to(self, m: Module, row: int) -> None:
        m.d.sync += [self._offset.eq(8 * row), self._fetched.eq(0)]

    def _feed_hash(self, m: Module) -> None:
        outer, ram, address = self._outer, self._ram, self._hash.address
        row = address[3:]
        with m.If(self._hashing):
            ours = self._sending & (row == _MESSAGE_SERIAL)
            m.d.comb += [
                ram.read_address.eq(Cat(address[:3], Mux(ours, _SERIAL, row))),
                self._inbox.offset.eq(address[:OFFSET_BITS]),
            ]
        from_inbox, at_end, at_context = Signal(), Signal(), Signal()
        m.d.sync += [
            from_inbox.eq(~self._sending & (row <= _LAST_OF_PAYLOAD)),
            at_end.eq(row == _MESSAGE_END),
            at_context.eq(address[0]),
        ]
        outward, inward = Cat(outer.own_id, outer.peer_id), Cat(outer.peer_id, outer.own_id)
        context = Cat(Mux(self._sending, outward, inward), outer.route)
        stored = Mux(from_inbox, self._inbox.byte, ram.read_data)
        m.d.comb += self._hash.data.eq(
            Mux(at_end, Mux(at_context, context, self._kind_byte), stored)
        )

    def _loading(self, m: Module) -> None:
        load = self._outer.load
        row = Cat(self._row[0], ~self._row[1], Const(_SERIAL >> 2, 2))  # key, key, serial, mark
        with m.State("LOAD"):
            m.d.comb += [self._step.eq(load.valid), load.ready.eq(self._column[:2].all())]
            self._write(m, row, load.payload.word_select(self._column[:2], 8))
            with m.If(self._row_ends & self._row[1]):
                m.next = "CLEAR_MARK"
        with m.State("CLEAR_MARK"):
            m.d.comb += self._step.eq(1)
            self._write(m, row, 0)
            with m.If(self._row_ends):
                m.next = "IDLE"

    def _choose_kind(self, m: Module) -> None:
        live, rest = self._outer.live, self._rest
        with m.If(~live):
            m.d.sync += [self._kind.eq(Kind.ASK & 3), rest.eq(0)]
        with m.Elif(self._asked & (rest == 0)):
            m.d.sync += [self._kind.eq(Kind.ANSWER & 3), rest.eq(REST_FRAMES), self._asked.eq(0)]
        with m.Else():
            m.d.sync += [self._kind.eq(Kind.DATA & 3), rest.eq(rest - (rest != 0))]
        m.d.sync += [self._unheard.eq(self._unheard + 1), self._sending.eq(1)]
        with m.If(self._unheard == PATIENCE_FRAMES - 1):
            m.d.sync += live.eq(0)

    def _sealing(self, m: Module) -> None:
        outbox, plain, tag, ram = self._outbox, self.port.tx, self._hash.tag, self._ram

        def send(byte: Value) -> None:
            m.d.comb += [outbox.write.eq(self._step), outbox.byte.eq(byte)]

        with m.State("OFFER"):
            m.d.comb += [outbox.offer.eq(1), plain.ready.eq(outbox.begun)]
            m.d.sync += self._fetched.eq(0)
            with m.If(outbox.begun):
                m.next = "PAYLOAD"

        with m.State("PAYLOAD"):
            greeting = Mux(self._row <= _ECHO, ram.read_data, 0)
            byte = Mux(self._is(Kind.DATA), plain.payload, greeting)
            m.d.comb += [
                self._read_row.eq(Mux(self._row[0], _MARK, _SERIAL)),
                plain.ready.eq(self._fetched),
                self._step.eq(self._fetched & plain.valid),
            ]
            send(byte)
            self._write(m, self._row, byte)
            with m.If(self._row_ends & (self._row == _LAST_OF_PAYLOAD)):
                m.next = "HASH"

        with m.State("HASH"):
            m.d.comb += self._hash.start.eq(1)
            with m.If(self._sending):
                m.next = "SIGN"
            with m.Else():
                self._go_to(m, _TAG)
                m.next = "VERIFY"

        with m.State("SIGN"):
            m.d.comb += [self._hashing.eq(1), tag.ready.eq(1), self._step.eq(tag.valid)]
            send(tag.payload)
            with m.If(self._row_ends):
                m.next = "COUNT"

        with m.State("COUNT"):  # of the serial's bytes, only the lowest gets as far as the carrier
            m.d.comb += [self._read_row.eq(_SERIAL), self._step.eq(self._fetched)]
            send(ram.read_data)
            self._write(m, _SERIAL, self._sum[:8])
            with m.If(self._row_ends):
                m.d.sync += [self._sending.eq(0), self._offset.eq(0)]
                m.next = "IDLE"

    def _opening(self, m: Module) -> None:
        outer, inbox, tag, ram = self._outer, self._inbox, self._hash.tag, self._ram
        genuine, fresh, first = Signal(), Signal(), self._column == 0

        def run_through(row: int, subtract: Value | int = 0) -> None:
            m.d.comb += [
                self._read_row.eq(row),
                self._subtract.eq(subtract),
                self._step.eq(self._fetched),
            ]

        with m.State("SORT"):
            m.d.sync += [genuine.eq(outer.live), fresh.eq(1)]
            with m.If(~inbox.sound | self._is(START)):
                m.d.sync += genuine.eq(inbox.for_host)
                m.next = "DROP"
            with m.Elif(self._is(Kind.DATA)):
                self._go_to(m, _LOW_BYTE)
                m.next = "EXTEND"
            with m.Else():
                self._go_to(m, _OWN_SERIAL)
                m.next = "RISING"

        with m.State("EXTEND"):  # the first serial above the mark that ends in the frame's byte
            run_through(_MARK, subtract=first)
            self._write(m, _CLAIMED, Mux(first, inbox.byte, self._sum[:8]))
            with m.If(self._row_ends):
                m.next = "HASH"

        with m.State("RISING"):
            run_through(_MARK, subtract=1)
            self._write(m, _CLAIMED, inbox.byte)
            with m.If(self._row_ends):
                m.d.sync += genuine.eq(~self._sum[8])
                m.next = "FRESH"

        with m.State("FRESH"):
            run_through(_SERIAL, subtract=1)
            beyond = Mux(self._column == 1, 0x100 - (FRESH_FRAMES >> 8), 0xFF)
            with m.If(self._step & ~first & (self._sum[:8] & beyond).any()):
                m.d.sync += fresh.eq(0)
            with m.If(self._row_ends):
                self._go_to(m, _LOW_BYTE)
                m.next = "SAME_LOW_BYTE"

        with m.State("SAME_LOW_BYTE"):
            m.d.comb += [self._read_row.eq(_CLAIMED), self._subtract.eq(1)]
            with m.If(self._fetched):
                m.d.sync += genuine.eq(genuine & (self._sum[:8] == 0))
                m.next = "HASH"

        with m.State("VERIFY"):
            tag_was_valid = Signal()
            m.d.sync += tag_was_valid.eq(tag.valid)
            m.d.comb += [
                self._hashing.eq(~tag.valid),
                self._step.eq(self._fetched & tag_was_valid),
                tag.ready.eq(self._step),
            ]
            with m.If(self._step & (tag.payload != inbox.byte)):
                m.d.sync += genuine.eq(0)
            with m.If(self._row_ends):
                m.next = "JUDGE"

        with m.State("JUDGE"):
            self._go_to(m, 0)
            with m.If(genuine):
                m.d.sync += [
                    outer.live.eq(outer.live | fresh),
                    self._asked.eq(self._asked | self._is(Kind.ASK)),
                    self._unheard.eq(0),
                ]
                m.next = "RAISE_MARK"
            with m.Else():
                m.next = "DROP"

        with m.State("RAISE_MARK"):
            run_through(_CLAIMED)
            self._write(m, _MARK, ram.read_data)
            with m.If(self._row_ends):
                self._go_to(m, 0)
                with m.If(self._is(Kind.DATA)):
                    m.next = "DELIVER"
                with m.Else():
                    m.next = "DROP"

        with m.State("DELIVER"):
            m.d.comb += [
                self.port.rx.valid.eq(self._fetched),
                self._step.eq(self._fetched & self.port.rx.ready),
            ]
            with m.If(self._row_ends & (self._row == _LAST_OF_PAYLOAD)):
                m.d.comb += inbox.done.eq(1)
                m.next = "IDLE"

        with m.State("DROP"):
            m.d.comb += [
                self.port.rx_idle.eq(1),
                inbox.done.eq(1),
                outer.withheld.eq(inbox.sound),
                outer.rejected.eq(inbox.sound & ~genuine),
            ]
            m.next = "IDLE"
