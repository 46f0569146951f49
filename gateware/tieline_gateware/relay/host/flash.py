"""The commands of an SPI flash."""

from ...datapath import Condition, Expr, Input, Output, let, routine
from ...formats import TICK_HZ
from ...link.spi import SPI
from ..state.view import memory

WAKE, IDENTIFY, READ, STATUS = 0xAB, 0x9F, 0x03, 0x05
ALLOW_WRITE, ERASE_BLOCK, PROGRAM = 0x06, 0xD8, 0x02

_SELECT, _SHORT = 1, 2
#: A flash wakes within 30 µs, which is less than so many words take.
_WAKING_WORDS = 14
#: Erasing the largest block takes under 3 s.
_LONGEST_WAIT_S = 4


def has_timed_out(waiting_since: Expr) -> Condition:
    timed_out: Condition = memory.now - waiting_since > _LONGEST_WAIT_S * TICK_HZ
    return timed_out


class Flash:
    """The datapath's ports for an `SPI`. A transfer may stay open from one beat to the next."""

    def __init__(self) -> None:
        self._mode = Output("flash_mode", 2)
        self._tx = Output("flash_tx", wait=SPI.WORD_CLOCKS - 1)
        self._received = Input("flash_received")

    def exchange(self, word: Expr | int) -> Expr:
        self._tx.write(word)
        return self._received

    def begin(self, command: int, address: Expr | int = 0) -> Expr:
        """Open a transfer. Returns what came back meanwhile."""
        self._mode.write(_SELECT)
        return self.exchange(address + (command << 24))

    def end(self) -> None:
        self._mode.write(0)

    def begin_change(self, command: int, address: Expr) -> None:
        self._command(let(ALLOW_WRITE << 24))
        self.begin(command, address)

    def is_busy(self) -> Condition:
        return self._ask(let(STATUS << 24)) & 1 != 0

    def wake(self) -> Condition:
        """Returns whether there is a flash. Without one, the line reads all zeros or all ones."""
        self._command(let(WAKE << 24))
        for _ in range(_WAKING_WORDS):
            self._tx.write(0)
        name = let(self._ask(let(IDENTIFY << 24)) & 0xFFFFFF)
        return (name != 0) & (name != 0xFFFFFF)

    @routine
    def _command(self, word: Expr) -> None:
        self._mode.write(_SELECT | _SHORT)
        self._tx.write(word)
        self.end()

    @routine
    def _ask(self, word: Expr) -> Expr:
        self._mode.write(_SELECT)
        answer = let(self.exchange(word))
        self.end()
        return answer
