"""What a terminal makes of its own state each beat: its alarms, and whether it is armed."""

from collections.abc import Sequence

from ..datapath import Condition, If, State, Word, maximum, routine, where
from ..wire.registers import Alarm
from .peers.link import Link, on_used_links
from .protection.protection import Protection
from .state.clock import BEATS_PER_CYCLE
from .state.view import status
from .sync.synchroniser import Synchroniser

#: The ADC's alarm stands until the last bad sample has left the window.
ADC_FAULT_BEATS = 2 * BEATS_PER_CYCLE


class Supervision(State):
    adc_fault_beats = Word()

    def __init__(
        self, links: Sequence[Link], sync: Synchroniser, protection: Protection | None
    ) -> None:
        self._links, self._sync, self._protection = links, sync, protection

    @property
    def unfit(self) -> Condition:
        """Whether this end's currents cannot be trusted."""
        return self._sync.wiring.miswired | ((self.adc_fault_beats != 0) & ~status.injecting)

    def note_adc_fault(self) -> None:
        self.adc_fault_beats = ADC_FAULT_BEATS

    @routine
    def beat(self) -> None:
        wiring, lock = self._sync.wiring, self._sync.lock
        status.alarms = wiring.alarm | where(self.adc_fault_beats != 0, Alarm.ADC_FAULT, 0)
        self.adc_fault_beats = maximum(self.adc_fault_beats - 1, 0)
        on_used_links(self._links, self._supervise_link)
        lock.beat()
        status.alarms |= lock.alarms
        if self._protection:
            self._protection.arm(lock.complete, self.unfit | (wiring.finding != 0))
            self._protection.trip.beat()
            status.alarms |= self._protection.alarms
        with If(status.armed if self._protection else status.locked & (wiring.finding == 0)):
            wiring.commissioned = True

    def _supervise_link(self, link: Link) -> None:
        link.supervisor.beat()
        status.alarms |= link.supervisor.alarms
