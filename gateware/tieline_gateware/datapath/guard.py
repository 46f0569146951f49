"""Parity on all that the datapath remembers, so that a flipped bit is found before it is used."""

from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..block_ram import BlockRAM
from ..pins import RAM_ADDRESS_BITS
from .program import AUDIT_WORDS


def with_parity(word: int, bits: int) -> int:
    """With one more bit, that makes the count of ones odd. So a memory of zeros does not pass."""
    return word | (word.bit_count() + 1) % 2 << bits


class Guard(wiring.Component):
    """Keeps a parity bit for each of the first `ram_words` of the RAM, and walks an audit.

    `upset` is high in the clock when a `read` gives a word that is not as it was written. While
    `auditing`, it is `probing` for AUDIT_WORDS clocks, each time at the next `ram_probe` and
    `step_probe`. The datapath then fetches again the word that it had, and the audit is `done`.
    """

    def __init__(self, ram_words: int, steps: int) -> None:
        self._ram_words, self._steps = ram_words, steps
        super().__init__(
            {
                "address": In(RAM_ADDRESS_BITS),
                "read": In(1),
                "read_data": In(32),
                "write": In(1),
                "write_parity": In(1),
                "upset": Out(1),
                "auditing": In(1),
                "probing": Out(1),
                "done": Out(1),
                "ram_probe": Out(range(ram_words)),
                "step_probe": Out(range(steps)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.parities = parities = BlockRAM(1, self._ram_words)
        guarded, was_read = self.address < self._ram_words, Signal()
        m.d.sync += was_read.eq(self.read & guarded)
        m.d.comb += [
            parities.write.eq(self.write & guarded),
            parities.write_address.eq(self.address),
            parities.write_data.eq(self.write_parity),
            parities.read_address.eq(self.address),
            self.upset.eq(was_read & ~Cat(self.read_data, parities.read_data).xor()),
        ]

        clocks = Signal(range(AUDIT_WORDS + 2))
        m.d.sync += clocks.eq(Mux(self.auditing & ~self.done, clocks + 1, 0))
        m.d.comb += [
            self.probing.eq(self.auditing & (clocks < AUDIT_WORDS)),
            self.done.eq(clocks == AUDIT_WORDS + 1),
        ]
        with m.If(self.probing):
            m.d.sync += self.ram_probe.eq(_next(self.ram_probe, self._ram_words))
            m.d.sync += self.step_probe.eq(_next(self.step_probe, self._steps))
        return m


def _next(counter: Value, count: int) -> Value:
    return Mux(counter == count - 1, 0, counter + 1)
