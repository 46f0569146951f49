"""The scheme logic as a whole."""

from collections.abc import Callable, Sequence

from ...datapath import (
    Condition,
    Expr,
    Flag,
    If,
    State,
    let,
    maximum,
    routine,
    total,
    where,
)
from ...pins import Config, OutputPin
from ...wire.registers import Alarm, Element
from ...wire.scheme import Function, Mode
from ..measure.meter import Meter
from ..peers.link import Link
from ..protection.protection import Protection
from ..protection.trip import ALL_POLES
from ..state.clock import SampleClock
from ..state.history import History
from ..state.pin_image import PinImage
from ..state.view import status
from .breaker import LEAKAGE_PU, Breaker
from .breaker_failure import BreakerFailure
from .contacts import Contacts
from .ends import Ends
from .first_load import FirstLoad
from .standing import StandingDifferential
from .stub import Stub

#: The inputs that are modes of their own.
_MODES = {
    Function.CUT_OUT: Mode.CUT_OUT,
    Function.TEST: Mode.TEST,
    Function.STUB: Mode.STUB,
    Function.TRANSFER: Mode.TRANSFER,
}


class Scheme(State):
    """Joins the inputs to protection. A build without them still obeys and shows its peers'.

    Cut-out and test reach the other ends in every frame, as `unfit` and `testing`, which a peer of
    any release obeys. The slow channel only adds their names.
    """

    was_resetting = Flag()

    def __init__(
        self,
        config: Config,
        clock: SampleClock,
        meter: Meter,
        history: History,
        links: Sequence[Link],
        pins: PinImage,
        protection: Protection,
        uncompensated_pu: Expr,
    ) -> None:
        self._meter, self._pins, self._trip = meter, pins, protection.trip
        self._protection, self._uncompensated_pu = protection, uncompensated_pu
        self.ends = Ends(clock, links, self._trip)
        self.standing = StandingDifferential()
        phases = protection.differential.phases
        self.first_load = FirstLoad(meter, phases, 1 + len(links), self._trip)
        self.contacts = self.breaker = self.stub = self.breaker_failure = None
        if config.has("inputs"):
            self.contacts = Contacts(pins)
            self.breaker = Breaker(self.contacts, meter)
            self.stub = Stub(clock, meter, history, self._trip)
        if config.has("breaker_failure"):
            self.breaker_failure = BreakerFailure(clock, meter)

    @property
    def alarms(self) -> Expr:
        alarms = self.standing.alarms | self.first_load.alarms
        alarms |= where(self.ends.anywhere(Mode.CUT_OUT), Alarm.CUT_OUT, 0)
        if self.breaker:
            alarms |= self.breaker.alarms | where(self.ends.here(Mode.STUB), Alarm.STUB, 0)
        return alarms

    @property
    def unfit(self) -> Condition:
        """Whether 87L must be out at every end."""
        return self.or_in(Mode.CUT_OUT, self.first_load.is_reversed)

    def unless(self, mode: Mode, condition: Condition) -> Condition:
        """A condition that one of the inputs overrules."""
        return condition & ~self.ends.here(mode) if self.contacts else condition

    def or_in(self, mode: Mode, condition: Condition) -> Condition:
        """A condition that one of the inputs also brings about."""
        return condition | self.ends.here(mode) if self.contacts else condition

    def start(self) -> None:
        for part in (self.contacts, self.breaker_failure):
            if part:
                part.start()

    def after_measuring(self) -> None:
        if self.stub:
            with If(self.ends.here(Mode.STUB)):
                self.stub.withhold_currents()

    def beat(self) -> None:
        """A build that only follows its peers does so once a cycle."""
        if self.contacts or self.breaker_failure:
            self._follow()

    @routine
    def _follow(self) -> None:
        status.modes = where(status.injecting, Mode.INJECTING, 0)
        self._follow_inputs()
        self._time_breaker()
        self.ends.exchange()
        self.ends.obey_direct_trips()

    def jobs(self) -> dict[int, Callable[[], None]]:
        """What to do once a cycle, by the beat to do it in."""
        return {15: self._cycle}

    @routine
    def _cycle(self) -> None:
        self.standing.cycle(self._uncompensated_pu)
        if self.contacts and self.breaker:
            self.contacts.follow_settings()
            self.breaker.cycle()
            self._protection.note_poles(self.ends.poles_alike)
        elif not self.breaker_failure:
            self._follow()
        # With no contacts, a pole that has tripped is open while only the others carry load.
        squares = [phase.squared for phase in self._meter.phases]
        dead = total(where(square < LEAKAGE_PU**2, 1 << k, 0) for k, square in enumerate(squares))
        guessed = where(maximum(*squares) > (2 * LEAKAGE_PU) ** 2, dead & self._trip.opened, 0)
        self._trip.open_poles = guessed | status.modes & ALL_POLES

    def _follow_inputs(self) -> None:
        if not (self.contacts and self.breaker and self.stub):
            return
        contacts, here = self.contacts, self.ends.here
        contacts.debounce()
        status.modes |= self.breaker.state + total(
            where(contacts.is_on(function), mode, 0) for function, mode in _MODES.items()
        )
        self._trip.note_test(here(Mode.TEST))
        self.stub.beat(in_service=here(Mode.STUB))
        with If(here(Mode.TRANSFER)):
            self._trip.trip_all_ends(let(ALL_POLES), let(Element.TRANSFER_INPUT))
        with If(contacts.is_on(Function.RESET) & ~self.was_resetting):
            status.targets = 0
        self.was_resetting = contacts.is_on(Function.RESET)

    def _time_breaker(self) -> None:
        """In a test, breaker failure only shows: its own trip would keep it started."""
        if not (failure := self.breaker_failure):
            return
        contacts = self.contacts
        failure.beat(let(contacts.is_on(Function.START_BREAKER_FAILURE) if contacts else 0))
        acts = failure.operated & ~status.testing
        self._pins.drive(OutputPin.BREAKER_FAILURE, acts)
        status.modes |= where(failure.operated, Mode.BREAKER_FAILURE, 0)
        with If(acts):
            self._trip.demand(let(ALL_POLES), let(Element.BREAKER_FAILURE))
            with If(~self.ends.here(Mode.STUB)):
                status.modes |= Mode.TRANSFER
                self._trip.trip_all_ends(let(ALL_POLES), let(Element.BREAKER_FAILURE))
