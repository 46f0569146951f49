"""SipHash-2-4, a byte at a time."""

from typing import Any

from amaranth.hdl import Array, Cat, Elaboratable, Module, Mux, ResetInserter, Signal, Value, signed
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from ..sleep import asleep_unless

_INITIAL = (0x736F6D6570736575, 0x646F72616E646F6D, 0x6C7967656E657261, 0x7465646279746573)
_KEY_WORDS = 2
#: A pass goes once through the 64-bit words: a clock to fetch, and one for each byte.
_LAST_STEP = 8


class SipHash(wiring.Component):
    """The tag of a message of `length` bytes, which it reads with the key from a RAM.

    `data` must be the byte at the last clock's `address`. The message begins at 0, and the key at
    −16. `latency` clocks after a pulse of `start`, `tag` gives eight bytes, lowest first.

    The words v0 to v3 turn through their registers a byte a clock, and each turn is half a round:

        a = v0 + v1,  c = v2 + v3,  (v0, v1, v2, v3) = (c, (v1 ↺ r) ^ a, a ↺ 32, (v3 ↺ s) ^ c)

    with (r, s) = (13, 16) and then (17, 21). The time taken depends on neither key nor message.
    """

    def __init__(self, length: int) -> None:
        self._length, self._words = length, length // 8 + 1
        self._word_bits = max(self._words, _KEY_WORDS).bit_length() + 1
        super().__init__(
            {
                "start": In(1),
                "address": Out(signed(3 + self._word_bits)),
                "data": In(8),
                "tag": Out(stream.Signature(8)),
            }
        )

    @property
    def latency(self) -> int:
        passes = _KEY_WORDS + self._words * (1 + 4) + 1 + 8
        return passes * (_LAST_STEP + 1) + 2

    def elaborate(self, platform: Any) -> Elaboratable:
        m = Module()
        running = Signal()
        m.submodules.passes = ResetInserter(self.start)(self._passes(running))
        with m.If(self.start):
            m.d.sync += running.eq(1)
        with m.Elif(self.tag.valid & self.tag.ready & (self.address[:3] == 0)):
            m.d.sync += running.eq(0)
        return asleep_unless(m, self.start, running)

    def _passes(self, running: Signal) -> Module:
        m = Module()
        step, half = Signal(range(_LAST_STEP + 1)), Signal(3)
        word = Signal(signed(self._word_bits), init=-_KEY_WORDS)
        mixing, closing = Signal(), Signal()
        ends = step[-1]
        m.d.comb += self.address.eq(Cat(step[:3], word))

        byte = Signal(8)  # of the key, or of the padded message
        into = Signal(4)  # the words that take it, by exclusive or
        with m.If(closing):
            m.d.comb += byte.eq(Mux(step == 1, 0xFF, 0))
        with m.Elif((word != self._words - 1) | (step <= self._length % 8)):
            m.d.comb += byte.eq(self.data)
        with m.Elif(ends):
            m.d.comb += byte.eq(self._length % 256)

        with m.FSM():
            with m.State("KEY"):
                m.d.comb += into.eq(Mux(word[0], 0b1010, 0b0101))
                with m.If(ends):
                    m.d.sync += word.eq(word + 1)
                    with m.If(word[0]):
                        m.next = "ABSORB"
            with m.State("ABSORB"):
                m.d.comb += into.eq(Mux(closing, 0b0100, 0b1000))
                with m.If(ends):
                    m.next = "MIX"
            with m.State("MIX"):
                absorbed = ~closing & half[:2].all()
                m.d.comb += [mixing.eq(1), into[0].eq(absorbed)]
                with m.If(ends & absorbed):
                    m.d.sync += [half.eq(0), word.eq(word + 1), closing.eq(word == self._words - 1)]
                    m.next = "ABSORB"
                with m.Elif(ends):
                    m.d.sync += half.eq(half + 1)
                    with m.If(half.all()):
                        m.next = "TAG"
            with m.State("TAG"):
                m.d.comb += self.tag.valid.eq(running & (step != 0))

        v = [Signal(64, init=initial, name=f"v{n}") for n, initial in enumerate(_INITIAL)]
        low = [each[:8] for each in v]
        m.d.comb += self.tag.payload.eq(low[0] ^ low[1] ^ low[2] ^ low[3])

        a, c, carries = Signal(9), Signal(9), Signal(2)
        m.d.comb += [a.eq(low[0] + low[1] + carries[0]), c.eq(low[2] + low[3] + carries[1])]
        turned1 = _rotated(m, v[1], (13, 17), half[0], step)
        turned3 = _rotated(m, v[3], (16, 21), half[0], step)
        mixed = c[:8], turned1 ^ a[:8], a[:8], turned3 ^ c[:8]

        with m.If(step == 0):
            m.d.sync += [step.eq(1), carries.eq(0)]
        with m.Elif(~self.tag.valid | self.tag.ready):
            m.d.sync += [step.eq(Mux(ends, 0, step + 1)), carries.eq(Cat(a[8], c[8]))]
            for n, each in enumerate(v):
                shifted = Cat(each[8:], Mux(mixing, mixed[n], low[n]) ^ Mux(into[n], byte, 0))
                if n == 2:
                    shifted = Mux(mixing & ends, shifted.rotate_left(32), shifted)
                m.d.sync += each.eq(shifted)
        return m


def _rotated(m: Module, word: Signal, amounts: tuple[int, int], which: Value, step: Value) -> Value:
    """This step's byte of what `word` was before the pass, rotated left by one of two amounts.

    Its lowest bits are the word's highest, which have yet to be shifted out. The rest have been.
    """
    spilt = Signal(max(amounts), reset_less=True)
    m.d.sync += spilt.eq(Cat(spilt[8:], word[:8]))
    both = Cat(spilt, word)

    def bit(amount: int, n: int) -> Value:
        wraps = Array(8 * (each - 1) + n < amount for each in range(4))[step[:2]] & (step[2:] == 0)
        return Mux(wraps, word[64 - amount + n], both[len(spilt) - amount + n])

    first, second = (Cat(bit(amount, n) for n in range(8)) for amount in amounts)
    return Mux(which, second, first)
