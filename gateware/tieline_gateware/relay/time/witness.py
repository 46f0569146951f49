"""Two ends' outside clocks, as evidence of their link's asymmetry."""

from ...datapath import (
    DropoutTimer,
    Else,
    Expr,
    Flag,
    If,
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
from ...formats import MICROSECOND, TICK_HZ
from ...wire.frames import Topic
from ..peers.asymmetry import BETTER
from ..peers.link import Link
from ..sync.load import LoadEvidence
from .outside_clock import OutsideClock

#: By how much two good clocks may differ, with their cables.
CLOCK_ERROR = MICROSECOND


class Witness(State):
    """Both ends stamp the same second. So each second, the stamps' error is read as

        error = (the peer's stamp − this end's) − offset + correction.

    That error cannot change while the channel does not. A reading must therefore agree with the
    first, however slowly a clock drifts, and lie within what the other evidence has left open.

    A clock that is wrong from the start looks just like asymmetry. So until load has checked them,
    the samples follow the outside clocks, but protection still allows for the stamps being right.
    """

    read_at = Word()  # this end's pulse in the last reading
    first = Word()  # the reading that later ones are held to
    first_within = Word()  # 0 if there is none
    widened = Word()  # the interval's, at that reading
    is_repeated = Flag()  # a second one has agreed with it
    has_strayed = Flag()  # the last one did not

    is_checked = Flag()  # by load
    is_outvoted = Flag()  # by stamps and currents that agree with each other
    agreeing = DropoutTimer(cycles=180)
    disputed = DropoutTimer(cycles=3600)

    def __init__(self, link: Link, load: LoadEvidence, outside: OutsideClock, now: Expr) -> None:
        self._link, self._load, self._outside, self._now = link, load, outside, now

    @routine
    def cycle(self) -> None:
        link, outside = self._link, self._outside
        self.agreeing.advance(cycles=1)
        self.disputed.advance(cycles=1)
        ours, theirs = outside.pulse_at, link.slow.heard[Topic.PULSE]
        link.slow.say(Topic.PULSE, where(outside.is_usable, ours | 1, 0), urgent=True)
        with If(~link.supervisor.up):
            theirs.set(0)  # it would come round again, as the ticks wrap
        leave_if(~outside.is_usable | (theirs == 0) | (ours == self.read_at))
        leave_if(link.is_new | link.stamps.relearning | (self._now - ours > TICK_HZ // 2))
        apart = let(theirs - ours - link.loop.offset_at(theirs))
        leave_if(abs(apart) > TICK_HZ // 2)  # the peer's stamp of this second is still to come
        self.read_at = ours
        self._weigh(let(apart + link.asymmetry.correction), let(link.loop.bound + CLOCK_ERROR))

    def _weigh(self, error: Expr, within: Expr) -> None:
        asymmetry = self._link.asymmetry
        moved = let(asymmetry.widened - self.widened)
        with If(self.first_within == 0):
            self._hold_to(error, within)
            leave()
        with If(abs(error - self.first) > within + self.first_within + moved):
            with If(self.has_strayed):  # one reading alone may be the stamps' noise
                self._dispute()
            self.has_strayed = True
            with If(~self.is_repeated):
                self._hold_to(error, within)
            leave()
        self.has_strayed, self.is_repeated = False, True
        with If(within < (self.first_within + moved) * BETTER):
            self._hold_to(error, within)

        self._ask_the_currents(error, within)
        with If(self.is_outvoted | ~asymmetry.allows(error, within)):
            self._dispute()
        leave_if(self.disputed.running)
        self.agreeing.start()
        self._cut(self.first, self.first_within + (asymmetry.widened - self.widened))

    @routine
    def _hold_to(self, error: Expr, within: Expr) -> None:
        self.first, self.first_within = error, within
        self.widened = self._link.asymmetry.widened

    def _dispute(self) -> None:
        self.disputed.start()
        self.agreeing.stop()

    def _ask_the_currents(self, error: Expr, within: Expr) -> None:
        """A shunt current could mimic a symmetric channel only by chance, and only at one load."""
        link, load, asymmetry = self._link, self._load, self._link.asymmetry
        self.is_checked &= asymmetry.proven
        with If(~self.is_checked & asymmetry.proven & load.steady.expired):
            agreement = let(link.agreement)
            with If((abs(load.error) < agreement) & (abs(error) > within + agreement)):
                with If(self.agreeing.running):
                    asymmetry.forget()
                    asymmetry.best = 0
                self.is_outvoted = True
            with Else():
                self.is_outvoted, self.is_checked = False, True

    def _cut(self, error: Expr, within: Expr) -> None:
        asymmetry, within = self._link.asymmetry, let(within)
        low, high = let(asymmetry.low), let(asymmetry.high)
        leave_if(within > where(self.is_checked, (high - low) / 2, asymmetry.finest) * BETTER)
        leave_if(~asymmetry.allows(error, within))
        asymmetry.cut(error - within, error + within, error)
        with If(~self.is_checked):
            asymmetry.low = maximum(low, minimum(asymmetry.low, 0))
            asymmetry.high = minimum(high, maximum(asymmetry.high, 0))
