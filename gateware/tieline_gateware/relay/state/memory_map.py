"""What lies where in the datapath's RAM, between the registers and the event log."""

from ...datapath import Condition, Expr, Flag, Plain, State, Word, let, repeat, routine, where
from ...wire.events import LOG_ADDRESS
from ...wire.registers import MEMORY

#: Below here are the registers, which survive a restart but not a bite of the watchdog.
SPARE_COPY = 256
#: From the spare copy of the settings up to here, all survives even that.
VARIABLES = 384
#: One ring of frequency proposals for each terminal, this one's first.
PROPOSAL_RINGS = (1216, 1280, 1344)
#: The rings of phasors lie from here to the event log, and all up to there has parity.
PHASOR_RINGS = 1408
GUARDED_WORDS = LOG_ADDRESS

_RUN = 16
_BLOCK = 8 * _RUN


class Lasting(State):
    host_heard_at = Word()
    lost_bits = Word()  # all set or all clear, so that one flipped bit cannot change its meaning
    first_copy_counts = Flag()  # of the two in the flash
    logged = Word()  # the state in the event log's last entry
    starts = Word()
    commits = Word()
    stores = Word()

    @property
    def settings_lost(self) -> Condition:
        return self.lost_bits != 0

    def mend(self) -> None:
        self.lost_bits = where(self.lost_bits & (self.lost_bits - 1) != 0, -1, 0)


LASTING = Lasting.at(MEMORY.address + MEMORY.size)


def clear(first: int, end: int) -> None:
    """Zero these words. The last block overlaps the one before, if they do not make whole ones."""
    start = let(first)
    with repeat((end - first) // _BLOCK):
        _clear_block(start)
        start.set(start + _BLOCK)
    if (end - first) % _BLOCK:
        _clear_block(let(end - _BLOCK))


@routine
def _clear_block(start: Expr) -> None:
    address = let(start)
    run = Plain.at(0, address.cell)
    with repeat(_BLOCK // _RUN):
        for index in range(_RUN):
            run.word(index).set(0)
        address.set(address + _RUN)


def rewrite_lasting() -> None:
    """Give all that survives a bite its parity again."""
    address = let(SPARE_COPY)
    word = Plain.at(0, address.cell)
    with repeat(_RUN), repeat((VARIABLES - SPARE_COPY) // _RUN):
        word.value = word.value
        address.set(address + 1)
    LASTING.mend()
