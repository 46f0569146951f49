"""VT supervision. A blown fuse takes a voltage away and changes no current."""

import enum
from collections.abc import Sequence

from ...datapath import (
    Condition,
    DropoutTimer,
    Elif,
    Expr,
    If,
    State,
    StateMachine,
    let,
    maximum,
    minimum,
)
from ..state.clock import SAMPLES_PER_BEAT
from ..state.rules import Rule
from ..state.view import status
from .transformer import DEAD_PU

#: A voltage is whole above this. It is lost at a seventh less, which is more than a meter across
#: the phases feeds back.
WHOLE_PU = 0.8
#: A smaller current says too little for an alarm, of a fuse or of an open CT.
LIVE_PU = 0.12
#: Currents are alike, or as they were, while their squares are within this factor.
STEADY = 1.4
#: A beat moves a phasor by an eleventh of the change in the instantaneous current. So this share
#: is a change of a tenth.
MOVED_SHARE = 0.01


class Voltages(enum.IntEnum):
    ABSENT = 0  # as where no VT is wired
    GOOD = 1
    SUSPECT = 2  # one is low while the currents are balanced, so none is used
    BLOWN = 3  # and no change of the currents explains it


class Fuse(State):
    voltages = StateMachine(Voltages)
    moved = DropoutTimer(cycles=30)  # the currents. Any fault has been cleared by then

    @property
    def has_voltages(self) -> Condition:
        return self.voltages.is_in(Voltages.GOOD)

    @property
    def lost(self) -> Condition:
        return Rule.VT_FUSE.applies & self.voltages.is_in(Voltages.SUSPECT, Voltages.BLOWN)

    @property
    def blown(self) -> Condition:
        return self.voltages.is_in(Voltages.BLOWN)

    def beat(self, volts: Sequence[Expr], amps: Sequence[Expr], change: Expr) -> None:
        """All are squares. `change` is the sum of the currents' since the last beat."""
        voltages, lowest = self.voltages, let(minimum(*volts))
        least, most = let(minimum(*amps)), let(maximum(*amps))
        balanced = most < least * STEADY + DEAD_PU**2
        self.moved.update(status.armed & (change > most * MOVED_SHARE**2), samples=SAMPLES_PER_BEAT)
        with If(lowest > WHOLE_PU**2):
            voltages.go(Voltages.GOOD)
        with Elif(balanced), voltages.cases() as case:
            with case(Voltages.ABSENT), If(maximum(*volts) > WHOLE_PU**2):
                voltages.go(Voltages.GOOD)
            with case(Voltages.GOOD), If(lowest < WHOLE_PU**2 / STEADY):
                voltages.go(Voltages.SUSPECT)
            with case(Voltages.SUSPECT):
                with If(status.armed & ~self.moved.running & (least > LIVE_PU**2)):
                    voltages.go(Voltages.BLOWN)
