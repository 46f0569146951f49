"""What the ends tell each other of their modes. Every build has this, with or without inputs."""

from collections.abc import Sequence

from ...datapath import Condition, Expr, If, all_of, any_of, let, where
from ...wire.frames import Topic
from ...wire.registers import Element
from ...wire.scheme import Mode
from ..peers.link import Link
from ..protection.trip import ALL_POLES, Trip
from ..state.clock import SampleClock
from ..state.view import status

#: These are said again and again while they hold, since a link that is not locked carries only
#: the urgent words. A bit of the sample count, which turns over every eight cycles, sees to that.
_PRESSING, _AGAIN = Mode.CUT_OUT | Mode.TRANSFER, 1 << 9
assert max(Mode) < _AGAIN << 7


class Ends:
    """Keeps `status.far_modes` and `status.second_far_modes`."""

    def __init__(self, clock: SampleClock, links: Sequence[Link], trip: Trip) -> None:
        self._clock, self._links, self._trip = clock, links, trip
        self._far = [status.far_modes, status.second_far_modes][: len(links)]

    def here(self, mode: Mode) -> Condition:
        condition: Condition = status.modes & mode != 0
        return condition

    def anywhere(self, mode: Mode) -> Condition:
        return any_of(modes & mode != 0 for modes in (status.modes, *self._far))

    @property
    def poles_alike(self) -> Condition:
        """Whether every end's contacts show its breaker wholly closed or wholly open."""

        def alike(modes: Expr) -> Condition:
            return (modes & Mode.CLOSED != 0) | (modes & ALL_POLES == ALL_POLES)

        far = zip(self._links, self._far, strict=True)
        return alike(status.modes) & all_of(k.unless_unused(alike(modes)) for k, modes in far)

    def exchange(self) -> None:
        again: Expr = where(self.here(_PRESSING), (self._clock.count & _AGAIN) << 7, 0)
        word = let(status.modes | again)
        for link, modes in zip(self._links, self._far, strict=True):
            link.slow.say(Topic.MODES, word, urgent=True)
            modes.set(where(link.supervisor.up, link.slow.heard[Topic.MODES] & sum(Mode), 0))

    def obey_direct_trips(self) -> None:
        """A transfer trip that does not come from 87L needs the channel, but no locked clocks."""
        for link, modes in zip(self._links, self._far, strict=True):
            asked = (modes & Mode.TRANSFER != 0) & (link.peer.trip != 0)
            with If(asked & link.supervisor.good & ~self.here(Mode.STUB)):
                self._trip.demand(link.peer.trip, let(Element.TRANSFER))
