"""A program that is too large for block RAM: kept in SPI flash, and run from a plain RAM."""

from collections.abc import Sequence
from typing import Any

from amaranth.hdl import Cat, Module, Mux, ResetInserter, Signal
from amaranth.lib import crc, wiring
from amaranth.lib.wiring import In, Out

from ..pins import FLASH_PINS, RAM_PORT, STEPS_PORT

WAKE, READ = 0xAB, 0x03

_CRC = crc.catalog.CRC32_BZIP2  # takes each byte from its highest bit, as SPI does
_WORD_BITS = 32
#: Before each command, in words' times: 64 µs at 12 MHz, where a flash wakes within 30.
_PAUSE_WORDS = 12


def flash_image(words: Sequence[int]) -> bytes:
    return b"".join(word.to_bytes(_WORD_BITS // 8, "big") for word in words)


class ProgramLoader(wiring.Component):
    """Copies the `flash_image` of `words` from `address` into `ram`, and then serves `steps`.

    `ready` rises only if the copy has the CRC of these very words, so a blank flash, or that of
    another build, is never run. Otherwise it starts again. A bit takes two clocks.
    """

    def __init__(self, words: Sequence[int], address: int) -> None:
        self._words, self._address = words, address
        super().__init__(
            {
                "flash": Out(FLASH_PINS),
                "ram": Out(RAM_PORT),
                "steps": In(STEPS_PORT),
                "ready": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        flash = self.flash
        check, restart_check = _CRC(data_width=1).create(), Signal()
        m.submodules.check = ResetInserter(restart_check)(check)

        # SCLK is high in the odd clocks of a word. The flash's bit is taken as it falls.
        clocks = Signal(range(2 * _WORD_BITS))
        word_ends, bit = clocks.all(), clocks[1:]
        address = Signal.like(self.ram.address)
        received = Signal(_WORD_BITS, reset_less=True)
        m.d.sync += [clocks.eq(clocks + 1), flash.sclk.eq(~flash.cs_n & ~clocks[0])]
        with m.If(word_ends):
            m.d.sync += address.eq(address + 1)
        with m.If(flash.sclk):
            m.d.sync += received.eq(Cat(flash.miso, received))
        m.d.comb += [
            check.data.eq(flash.miso),
            self.ram.address.eq(address),
            self.ram.write_data.eq(Cat(flash.miso, received)),
            self.steps.data.eq(self.ram.read_data),
        ]

        def send(command: int) -> None:
            ones = [k for k in range(_WORD_BITS) if command >> _WORD_BITS - 1 - k & 1]
            m.d.comb += flash.mosi.eq(bit.matches(*ones))

        def go(state: str, *, selected: bool) -> None:
            m.d.sync += [address.eq(0), flash.cs_n.eq(not selected)]
            m.next = state

        with m.FSM():
            with m.State("REST"), m.If(word_ends & (address == _PAUSE_WORDS)):
                go("WAKE", selected=True)
            with m.State("WAKE"):  # configuration leaves the flash asleep
                send(WAKE << 24)
                with m.If(clocks == 2 * 8 - 1):
                    go("WAKING", selected=False)
            with m.State("WAKING"), m.If(word_ends & (address == _PAUSE_WORDS)):
                go("ASK", selected=True)
            with m.State("ASK"):
                send(READ << 24 | self._address)
                m.d.comb += restart_check.eq(1)
                with m.If(word_ends):
                    go("COPY", selected=True)
            with m.State("COPY"):
                m.d.comb += [check.valid.eq(flash.sclk), self.ram.write.eq(word_ends)]
                with m.If(word_ends & (address == len(self._words) - 1)):
                    go("CHECK", selected=False)
            with m.State("CHECK"):
                m.next = "REST"
                with m.If(check.crc == _CRC().compute(flash_image(self._words))):
                    m.d.sync += self.ready.eq(1)
                    m.next = "SERVE"
            with m.State("SERVE"):
                m.d.comb += self.ram.address.eq(Mux(self.steps.en, self.steps.addr, address))
                m.d.sync += address.eq(self.ram.address)
        return m
