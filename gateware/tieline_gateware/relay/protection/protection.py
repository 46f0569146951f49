"""Protection as a whole: when it is armed, and what trips it."""

from collections.abc import Sequence

from ...datapath import Condition, Expr, If, any_of, routine, where
from ...wire.registers import Alarm
from ..measure.meter import Meter
from ..peers.link import Link
from ..state.clock import SampleClock
from ..state.history import History
from ..state.view import status
from .differential import Differential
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

    def arm(self, complete: Condition, unfit: Condition) -> None:
        links = self._links
        if len(links) > 1:
            complete |= any_of(k.locked & k.supervisor.good & k.peer.complete for k in links)
        objection = any_of(
            k.supervisor.up & (k.peer.unfit | ~k.supervisor.same_settings) for k in links
        )
        status.armed = status.locked & complete & ~unfit & ~objection

    @routine
    def respond(self) -> None:
        """Act on the frames that have just come."""
        links = self._links
        self.trip.note_test(
            status.injecting | any_of(k.supervisor.up & k.peer.testing for k in links)
        )
        with If(self._history.protection_due):
            self._history.protection_due = False
            self._differential.evaluate()
            self.trip.decide(self._differential.operating)
        for link in links:
            with If((link.transfer_trip != 0) & status.armed):
                self.trip.demand(link.transfer_trip)
            link.transfer_trip = 0
