"""Two ends' outside clocks, as evidence of their link's asymmetry."""

from ...datapath import (
    Condition,
    DropoutTimer,
    Expr,
    Flag,
    If,
    Packed,
    State,
    Word,
    leave,
    leave_if,
    let,
    maximum,
    minimum,
    pack,
    routine,
    where,
)
from ...formats import MICROSECOND, TICK_HZ
from ...wire.frames import Topic
from ...wire.time import PULSE
from ..peers.asymmetry import BETTER
from ..peers.link import Link
from ..sync.load import LoadEvidence
from .outside_clock import OutsideClock

#: By how much two good clocks may differ, with their cables.
CLOCK_ERROR = MICROSECOND
_AT = -(2 ** PULSE["at"].offset)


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
    is_impossible = Flag()  # the last reading was outvoted, or lay outside the interval
    agreeing = DropoutTimer(cycles=180)
    disputed = DropoutTimer(cycles=3600)

    def __init__(self, link: Link, load: LoadEvidence, outside: OutsideClock, now: Expr) -> None:
        self._link, self._load, self._outside, self._now = link, load, outside, now

    @property
    def is_refuted(self) -> Condition:
        return self.is_impossible & self.disputed.running

    @routine
    def cycle(self, is_suspect: Expr) -> None:
        """This end's clock `is_suspect` if any of its links has refuted it."""
        link, outside = self._link, self._outside
        self.agreeing.advance(cycles=1)
        self.disputed.advance(cycles=1)
        ours, theirs = outside.pulse_at, link.slow.heard[Topic.PULSE]
        [flags] = pack(PULSE, known=1, is_suspect=is_suspect)
        link.slow.say(Topic.PULSE, where(outside.is_usable, ours & _AT | flags, 0), urgent=True)
        with If(~link.supervisor.up):
            theirs.set(0)  # it would come round again, as the ticks wrap
        leave_if(~outside.is_usable | (theirs == 0) | (ours == self.read_at))
        leave_if(link.is_new | link.stamps.relearning | (self._now - ours > TICK_HZ // 2))
        apart = let((theirs & _AT) - ours - link.loop.offset_at(theirs))
        leave_if(abs(apart) > TICK_HZ // 2)  # the peer's stamp of this second is still to come
        self.read_at = ours
        error, within = let(apart + link.asymmetry.correction), let(link.loop.bound + CLOCK_ERROR)
        self._weigh(error, within, (is_suspect != 0) | Packed(PULSE, [theirs]).is_suspect)

    def _weigh(self, error: Expr, within: Expr, is_suspect: Condition) -> None:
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
        self.is_impossible = self.is_outvoted | ~asymmetry.allows(error, within)
        is_unfounded = self.is_outvoted | (is_suspect & ~self.is_impossible)
        with If(self.agreeing.running & ~self.is_checked & is_unfounded):
            asymmetry.forget()
            asymmetry.best = 0
        with If(self.is_impossible | (is_suspect & ~self.is_checked)):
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
            self.is_outvoted = (abs(load.error) < agreement) & (abs(error) > within + agreement)
            self.is_checked = ~self.is_outvoted

    def _cut(self, error: Expr, within: Expr) -> None:
        asymmetry, within = self._link.asymmetry, let(within)
        low, high = let(asymmetry.low), let(asymmetry.high)
        leave_if(within > where(self.is_checked, (high - low) / 2, asymmetry.finest) * BETTER)
        leave_if(~asymmetry.allows(error, within))
        asymmetry.cut(error - within, error + within, error)
        with If(~self.is_checked):
            asymmetry.low = maximum(low, minimum(asymmetry.low, 0))
            asymmetry.high = minimum(high, maximum(asymmetry.high, 0))
