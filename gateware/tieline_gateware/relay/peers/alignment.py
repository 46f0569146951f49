"""How far apart two clocks may be when their time stamps say that they are together."""

from ...datapath import Condition, Expr, Flag, If, State, Word, let, maximum, minimum, routine
from ...formats import MICROSECOND, MILLISECOND
from ..state.view import View, settings
from .stamps import Stamps

#: No drift moves the round trip so far in a cycle. This is a route switch, which is learned.
SWITCH = 200 * MICROSECOND
#: The round trip's own noise, on a channel with no jitter.
STILL = 2 * MICROSECOND
#: More than any asymmetry, and far from overflow.
BOUNDLESS = 1000 * MILLISECOND


class Alignment(State):
    """Bounds the error that hides in one link's asymmetry. All times are in ticks.

    The bound starts at half of the smaller of `max_asymmetry_ms` and the round trip. Only
    through-current narrows it. A slow change of the round trip widens it by half that change,
    since one way alone may have moved.
    """

    unseen = Word()  # the bound
    resolution = Word()  # of the best currents that have agreed with this alignment
    verified = Flag()  # they have, and nothing that could move it has happened since
    proven = Flag()  # they have, at some time
    adopted = Flag()  # the asymmetry came from the currents, so better ones may correct it

    round_trip = Word()  # as far as its changes have been counted
    drifted = Word()  # half of those changes, since `asymmetry` was noted
    asymmetry = Word()  # as it was last stepped
    digest = Word()  # of the settings that the bound rests on

    def __init__(self, stamps: Stamps, link_status: View, digest: Expr) -> None:
        self._stamps, self._status, self._digest = stamps, link_status, digest

    @property
    def bound(self) -> Expr:
        """With room for a step of delay that the jitter hides."""
        return self.unseen + self._stamps.noise

    @property
    def refining(self) -> Condition:
        return self.adopted & ~self.verified

    @property
    def followed(self) -> Expr:
        """How far the currents have drawn the clocks away from the stamps."""
        return (self.asymmetry - self._status.asymmetry_ticks) / 2

    @routine
    def _unproven(self) -> Expr:
        """The true asymmetry may be the largest allowed, and opposite to the one believed."""
        status, most = self._status, settings.max_asymmetry_ticks
        return (
            minimum(abs(status.round_trip_ticks), most) + minimum(abs(status.asymmetry_ticks), most)
        ) / 2

    @routine
    def follow(self, is_new: Expr) -> None:
        """Once a cycle. On a link that `is_new`, the route may have changed unwatched."""
        stamps, status = self._stamps, self._status
        with If(self.digest != self._digest):
            self.digest = self._digest
            self.unseen = self.resolution = self._unproven()
        with If(is_new != 0):
            self.unseen = self.resolution = maximum(self.unseen, self._unproven())
            self.round_trip = status.round_trip_ticks
            self.proven = self.adopted = False
        change = let(abs(status.round_trip_ticks - self.round_trip))
        with If(change > stamps.noise + STILL):
            self.round_trip = status.round_trip_ticks
            with If(stamps.relearning & (change > SWITCH)):
                change.set(stamps.noise + STILL)
            for name in ("unseen", "resolution", "drifted"):
                setattr(self, name, minimum(change / 2 + getattr(self, name), BOUNDLESS))
        with If((is_new != 0) | stamps.relearning):
            self._start_over()

    @routine
    def moved(self, by: Expr) -> None:
        """The asymmetry has been stepped, so that the clocks move by this much."""
        self.unseen = minimum(self.unseen + abs(by), maximum(self.unseen, self._unproven()))
        self._start_over()

    def _start_over(self) -> None:
        self.verified = False
        self.asymmetry = self._status.asymmetry_ticks
        self.drifted = 0
