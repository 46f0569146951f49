"""Protection as a whole: when it is armed, and what trips it."""

from collections.abc import Sequence

from ...datapath import Condition, Elif, Else, Expr, If, any_of, let, routine, where
from ...wire.registers import Alarm
from ..measure.meter import Meter
from ..peers.link import Link
from ..state.clock import SampleClock
from ..state.history import History
from ..state.view import status
from .differential import Differential
from .misalignment.guard import Guard
from .trip import Trip


class Protection:
    """Trips on this terminal's own differential, and on a peer's transfer trip.

    With three terminals and one link lost, only one still has every current. The other two stay
    armed on its word, and trip on its transfer trip.
    """

    def __init__(
        self, clock: SampleClock, meter: Meter, history: History, links: Sequence[Link]
    ) -> None:
        self._clock, self._history, self._links = clock, history, links
        slow = any_of(link.supervisor.is_slow & link.supervisor.up for link in links)
        self._differential = Differential(clock, history, meter, slow)
        characteristic = self._differential.characteristic
        self._guard = Guard(clock, history, links, characteristic, slow)
        self.trip = Trip(clock)

    @property
    def alarms(self) -> Expr:
        return where(self._differential.ct_open, Alarm.CT_OPEN, 0)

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
        self._differential.characteristic.update(self._clock.hz)

    def review(self) -> None:
        self._differential.review()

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
        status.armed = complete & ~unfit & ~objection

    @routine
    def respond(self) -> None:
        """Act on the frames that have just come."""
        links = self._links
        self.trip.note_test(
            status.injecting | any_of(k.supervisor.up & k.peer.testing for k in links)
        )
        self.trip.decide(self._judge())
        for link in links:
            with If((link.transfer_trip != 0) & status.armed):
                self.trip.demand(link.transfer_trip)
            link.transfer_trip = 0

    def _judge(self) -> Expr:
        """The phases to trip. At most every other call has a new window, and the rest have time."""
        differential, guard = self._differential, self._guard
        phases = let(0)
        with If(self._history.protection_due):
            self._history.protection_due = False
            differential.evaluate()
            certain = guard.hold(
                differential.operating, differential.evaluated, differential.elapsed
            )
            phases.set(certain | differential.ground.tripping)
        with Elif((guard.suspects != 0) & status.armed):
            guard.try_suspects()
            phases.set(guard.faulted)
        with Else():
            guard.suspects = 0
            differential.ground.leakage = guard.leakage(differential.residuals)
        return phases
