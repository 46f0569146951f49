"""What lies where in the datapath's RAM, between the registers and the recorder."""

from ...datapath import Plain, State, Word, repeat, routine
from ...wire.registers import RECORD_ADDRESS

#: Everything below this address survives a restart. The program's variables start here.
VARIABLES = 256
#: One ring of frequency proposals for each terminal, this one's first.
PROPOSAL_RINGS = (1856, 1920, 1984)
#: One ring of phasors for each terminal, this one's first.
PHASOR_RINGS = (2048, 4096, 6144)

_RUN = 8
_BLOCK = 16 * _RUN


class Retained(State):
    """The two words under `VARIABLES`."""

    host_heard_at = Word()
    clearing = Word()


RETAINED = Retained.at(VARIABLES - Retained.words)


def clear_registers() -> None:
    RETAINED.clearing = 0
    _clear_block()
    RETAINED.clearing -= _RUN  # so as to stop short of `clearing` itself
    _clear_block()
    RETAINED.host_heard_at = 0


def clear_variables() -> None:
    """Zero everything from the variables up to the recorder."""
    assert RECORD_ADDRESS - VARIABLES == 2 * 31 * _BLOCK
    RETAINED.clearing = VARIABLES
    with repeat(2), repeat(31):
        _clear_block()


@routine
def _clear_block() -> None:
    run = Plain.at(0, RETAINED.word(1).cell)
    with repeat(_BLOCK // _RUN):
        for index in range(_RUN):
            run.word(index).set(0)
        RETAINED.clearing += _RUN
