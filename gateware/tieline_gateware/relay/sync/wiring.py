"""Wiring diagnosis at start-up."""

from ...datapath import (
    Condition,
    Elif,
    Expr,
    Flag,
    If,
    State,
    Word,
    leave_if,
    let,
    minimum,
    routine,
    where,
)
from ...wire.registers import Alarm
from ..state.clock import SampleClock
from ..state.view import settings
from .currents import MIN_CURRENT_PU, CurrentDetector

DEGREE = 1 / 360
#: How near to 120° or 180° the currents must be for the wiring to be blamed. So near to 120°
#: that it is blamed even where the asymmetry setting would allow the angle:
NEAR = 20 * DEGREE
VERY_NEAR = 6 * DEGREE
#: Cycles in a row that a finding needs.
CONFIRMATIONS = 3

WIRING_ALARMS = Alarm.CT_POLARITY | Alarm.PHASES_ROLLED | Alarm.PHASE_ORDER


def within_max_asymmetry(lead: Expr) -> Condition:
    """Whether `max_asymmetry_ms` explains a lead, which is half of an asymmetry."""
    return abs(lead.converted(0)) <= settings.max_asymmetry_ms * 0.51


class WiringDiagnosis(State):
    """Names the likely cause when the stamps have joined the clocks and the load disagrees.

    It ends when the terminal first arms. From then on the same currents mean a fault.
    """

    commissioned = Flag()
    finding = Word()
    repeats = Word()
    alarm = Word()

    def __init__(self, clock: SampleClock, currents: CurrentDetector) -> None:
        self._clock, self._currents = clock, currents

    @property
    def miswired(self) -> Condition:
        return self.alarm & WIRING_ALARMS != 0

    @routine
    def diagnose(self) -> None:
        currents, local = self._currents, self._currents.local
        leave_if(self.commissioned | ~currents.fresh)
        finding = let(0)
        backward = let(local.negative.squared())
        with If((backward > MIN_CURRENT_PU**2) & (backward / 4 > local.squared)):
            finding.set(Alarm.PHASE_ORDER)
        with Elif(currents.opposed):
            angle = let(abs(currents.turns / 2))  # halved, since half a turn has no positive twin
            from_rolled = let(abs(angle - 120 * DEGREE / 2))
            with If(angle > (180 * DEGREE - NEAR) / 2):
                finding.set(Alarm.CT_POLARITY)
            with Elif(from_rolled < VERY_NEAR / 2):
                finding.set(Alarm.PHASES_ROLLED)
            with Elif(~within_max_asymmetry(self._clock.shared * currents.turns)):
                finding.set(where(from_rolled < NEAR / 2, Alarm.PHASES_ROLLED, Alarm.ASYMMETRY))
        with Elif(self.alarm != 0):
            finding.set(self.alarm)  # only load that passes through can clear it

        self.repeats = where(finding == self.finding, minimum(self.repeats + 1, CONFIRMATIONS), 1)
        self.finding = finding
        with If(self.repeats == CONFIRMATIONS):
            self.alarm = finding
