"""The alarm for a standing differential, as from a wrong CT ratio or an unmeasured load."""

from ...datapath import REAL, Expr, PickupTimer, State, let, maximum, where
from ...formats import PHASES, SAMPLES_PER_CYCLE
from ...wire.registers import Alarm
from ..state.view import settings, status

DELAY_S = 10
#: Two sound CTs can differ by this much under load.
LEAST_PU = 0.05
DROPOUT_RATIO = 0.9
#: The timer counts samples at 60 Hz. This is a cycle of 50 Hz.
_LONGER_CYCLE = SAMPLES_PER_CYCLE * 60 // 50


class StandingDifferential(State):
    delay = PickupTimer(cycles=DELAY_S * 60)

    @property
    def alarms(self) -> Expr:
        return where(self.delay.expired, Alarm.DIFFERENTIAL, 0)

    def cycle(self, uncompensated_pu: Expr) -> None:
        allowed = maximum(settings.shunt_allowance_pu + uncompensated_pu, LEAST_PU)
        level = let(settings.differential_alarm_pu, REAL)
        level.set(where(level == 0, allowed, level))
        level.set(where(self.delay.expired, level * DROPOUT_RATIO, level))
        largest = maximum(*(getattr(status, f"operate_{phase}") for phase in PHASES))
        step = where(settings.chose("nominal_hz", 50), _LONGER_CYCLE, SAMPLES_PER_CYCLE)
        self.delay.update(status.armed & (largest > level.squared()), samples=step)
