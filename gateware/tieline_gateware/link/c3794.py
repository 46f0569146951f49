"""The optical interface to a multiplexer, after IEEE C37.94. No conformance is claimed."""

from typing import Any

from amaranth.hdl import Cat, Const, Elaboratable, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from ..block_ram import BlockRAM
from ..errors import BadInput
from ..sleep import asleep_unless
from ..wire.bits import FIBRE_PINS, MAX_SLOTS
from ..wire.channel import ByteChannel
from .framer import Framer

LINE_RATE = 2_048_000
#: With 100 ns of jitter either way, a slower clock finds no sure middle in a bit.
MIN_CLOCK_HZ = 12_000_000

#: Where the parts of a frame begin, in bits. From `_SLOTS` on, each bit has its complement next.
_SLOTS, _FILL, _DATA, _FRAME_BITS = 16, 24, 64, 256
#: The ten bits before `_SLOTS` are the same in every frame, and can occur nowhere else.
_PATTERN = 0b11_0000_1111
_GOOD_PATTERNS = 8
_YELLOW_FRAMES = 3
#: 32 ms: more than twice the longest pause between a terminal's frames.
_ALL_ONES_FRAMES = 256

#: The bit clock's phase has this many bits, which sets its rate to within 10 ppm.
_PHASE_BITS = 18
#: Each edge pulls the phase by 1/512 of a bit. At least every other bit has one, so the clock
#: follows 900 ppm, and averages the jitter of some hundred edges.
_NUDGE = 2**_PHASE_BITS // 512


class C3794(wiring.Component):
    """A `Framer` on the payload of `slots` × 64 kbit/s, 1 to MAX_SLOTS.

    A frame holds its payload in one burst, and a multiplexer may move a bit to any other place in
    its own. So the framer runs on an even clock of the payload's rate that is tied to the frames,
    with a buffer each way, and a bit's stamp is that of its share of the frame's 125 µs. Stamps
    are then true to one bit of the line, 0.49 µs, at each end, whatever the alignment.

    A follower sends at the rate, and in step with the frames, that it receives. A `master` uses
    its own crystal. Everything holds still unless `enable`. Costs two block RAMs.

    `lost`: two of eight framing patterns were bad, and eight good ones have not yet followed.
    Meanwhile yellow is sent and nothing is received. `yellow`: the far end says the same.
    `all_ones`: good frames have held nothing else for 32 ms. `wrong_slots`: the last frame named
    another number of slots.
    """

    def __init__(self, clock_hz: int) -> None:
        if clock_hz < MIN_CLOCK_HZ:
            raise BadInput(f"C37.94 needs a clock of {MIN_CLOCK_HZ} Hz or more, not {clock_hz}")
        self._step = round(2**_PHASE_BITS * LINE_RATE / clock_hz)
        super().__init__(
            {
                "pins": Out(FIBRE_PINS),
                "channel": In(ByteChannel()),
                "enable": In(1, init=1),
                "slots": In(range(MAX_SLOTS + 1), init=1),
                "master": In(1),
                "lost": Out(1, init=1),
                "yellow": Out(1),
                "all_ones": Out(1),
                "wrong_slots": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Elaboratable:
        m = Module()
        m.submodules.framer = framer = Framer()
        wiring.connect(m, wiring.flipped(self.channel), framer.channel)

        rx_tick, bit = self._recover_clock(m)
        rx_place, framed = self._find_frames(m, rx_tick, bit)
        self._receive(m, framer, rx_tick, rx_place, bit)

        own_phase, own_tick = Signal(_PHASE_BITS), Signal()
        m.d.sync += Cat(own_phase, own_tick).eq(own_phase + self._step)
        tx_tick, tx_place = Signal(), Signal(range(_FRAME_BITS))
        m.d.comb += tx_tick.eq(Mux(self.master, own_tick, rx_tick))
        with m.If(tx_tick):
            m.d.sync += tx_place.eq(Mux(framed & ~self.master, _SLOTS, tx_place + 1))
        self._send(m, framer, tx_tick, tx_place)
        return asleep_unless(m, self.enable)

    def _recover_clock(self, m: Module) -> tuple[Signal, Signal]:
        """A pulse for each received bit, and the bit. The phase wraps where the edges are."""
        line, before = Signal(), Signal()
        m.submodules.line = FFSynchronizer(self.pins.rx, line)
        phase, was_late = Signal(_PHASE_BITS), Signal()
        late = phase[-1]
        pulled = Mux(late, self._step + _NUDGE, self._step - _NUDGE)
        tick, bit = Signal(), Signal()
        m.d.sync += [
            before.eq(line),
            phase.eq(phase + Mux(line != before, pulled, self._step)),
            was_late.eq(late),
            tick.eq(late & ~was_late),
            bit.eq(before),  # an edge and the middle are each seen half a clock after they pass
        ]
        return tick, bit

    def _find_frames(self, m: Module, tick: Signal, bit: Signal) -> tuple[Signal, Value]:
        """The place of `bit` in its frame, and whether it ends a good pattern of a good signal."""
        place, earlier = Signal(range(_FRAME_BITS)), Signal(_SLOTS - 2)
        good = Signal(range(_GOOD_PATTERNS))  # since the last bad one
        header = Cat(bit, earlier)  # the frame's second bit is the highest
        found, due = header[:10] == _PATTERN, place == _SLOTS - 1
        enough = good == _GOOD_PATTERNS - 1

        with m.If(tick):
            m.d.sync += [place.eq(place + 1), earlier.eq(header)]
            with m.If(due & found):
                m.d.sync += [good.eq(good + ~enough), self.lost.eq(self.lost & ~enough)]
            with m.Elif(due):
                m.d.sync += [good.eq(0), self.lost.eq(self.lost | ~enough)]
            with m.Elif(found & self.lost):
                m.d.sync += [good.eq(1), place.eq(_SLOTS)]

        framed = due & found & ~self.lost
        has_yellow, yellow = header[-1], header[-2]
        contrary = Signal(range(_YELLOW_FRAMES))
        with m.If(self.lost):
            m.d.sync += [self.yellow.eq(0), contrary.eq(0)]
        with m.Elif(tick & framed & has_yellow):
            m.d.sync += contrary.eq(Mux(yellow == self.yellow, 0, contrary + 1))
            with m.If(contrary == _YELLOW_FRAMES - 1):
                m.d.sync += [self.yellow.eq(yellow), contrary.eq(0)]
        return place, framed

    def _pace(self, m: Module, tick: Value, place: Value) -> tuple[Signal, Signal]:
        """8·slots even strobes a frame, and the number of the payload's bit that each is for.

        Each comes after that bit's place in this frame, and before its place in the next.
        """
        share, strobe, index = Signal(5), Signal(), Signal(7)
        m.d.sync += [strobe.eq(0), index.eq(index + strobe)]
        with m.If(tick):
            m.d.sync += Cat(share, strobe).eq(share + self.slots)
            with m.If(place == _DATA):
                m.d.sync += [share.eq(self.slots), index.eq(0)]
        return strobe, index

    def _slots_bit(self, place: Value) -> Value:
        return self.slots[::-1].bit_select(place[1:3], 1) ^ place[0]

    def _receive(self, m: Module, framer: Framer, tick: Signal, place: Signal, bit: Signal) -> None:
        m.submodules.received = payload = BlockRAM(1, _FRAME_BITS // 2)
        strobe, index = self._pace(m, tick, place)
        m.d.comb += [
            payload.write.eq(tick & ~place[0]),
            payload.write_address.eq(_payload_index(place)),
            payload.write_data.eq(bit),
            payload.read_address.eq(index),
            framer.rx_strobe.eq(strobe),
            framer.rx_bit.eq(payload.read_data | self.lost),
        ]

        blank_frames = Signal(range(_ALL_ONES_FRAMES + 1))
        m.d.comb += self.all_ones.eq(blank_frames[-1])
        with m.If(self.lost | (strobe & ~framer.rx_bit)):
            m.d.sync += blank_frames.eq(0)
        with m.Elif(tick & (place == _DATA) & ~self.all_ones):
            m.d.sync += blank_frames.eq(blank_frames + 1)

        differs = Signal()
        with m.If(tick & (place[3:] == _SLOTS // 8)):
            m.d.sync += differs.eq(differs | (bit != self._slots_bit(place)))
        with m.Elif(tick & (place == _DATA)):
            m.d.sync += [self.wrong_slots.eq(differs & ~self.lost), differs.eq(0)]

    def _send(self, m: Module, framer: Framer, tick: Signal, place: Signal) -> None:
        m.submodules.unsent = payload = BlockRAM(1, _FRAME_BITS // 2)
        strobe, index = self._pace(m, tick, place)
        m.d.comb += [
            framer.tx_strobe.eq(strobe),
            payload.write.eq(strobe),
            payload.write_address.eq(index),
            payload.write_data.eq(framer.tx_bit),
            payload.read_address.eq(_payload_index(place)),
        ]

        odd = Signal()
        first = Mux(odd, 0b1101_1111 | self.lost << 5, 0b1001_1011)[:8]
        header = Cat(Const(_PATTERN & 0xFF, 8), first)[::-1]
        with m.If(tick):
            with m.If(place[4:] == 0):
                m.d.sync += self.pins.tx.eq(header.bit_select(place[:4], 1))
            with m.Elif(place[0]):
                m.d.sync += self.pins.tx.eq(~self.pins.tx)
            with m.Elif(place < _FILL):
                m.d.sync += self.pins.tx.eq(self._slots_bit(place))
            with m.Else():
                unused = _payload_index(place)[3:] >= self.slots
                m.d.sync += self.pins.tx.eq(payload.read_data | unused)
            with m.If(place == _DATA):
                m.d.sync += odd.eq(~odd)


def _payload_index(place: Value) -> Value:
    """Of the bit at this place. Places before the payload count on beyond its end."""
    return Cat(place[1:6], (place[6:] - _DATA // 64)[:2])
