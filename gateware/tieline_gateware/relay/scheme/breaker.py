"""The breaker's auxiliary contacts, 52a."""

from ...datapath import Expr, If, PickupTimer, State, Word, let, where
from ...wire.registers import Alarm
from ...wire.scheme import Function, Mode
from ..measure.meter import Meter
from .contacts import Contacts

#: No open pole carries this much.
LEAKAGE_PU = 0.05
_POLES = Function.BREAKER_A, Function.BREAKER_B, Function.BREAKER_C


class Breaker(State):
    """A pole is known to be open when its contact is open and it carries no current.

    So a broken wire changes nothing while current flows, and raises an alarm.
    """

    state = Word()  # the breaker's bits of `Mode`
    discrepancy = PickupTimer(cycles=60)

    def __init__(self, contacts: Contacts, meter: Meter) -> None:
        self._contacts, self._meter = contacts, meter

    @property
    def alarms(self) -> Expr:
        return where(self.discrepancy.expired, Alarm.BREAKER_CONTACT, 0)

    def cycle(self) -> None:
        contacts, disagrees = self._contacts, let(0)
        self.state = Mode.CLOSED
        for index, (pole, phase) in enumerate(zip(_POLES, self._meter.phases, strict=True)):
            with If(~contacts.is_on(pole, Function.BREAKER)):
                self.state &= ~Mode.CLOSED.value
                with If(contacts.is_wired(pole, Function.BREAKER)):
                    dead = let(phase.squared < LEAKAGE_PU**2)
                    self.state |= dead * (Mode.OPEN_A << index)
                    disagrees.set(disagrees + 1 - dead)
        self.discrepancy.update(disagrees != 0, cycles=1)
