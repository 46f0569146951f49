"""What lies where in the datapath's RAM, between the registers and the event log."""

from ...datapath import (
    REAL,
    Condition,
    Expr,
    Flag,
    Parts,
    PhasorField,
    Plain,
    State,
    Word,
    let,
    repeat,
    routine,
    where,
)
from ...wire.events import ANNEX_ADDRESS
from ...wire.protocol import DATA_WORDS
from ...wire.registers import MEMORY, SETTINGS, STATUS
from ...wire.stored import STORED_WORDS

#: Below here are the registers, which survive a restart.
VARIABLES = sum(STATUS.places[-1])
#: Among them are these words, which survive a bite of the watchdog too.
LASTING_WORDS = range(320, 512)
SPARE_COPY = LASTING_WORDS.stop - 2 * STORED_WORDS
#: All up to the event log has parity. The rings of phasors end there.
GUARDED_WORDS = ANNEX_ADDRESS
PHASOR_RINGS = GUARDED_WORDS - 3584
#: One ring of frequency proposals for each terminal, this one's first. The variables end there.
PROPOSAL_RINGS = range(PHASOR_RINGS - 3 * 64, PHASOR_RINGS, 64)

_RUN = 16
_BLOCK = 8 * _RUN


class Lasting(State):
    host_heard_at = Word()
    lost_bits = Word()  # all set or all clear, so that one flipped bit cannot change its meaning
    first_copy_counts = Flag()  # of the two in the flash
    logged = Word()  # the state in the event log's last entry
    later_logged = Word()
    starts = Word()
    commits = Word()
    stores = Word()
    erased = Word()  # 1 if the last of them emptied the flash
    changed = Parts(Plain, 3)  # a bit for each word of the settings that the last commit changed
    # For each frame of the staged settings, one more than the index of a word that is out of range.
    culprits = Parts(Plain, SETTINGS.words // DATA_WORDS)
    injected_angle = Word()  # as the request has it
    far_gain = PhasorField()  # the mirrored far current over the local
    current_peaks = Parts(Plain, 3)  # of the test currents, in counts with 16 fraction bits
    voltage_in_phase = Word(REAL)  # the test voltage's peak, as shares of its own phase's wave
    voltage_of_next = Word(REAL)  # and of the next phase's

    @property
    def settings_lost(self) -> Condition:
        return self.lost_bits != 0

    def mend(self) -> None:
        self.lost_bits = where(self.lost_bits & (self.lost_bits - 1) != 0, -1, 0)


LASTING = Lasting.at(sum(MEMORY.places[-1]))
assert LASTING.address + LASTING.words <= SPARE_COPY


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
    address = let(LASTING_WORDS.start)
    word = Plain.at(0, address.cell)
    with repeat(_RUN), repeat(len(LASTING_WORDS) // _RUN):
        word.value = word.value
        address.set(address + 1)
    LASTING.mend()
