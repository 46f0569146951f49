"""All that is known of a link's asymmetry: one interval, which each kind of evidence cuts."""

from ...datapath import (
    Condition,
    Elif,
    Expr,
    Flag,
    If,
    State,
    Word,
    clamp,
    leave_if,
    let,
    maximum,
    minimum,
    routine,
    where,
)
from ...formats import MICROSECOND, MILLISECOND
from ..state.view import View, settings
from .loop_filter import LoopFilter
from .stamps import SAME_ROUTE, Stamps

#: The stamps' own noise, on a channel with no jitter.
STILL = 2 * MICROSECOND
#: No edge goes further, so that the slow channel can carry it.
FURTHEST = 27 * MILLISECOND
#: Evidence is used when it is narrower than this share of the best so far. A fault leaves the load
#: much as it was, so it is never better evidence than the load before it.
BETTER = 0.85


class Asymmetry(State):
    """The errors that the time stamps may have, from `low` to `high`. All times are in ticks.

    The stamps take the first route as symmetric, and measure each switch from there. So their
    error is half of the first route's asymmetry. It is positive if the peer's crystal is further
    ahead than they say, and a route switch leaves it as it is.

    The clocks go by the `best` guess, which is the stamps' own value for as long as that is
    possible. The bound on their error is the distance to the far edge.
    """

    low = Word()
    high = Word()
    best = Word()
    correction = Word()  # the guess that the clocks are following
    proven = Flag()  # evidence has cut the interval, or has agreed with it
    finest = Word()  # how far either way the best evidence so far has left open
    widened = Word()  # by how much so far, wrapping

    round_trip = Word()  # these two, as far as their changes have been allowed for
    last_stamped = Word()
    was_relearning = Flag()
    is_restarted = Flag()  # in this cycle, on a route whose beginning the stamps have not seen
    digest = Word()  # of the settings that the interval rests on

    def __init__(self, stamps: Stamps, loop: LoopFilter, link_status: View, digest: Expr) -> None:
        self._digest = digest
        self._stamps, self._loop, self._status = stamps, loop, link_status

    @property
    def stamped(self) -> Expr:
        """The asymmetry by the stamps alone."""
        stamped: Expr = self._status.asymmetry_ticks + 2 * self.correction
        return stamped

    @property
    def bound(self) -> Expr:
        """With room for a step of delay that the jitter hides."""
        return maximum(self.high - self.correction, self.correction - self.low) + self._stamps.noise

    def allows(self, error: Expr, within: Expr) -> Condition:
        return (error + within >= self.low) & (error - within <= self.high)

    @routine
    def cut(self, low: Expr, high: Expr, best: Expr) -> None:
        """Keep what lies between these. If nothing does, they replace the interval."""
        with If((low > self.high) | (high < self.low)):
            self.replace(low, high)
        self.low, self.high = maximum(self.low, low), minimum(self.high, high)
        self.finest = minimum(self.finest, (high - low) / 2)
        self.best = where((self.low <= 0) & (self.high >= 0), 0, clamp(best, self.low, self.high))

    @routine
    def replace(self, low: Expr, high: Expr) -> None:
        self.low, self.high, self.finest = low, high, (high - low) / 2

    def note_step(self, by: Expr, is_measured: Condition) -> None:
        """The asymmetry has been set to the peer's. An earlier release may have guessed that."""
        self.last_stamped = self.stamped
        self.widen(where(is_measured, 0, by))

    @routine
    def widen(self, by: Expr) -> None:
        self.low = maximum(self.low - by, -FURTHEST)
        self.high = minimum(self.high + by, FURTHEST)
        self.finest = minimum(self.finest + by, FURTHEST)
        self.widened += by

    @routine
    def forget(self) -> None:
        """Go back to what the setting allows, and keep the clocks where they are."""
        most = let(minimum(abs(self._status.round_trip_ticks), settings.max_asymmetry_ticks) / 2)
        self.replace(minimum(self.low, -most), maximum(self.high, most))
        self.widened += most
        self.proven = False

    @routine
    def follow_channel(self, is_new: Expr) -> None:
        """Once a cycle. On a link that `is_new`, the route may have changed unwatched."""
        stamps, round_trip = self._stamps, self._status.round_trip_ticks
        leave_if(~stamps.started)
        with If(self.digest != self._digest):
            self.digest = self._digest
            self.forget()
        self.is_restarted = ~stamps.same_route
        with If(self.is_restarted):
            self.low = self.high = self.best = self.correction = self.last_stamped = 0
            self.round_trip, stamps.same_route = round_trip, True
            self.forget()
        stamped = let(self.stamped)
        # Of a slow change, one way alone may have had it all.
        change = let(abs(round_trip - self.round_trip) + abs(stamped - self.last_stamped))
        with If(self.was_relearning & ~stamps.relearning):
            self.widen(self._loop.bound + stamps.noise)
            self.round_trip, self.last_stamped = round_trip, stamped
        with Elif(~stamps.relearning & (change > 2 * stamps.noise + STILL)):
            self.widen(change / 2)
            with If((is_new != 0) & (change > 2 * stamps.noise + SAME_ROUTE)):
                self.widen(abs(stamped) / 2)
                self.forget()
            self.round_trip, self.last_stamped = round_trip, stamped
        self.was_relearning = stamps.relearning

        # No frame arrives before it is sent. So a short route can show what a long one hid.
        reach = let(abs(round_trip) / 2 + stamps.noise)
        low, high = let(stamped / 2 - reach), let(stamped / 2 + reach)
        with If(~stamps.relearning & ((self.low < low) | (self.high > high))):
            guess = let(self.best)
            self.cut(low, high, stamped / 2)
            with If(abs(guess - stamped / 2) < reach + SAME_ROUTE):
                self.best = clamp(guess, self.low, self.high)
