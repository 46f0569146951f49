"""The life of a link.

    SILENT ─stamps→ HEARD ─windows match→ JOINED ─close for five cycles→ LOCKED ⇄ HOLDING

It falls back to JOINED when the lead is no longer known, to HEARD when the windows no longer match,
and to SILENT when the stamps must start again.
"""

from ...datapath import (
    Condition,
    DropoutTimer,
    Elif,
    Else,
    Expr,
    If,
    PickupTimer,
    State,
    StateMachine,
    Word,
    routine,
)
from ...wire.registers import LinkState
from ..state.clock import BEATS_PER_CYCLE, SAMPLES_PER_BEAT
from .stamps import Stamps
from .supervisor import Supervisor

#: So many frames in a row must miss this end's windows before the clocks part.
PARTING_FRAMES = 3
#: After this long the crystals have wandered too far, and the stamps start again.
FORGET_BEATS = 1800 * BEATS_PER_CYCLE


class Life(State):
    state = StateMachine(LinkState)
    close = PickupTimer(cycles=5)
    apart = PickupTimer(cycles=40)  # in spite of steering. No slew takes half as long
    # A lock rides through a route switch, and must be earned again after a longer silence.
    ride_through = DropoutTimer(cycles=6)
    strays = Word()

    def __init__(self, supervisor: Supervisor, stamps: Stamps) -> None:
        self._supervisor, self._stamps = supervisor, stamps

    @property
    def joined(self) -> Condition:
        """Whether the two clocks share their sample numbers."""
        return self.state.is_in(LinkState.JOINED, LinkState.LOCKED, LinkState.HOLDING)

    @property
    def aligned(self) -> Condition:
        """Whether this end finds the two clocks together."""
        return self.state.is_in(LinkState.LOCKED, LinkState.HOLDING) & self.ride_through.running

    def restart(self) -> None:
        self._stamps.started = False
        self.state.go(LinkState.SILENT)

    def part(self) -> None:
        with If(self.joined):
            self.state.go(LinkState.HEARD)

    def note_match(self) -> None:
        self.strays = 0
        with If(~self.joined):
            self.state.go(LinkState.JOINED)

    def note_stray(self) -> None:
        self.strays += 1
        with If(self.strays >= PARTING_FRAMES):
            self.strays = 0
            self.part()

    def cycle(self, is_close: Condition, is_apart: Condition) -> None:
        self.close.update(is_close, cycles=1)
        self.apart.update(is_apart, cycles=1)

    @routine
    def beat(self, knows_lead: Expr) -> None:
        supervisor, go = self._supervisor, self.state.go
        with If(~self._stamps.started):
            go(LinkState.SILENT)
        with self.state.cases() as case:
            with case(LinkState.SILENT), If(self._stamps.started):
                go(LinkState.HEARD)
            with case(LinkState.JOINED), If(self.close.expired & (knows_lead != 0)):
                go(LinkState.LOCKED)
                self.ride_through.start()
            with case(LinkState.LOCKED, LinkState.HOLDING):
                with If(~supervisor.up):
                    go(LinkState.HOLDING)
                    self.ride_through.advance(samples=SAMPLES_PER_BEAT)
                with Elif((knows_lead != 0) & self.ride_through.running & ~self.apart.expired):
                    go(LinkState.LOCKED)
                    self.ride_through.start()
                with Else():
                    go(LinkState.JOINED)
        with If(supervisor.down_beats == FORGET_BEATS):
            self.restart()
