"""What a terminal makes of its own state each beat: its alarms, and whether it is armed."""

from collections.abc import Sequence

from ..datapath import (
    Condition,
    Elif,
    Else,
    If,
    State,
    Word,
    any_of,
    leave,
    let,
    maximum,
    minimum,
    repeat,
    routine,
    where,
)
from ..wire.frames import NEEDS_VERSION_2
from ..wire.registers import DISARMING, STATUS, Alarm
from .host.epoch import Epoch
from .peers.carrier import LinkCarrier
from .peers.link import Link, on_used_links
from .peers.spare import SpareRoute
from .protection.protection import Protection
from .scheme.scheme import Scheme
from .state.clock import BEATS_PER_CYCLE
from .state.memory_map import LASTING
from .state.view import status
from .sync.synchroniser import Synchroniser

#: The ADC's alarm stands until the last bad sample has left the window.
ADC_FAULT_BEATS = 2 * BEATS_PER_CYCLE
#: The alarm for a bite of the watchdog stands for about ten seconds. The event log keeps it.
SELF_TEST_BEATS = 600 * BEATS_PER_CYCLE
#: From power-up, a terminal has about ten seconds to arm before an alarm says why it has not.
START_BEATS = 600 * BEATS_PER_CYCLE

_REASON = STATUS["unarmed_reason"]


class Supervision(State):
    adc_fault_beats = Word()
    self_test_beats = Word()
    unarmed_beats = Word()

    def __init__(
        self,
        links: Sequence[Link],
        sync: Synchroniser,
        protection: Protection | None,
        carriers: Sequence[LinkCarrier],
        epoch: Epoch | None,
        spare: SpareRoute | None,
        scheme: Scheme | None,
    ) -> None:
        self._scheme = scheme
        self._carriers, self._epoch, self._spare = carriers, epoch, spare
        self._links, self._sync, self._protection = links, sync, protection

    @property
    def unfit(self) -> Condition:
        """Whether this end's currents cannot be trusted, or it is cut out."""
        no_samples = (self.adc_fault_beats != 0) & ~status.injecting
        unfit = self._sync.wiring.miswired | no_samples | LASTING.settings_lost
        return unfit | self._scheme.unfit if self._scheme else unfit

    def note_adc_fault(self) -> None:
        self.adc_fault_beats = ADC_FAULT_BEATS

    def note_bite(self) -> None:
        self.self_test_beats = SELF_TEST_BEATS
        status.alarms = Alarm.SELF_TEST

    @routine
    def beat(self) -> None:
        wiring, lock = self._sync.wiring, self._sync.lock
        status.alarms = wiring.alarm | where(self.adc_fault_beats != 0, Alarm.ADC_FAULT, 0)
        self.adc_fault_beats = maximum(self.adc_fault_beats - 1, 0)
        with If(self.self_test_beats != 0):
            self.self_test_beats -= 1
            status.alarms |= Alarm.SELF_TEST
        status.alarms |= where(LASTING.settings_lost, Alarm.SETTINGS_LOST, 0)
        if self._epoch:
            status.alarms |= where(self._epoch.failed, Alarm.AUTHENTICATION, 0)
        status.off_for_older_peer = 0
        on_used_links(self._links, self._supervise_link)
        if self._spare:
            with If(self._spare.used):
                status.alarms = self._spare.beat(status.alarms)
        lock.beat()
        status.alarms |= self._sync.alarms
        if self._protection and self._scheme:
            status.alarms |= self._scheme.alarms
            withdrawn = status.alarms & (Alarm.CUT_OUT | Alarm.STUB) != 0
            self._protection.allow_for(self._sync.uncompensated_pu)
            self._protection.arm(lock.complete, self.unfit | wiring.objects | withdrawn)
            self._protection.trip.beat()
            status.alarms |= self._protection.alarms

        # The status outlives a restart, so this also holds after a change of settings.
        with If(status.chose("unarmed_reason", "none")):
            self.unarmed_beats = START_BEATS
        with If(status.armed if self._protection else lock.held & ~wiring.objects):
            wiring.commissioned = True
            status.unarmed_reason = _REASON.encode("none")
        with Else():
            self._explain()

    def _explain(self) -> None:
        """Give the reason for not being armed, and see that an alarm does once it is overdue."""
        self.unarmed_beats = minimum(self.unarmed_beats + 1, START_BEATS)
        overdue = self.unarmed_beats == START_BEATS
        causes = let(status.alarms & DISARMING)
        with If(causes == 0):
            with If(any_of(link.supervisor.up & link.peer.unfit for link in self._links)):
                causes.set(Alarm.PEER_UNFIT)
            with Elif(overdue):
                causes.set(Alarm.NOT_LOCKED)
        with If(overdue):
            status.alarms |= causes
        with repeat(1):
            for alarm in DISARMING:
                with If(causes & alarm != 0):
                    status.unarmed_reason = _REASON.encode(alarm.name)
                    leave()
            status.unarmed_reason = _REASON.encode("starting")

    def _supervise_link(self, link: Link) -> None:
        link.supervisor.beat()
        status.alarms |= link.supervisor.alarms
        with If(link.supervisor.heard & ~link.supervisor.version_2.running):
            status.off_for_older_peer = STATUS["off_for_older_peer"].encode(NEEDS_VERSION_2)
        for alarms in self._carriers[link.index].supervise():
            status.alarms |= alarms
