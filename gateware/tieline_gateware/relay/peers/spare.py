"""Two routes to one peer, which the rest of the program sees as its first link."""

from ...datapath import (
    Condition,
    Elif,
    Else,
    Expr,
    Flag,
    If,
    Packed,
    Parts,
    Plain,
    State,
    Word,
    leave,
    leave_if,
    let,
    maximum,
    minimum,
    routine,
    where,
)
from ...formats import MICROSECOND, MILLISECOND
from ...wire.frames import NO_ECHO, SYNC_FRAME
from ...wire.registers import Alarm
from ..state.clock import BEATS_PER_CYCLE, SAMPLES_PER_BEAT
from ..state.mailbox import Inbox
from ..state.view import settings
from .link import Link, mirrored
from .supervisor import GRACE_BEATS, SILENCE_BEATS

#: A frame stamped no later than this after one from the other route is of the same window.
SAME_WINDOW = 200 * MICROSECOND
#: No route is so much slower than the other. Further back, the peer has reset.
MOST_BEHIND = 400 * MILLISECOND
#: How long the main route must have worked before the stamps return to it, and how long it is
#: waited for at the start.
PATIENCE_BEATS = 16 * BEATS_PER_CYCLE
#: Frames over which the spare's delays are averaged for the status.
MEAN_FRAMES = 16

MAIN, SPARE = 0, 1


class SpareRoute(State):
    """Every frame is sent on both routes, and each window is taken from the first to bring it.

    Stamps come from one route at a time: the main one while it works in both directions, which
    both ends can tell. A change of route is a route switch like any other, so the crystals carry
    the phase across it, and what was known of one route's asymmetry gives the other's.
    """

    used = Flag()
    timing = Word()  # the route that gives the stamps
    leading = Word()  # the route that brought the last window
    newest_at = Word()  # when that was sent
    echo_beats = Parts(Plain, 2)  # until a route counts as broken
    waited_beats = Word()
    fast_beats = Word()  # until the windows count as sparse
    lacking_beats = Word()
    had_both = Flag()

    def __init__(self, main: Link, spare: Link) -> None:
        self.link, self._routes = main, (main, spare)
        main.supervisor.may_have_spare = True

    def start(self) -> None:
        self.used = settings.spare_route & (settings.terminals == 2) & ~mirrored()
        with If(self.used):
            spare = self._routes[SPARE]
            spare.in_use, spare.supervisor.peer_id = True, self.link.supervisor.peer_id

    @routine
    def receive(self, route: Link, inbox: Inbox) -> None:
        """`Link.receive`, for a terminal that may have a spare route."""
        frame = route.admit(inbox, route.joined | (self.used & self.link.joined))
        with If(~self.used):
            route.take(inbox)
            leave()
        with If(frame.hold != NO_ECHO):
            self.echo_beats[route.index].value = SILENCE_BEATS
            if route.index == SPARE:
                self._measure_spare(frame)
        watch = route.supervisor
        self._take(inbox, let(route.index), let(route.stamps.leg), watch.lost_none, watch.gap)

    def _measure_spare(self, frame: Packed) -> None:
        """Against the clocks, which the main route's asymmetry has aligned."""
        spare, loop = self._routes[SPARE], self.link.loop
        round_trip = let(self.link.stamps.round_trip(spare.stamps.leg, frame.leg, frame.hold))
        asymmetry = round_trip - 2 * (spare.stamps.leg + loop.offset_at(frame.sent_at))
        spare.status.round_trip_ticks += (round_trip - spare.status.round_trip_ticks) / MEAN_FRAMES
        with If(self.link.joined):
            spare.status.asymmetry_ticks += (asymmetry - spare.status.asymmetry_ticks) / MEAN_FRAMES

    @routine
    def _take(self, inbox: Inbox, route: Expr, leg: Expr, lost_none: Expr, gap: Expr) -> None:
        link, frame = self.link, Packed(SYNC_FRAME, inbox.all_words())
        later_by = let(frame.sent_at - self.newest_at)
        is_new = let(
            (route == self.leading) | (later_by > SAME_WINDOW) | (later_by + MOST_BEHIND < 0)
        )
        with If(is_new != 0):
            link.note_heading(inbox)
        with If(route == self.timing):
            link.note_times(inbox, leg, lost_none)
        leave_if(is_new == 0)
        self.leading, self.newest_at = route, frame.sent_at
        with If(gap == SAMPLES_PER_BEAT):
            self.fast_beats = BEATS_PER_CYCLE
        link.note_window(inbox, gap)

    @routine
    def merge(self) -> None:
        """After the routes' supervisors have run, make the first speak for both."""
        leave_if(~self.used)
        main, spare = (route.supervisor for route in self._routes)
        main.up, spare.up = main.heard | spare.heard, False
        main.sparse = self.fast_beats == 0
        with If(spare.heard & ~main.heard):
            main.same_settings, main.down_beats = spare.same_settings, 0

    def beat(self, alarms: Expr) -> Expr:
        """Given the alarms of both routes, returns those of the link."""
        self.fast_beats = maximum(self.fast_beats - 1, 0)
        self.merge()
        for beats in self.echo_beats:
            beats.value = maximum(beats.value - 1, 0)
        main_works, spare_works = (beats.value != 0 for beats in self.echo_beats)
        self._choose(main_works, spare_works)

        with If(main_works & spare_works):
            self.had_both, self.lacking_beats = True, 0
        with Elif(main_works | spare_works):
            counted = minimum(self.lacking_beats + 1, GRACE_BEATS)
            self.lacking_beats = where(self.had_both, GRACE_BEATS, counted)
        lacking = where(self.lacking_beats == GRACE_BEATS, Alarm.ROUTE_DOWN, 0)
        return (
            where(self.link.supervisor.up, alarms & -1 - Alarm.CHANNEL_DOWN.value, alarms) | lacking
        )

    def _choose(self, main_works: Condition, spare_works: Condition) -> None:
        stamps = self.link.stamps
        wanted = let(where(main_works, MAIN, where(spare_works, SPARE, self.timing)))
        with If(wanted == self.timing):
            self.waited_beats = 0
        with Else():
            self.waited_beats += 1
            is_urgent = stamps.started & ~(main_works & spare_works)
            with If(is_urgent | (self.waited_beats == PATIENCE_BEATS)):
                self.timing = wanted
                stamps.change_route()
