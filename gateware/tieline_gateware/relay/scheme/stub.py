"""Stub protection, 50STB: for the piece of bus between the CTs and an open line disconnector."""

from ...datapath import Condition, If, PickupTimer, State, let, maximum
from ...wire.registers import Element
from ..measure.meter import Meter
from ..protection.trip import ALL_POLES, Trip
from ..state.clock import SAMPLES_PER_BEAT, SampleClock
from ..state.history import History
from ..state.view import settings


class Stub(State):
    """This end's currents are no longer the line's, so the other ends are sent zeros."""

    delay = PickupTimer(samples=2 * SAMPLES_PER_BEAT)

    def __init__(self, clock: SampleClock, meter: Meter, history: History, trip: Trip) -> None:
        self._clock, self._meter, self._history, self._trip = clock, meter, history, trip

    def withhold_currents(self) -> None:
        """Between measuring a window and sending it."""
        entry = self._history.own[self._clock.count]
        self._meter.collapsed = entry.collapsed = False
        for phase, phasor in zip(self._meter.phases, entry.phasors, strict=True):
            phase.packed = phasor.value = 0

    def beat(self, in_service: Condition) -> None:
        """The trip is not sent on, since the line beyond the disconnector is sound."""
        largest = maximum(*(phase.squared for phase in self._meter.phases))
        picked_up = in_service & (largest > settings.stub_pickup_pu.squared())
        self.delay.update(picked_up, samples=SAMPLES_PER_BEAT)
        with If(self.delay.expired):
            self._trip.demand(let(ALL_POLES), let(Element.STUB))
