"""Protection as a whole: when it is armed, and what trips it. `docs/protection.md` draws it."""

from collections.abc import Sequence

from ...datapath import (
    Condition,
    Else,
    Expr,
    Flag,
    If,
    State,
    Word,
    any_of,
    let,
    minimum,
    routine,
    where,
)
from ...formats import SAMPLES_PER_CYCLE
from ...wire.registers import Alarm, Element
from ..measure.meter import Meter
from ..peers.link import Link
from ..state.clock import SampleClock
from ..state.history import History
from ..state.view import status
from .backup import Backup
from .differential import Differential
from .misalignment.guard import Guard
from .trip import Trip
from .unbalance import Unbalance


class Protection(State):
    """Trips on this terminal's own differential, on a peer's transfer trip, and on its backup.

    With three terminals and one link lost, only one still has every current. The other two stay
    armed on its word, and trip on its transfer trip.
    """

    beat_due = Flag()  # the phase element has yet to count the last beat
    unseen_samples = Word()  # that the phase element has evaluated, and the others have not

    def __init__(
        self, clock: SampleClock, meter: Meter, history: History, links: Sequence[Link]
    ) -> None:
        self._clock, self._meter, self._history, self._links = clock, meter, history, links
        slow = any_of(link.supervisor.is_slow & link.supervisor.up for link in links)
        self._differential = Differential(history, meter, links, slow)
        characteristic = self._differential.characteristic
        self._guard = Guard(clock, history, links, characteristic, slow)
        phases, ends = list(self._differential.phases), 1 + len(links)
        self._unbalance = Unbalance(clock, meter, phases, ends, characteristic, self._guard.leakage)
        self.trip = Trip(clock)
        self._backup = Backup(clock, meter, self.trip)

    @property
    def alarms(self) -> Expr:
        meter = self._meter
        return where(meter.ct_open, Alarm.CT_OPEN, 0) | where(meter.fuse.blown, Alarm.VT_FUSE, 0)

    @property
    def external(self) -> Expr:
        """The phases in which this terminal finds an external fault, for its peers.

        One that has lost a link evaluates nothing, and its last verdict must not stand for good.
        """
        return where(self.trip.channel_serves, self._differential.external, 0)

    @property
    def under_test(self) -> Condition:
        """What the peers are told: also true while a test's trip is being passed on."""
        condition: Condition = status.injecting | (status.testing & (self.trip.transfer != 0))
        return condition

    def start(self) -> None:
        self._differential.start()
        self.trip.start()
        self.trip.note_test(status.testing)
        self.follow_settings()

    @routine
    def follow_settings(self) -> None:
        compensating = any_of(link.peer.compensated for link in self._links)
        compensating |= self._meter.fuse.has_voltages
        self._differential.characteristic.update(self._clock.hz, compensating)

    def beat(self) -> None:
        self.beat_due = True
        self._backup.beat()

    @property
    def differential(self) -> Differential:
        return self._differential

    def note_poles(self, alike: Condition) -> None:
        self._unbalance.poles_alike = alike

    def allow_for(self, charging_pu: Expr) -> None:
        self._differential.characteristic.charging_pu = charging_pu

    def arm(self, complete: Condition, unfit: Condition) -> None:
        """`complete` if this terminal is locked to all the others."""
        links = self._links
        if len(links) > 1:
            complete |= any_of(k.locked & k.supervisor.good & k.peer.complete for k in links)
        objection = any_of(
            k.supervisor.up & (k.peer.unfit | ~k.supervisor.same_settings) for k in links
        )
        self._differential.trusted = ~unfit & ~objection
        status.armed = complete & self._differential.trusted

    @routine
    def respond(self) -> None:
        """Act on the frames that have just come."""
        links = self._links
        self.trip.note_test(
            status.injecting | any_of(k.supervisor.up & k.peer.testing for k in links)
        )
        self.trip.decide(*self._judge())
        picked_up = where(status.armed, self._differential.picked_up | self._unbalance.picked_up, 0)
        status.picked_up = picked_up | self._backup.picked_up
        for link in links:
            with If((link.transfer_trip != 0) & status.armed):
                self.trip.demand(link.transfer_trip, let(Element.TRANSFER))
            link.transfer_trip = 0

    def _judge(self) -> tuple[Expr, Expr]:
        """The phases to trip, and the element.

        At most every other call has a new window, and the rest have time for slower work.
        """
        differential, guard, unbalance = self._differential, self._guard, self._unbalance
        phases, element = let(0), let(Element.DIFFERENTIAL)
        with If(self._history.protection_due):
            self._history.protection_due = False
            differential.evaluate()
            with If(status.armed):
                self.trip.note_channel()
            elapsed = differential.elapsed
            certain = guard.hold(
                differential.operating, differential.doubtful, differential.evaluated, elapsed
            )
            phases.set(certain | differential.certain)
            self.unseen_samples = minimum(self.unseen_samples + elapsed, SAMPLES_PER_CYCLE)
        with Else():
            with If(self.beat_due):
                self.beat_due = False
                differential.beat()
            with If((guard.suspects != 0) & status.armed):
                guard.try_suspects()
                phases.set(guard.faulted)
            with Else():
                guard.suspects = 0
                self._backup.follow_settings()
                with If(self.unseen_samples != 0):
                    differential.review()
                    blocked = differential.unbalance_blocked | ~status.armed
                    unbalance.evaluate(self.unseen_samples, blocked)
                    self.unseen_samples = differential.unbalance_blocked = False
                    phases.set(unbalance.tripping)
                    element.set(unbalance.element)
        return phases, element
