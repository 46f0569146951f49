"""The trip pins: minimum pulse, target, direct transfer trip (DTT) and the block during tests."""

from ...datapath import (
    Array,
    Condition,
    DropoutTimer,
    Elif,
    Else,
    Expr,
    Flag,
    If,
    Output,
    State,
    Word,
    for_each,
    let,
    routine,
    where,
)
from ...wire.registers import ELEMENT_BITS, Recording
from ..state.clock import BEATS_PER_CYCLE, SAMPLES_PER_BEAT, SampleClock
from ..state.rules import Rule
from ..state.view import memory, settings, status

#: A demand to trip, and the transfer trip that it sends, outlast their cause by this much.
DEMAND_BEATS = 3 * BEATS_PER_CYCLE
#: Injected current has left every window, and every channel, this long after the last sign of it.
TEST_BEATS = 16 * BEATS_PER_CYCLE
#: A pole that has tripped may be open for this long after its pin has fallen.
DEAD_TIME_BEATS = 60 * BEATS_PER_CYCLE

ALL_POLES = 0b111
#: Beside them in `opened`: a pole's trip has ended, so that any new trip counts as a second.
_RECLOSING = 0b1000


class _Pole(State):
    bit = Word()
    demand_beats = Word()
    transfer_beats = Word()
    pulse_ends_at = Word()


class Trip(State):
    """Holds each phase's trip for the set pulse, and for as long as it is demanded."""

    demanded = Word()  # since the last beat
    transfer = Word()  # the phases to send. Only this terminal's own decisions are passed on
    decided = Word()  # since the last beat
    held = Flag()  # by the scheme logic, while a reversed CT may be the cause
    test_beats = Word()
    opened = Word()  # the poles that have tripped within the dead time
    opened_beats = Word()
    open_poles = Word()  # as the scheme logic knows them. The dead time begins once they close
    #: Since it last served. A route switch takes less, and a peer that restarts must take more.
    channel = DropoutTimer(cycles=6)

    def __init__(self, clock: SampleClock) -> None:
        self._clock = clock
        self._poles = Array(_Pole, 3)
        self._pins, self._element = Output("trip", 3), Output("element", ELEMENT_BITS)

    def start(self) -> None:
        for index, pole in enumerate(self._poles):
            pole.bit = 1 << index
        status.tripping = 0
        self._pins.write(0)

    def decide(self, phases: Expr, element: Expr) -> None:
        """A decision of 87L."""
        with If((phases != 0) & ~self.held):
            self.trip_all_ends(phases, element)

    def trip_all_ends(self, phases: Expr, element: Expr) -> None:
        self.transfer |= phases
        self.decided |= phases
        self.demand(phases, element)

    @routine
    def demand(self, phases: Expr, element: Expr) -> None:
        """Trip the poles that `trip_poles` asks for, when one or more phases are faulted."""
        self.opened |= phases
        several = self.opened & (self.opened - 1) != 0
        three = settings.chose("trip_poles", "three") | (
            settings.chose("trip_poles", "single") & several
        )
        poles = let(where(three, ALL_POLES, phases))
        with If(status.tripping & poles != poles):
            status.element = element
        with If(status.recorder == Recording.WAITING):
            memory.record_element = status.element
        with If(status.targets == 0):
            status.tripped_at = self._clock.sampled_at
        self.demanded |= poles
        status.targets |= poles
        status.tripping |= poles
        self._drive()

    @property
    def channel_serves(self) -> Condition:
        return self.channel.started_within(cycles=1)

    def note_channel(self) -> None:
        """A window has just been evaluated."""
        self.channel.start()

    def note_test(self, testing: Condition) -> None:
        with If(testing):
            self.test_beats = TEST_BEATS
            status.testing = True

    @routine
    def beat(self) -> None:
        now = self._clock.sampled_at
        # Time stands still in a gap of the channel, so that a DTT is neither lost nor repeated.
        self.channel.advance(samples=SAMPLES_PER_BEAT)
        in_gap = self.channel.running & ~self.channel_serves
        step = let(where(Rule.HELD_TRANSFER.applies & in_gap & ~status.testing, 0, 1))
        with for_each(self._poles) as pole:
            with If(self.demanded & pole.bit != 0):
                with If(pole.demand_beats == 0):
                    pole.pulse_ends_at = now + settings.trip_pulse_ticks
                pole.demand_beats = DEMAND_BEATS
            with Elif(pole.demand_beats > 1):
                pole.demand_beats -= step
            with Elif((now >= pole.pulse_ends_at) | (self.test_beats == 1)):
                pole.demand_beats = 0
                status.tripping &= ALL_POLES - pole.bit
            with If(now >= pole.pulse_ends_at):
                pole.pulse_ends_at = now  # so that it never falls half a wrap behind
            with If(self.decided & pole.bit != 0):
                pole.transfer_beats = DEMAND_BEATS - 1
            with Elif(pole.transfer_beats != 0):
                pole.transfer_beats -= step
            with Else():
                self.transfer &= ALL_POLES - pole.bit
        self.demanded = self.decided = 0

        with If(status.tripping | self.open_poles != 0):
            self.opened |= self.open_poles
            self.opened_beats = DEAD_TIME_BEATS
        with Elif((self.opened_beats != 0) & ~status.testing):
            self.opened_beats -= 1
        with Else():
            self.opened = 0
        with If(self.opened & (ALL_POLES - status.tripping) != 0):
            self.opened |= _RECLOSING
        with If(self.test_beats != 0):
            self.test_beats -= 1
        status.testing = self.test_beats != 0
        self._drive()

    def _drive(self) -> None:
        self._element.write(status.element)
        self._pins.write(where(status.testing, 0, status.tripping))
