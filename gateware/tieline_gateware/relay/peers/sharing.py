"""Keeping the two ends of a link to one asymmetry."""

from ...datapath import (
    Condition,
    DropoutTimer,
    Else,
    Expr,
    Flag,
    If,
    Packed,
    PickupTimer,
    State,
    Word,
    let,
    pack,
    routine,
    where,
)
from ...formats import MICROSECOND
from ...wire.frames import CORRECTION, INTERVAL, INTERVAL_TICKS, Rank, Topic
from ..state.view import settings
from .link import Link

#: Two ends have the same asymmetry within this, which is two steps of what frames 1 can say.
SAME_ASYMMETRY = 4 * MICROSECOND
#: The correction is the same within this, which covers the noise in the crystals' ratio.
SAME_CORRECTION = MICROSECOND // 5


class Sharing(State):
    """One end leads: the clocks go by its best guess, and the other end copies what it knows.

    An end that has had this link locked leads one that has not, so a terminal that restarts gets
    back what was learned. Next comes an end that hears all the others, since it has the evidence.
    Between equals the lower ID leads. A running peer of an earlier release always does.
    """

    established = Flag()
    claim = Word()  # to lead
    informed = Flag()  # it has had the leader's interval
    overtaken = DropoutTimer(cycles=12)  # the peer's words may be from before a route switch
    dispute = PickupTimer(cycles=3)  # by then, a switch that the peer has seen shows here too

    def __init__(self, link: Link, hears_all: Condition) -> None:
        self._link, self._hears_all = link, hears_all

    @routine
    def review(self) -> None:
        """Once a cycle."""
        link, asymmetry, heard = self._link, self._link.asymmetry, self._link.slow.heard
        self.established |= link.life.aligned
        self.claim = where(self.established, 2, 0) + self._hears_all
        self.overtaken.update(link.stamps.relearning, cycles=1)
        with If(asymmetry.is_restarted & self.informed & link.follows):
            self.overtaken.start()
            self.informed = False
        with If(self.overtaken.running):
            heard[Topic.ASYMMETRY].set(0)
            heard[Topic.INTERVAL].set(0)

        link.follows = self._follows() & link.stamps.started
        with If(link.follows):
            self._copy_interval()
            self._settle_dispute()
        with Else():
            self.informed = ~link.speaks_version_2 | (heard[Topic.CORRECTION] != 0)
            self.dispute.reset()
        with If(asymmetry.best != asymmetry.correction):
            link.shift(asymmetry.best - asymmetry.correction)
            asymmetry.correction = asymmetry.best
        with If(~link.life.aligned & (~self.informed | self.dispute.running)):
            link.unsettled.start()
        self._say()

    @property
    def _told(self) -> Packed:
        return Packed(CORRECTION, [self._link.slow.heard[Topic.CORRECTION]])

    def _follows(self) -> Condition:
        link = self._link
        theirs, is_junior = let(self._told.claim), link.supervisor.peer_id < settings.terminal_id
        outranked = (theirs > self.claim) | ((theirs == self.claim) & is_junior)
        is_newcomer = self.established & (link.peer.rank == Rank.FRESH)
        return where(link.speaks_version_2, outranked, ~is_newcomer) != 0

    def _copy_interval(self) -> None:
        """The peer's errors are this end's, with the sign changed."""
        link, asymmetry, heard = self._link, self._link.asymmetry, self._link.slow.heard
        asymmetry.best = asymmetry.correction
        self.informed |= ~link.speaks_version_2
        with If(link.speaks_version_2 & self._told.known):
            told = link.loop.in_own_ticks(-self._told.ticks)
            with If(abs(told - asymmetry.best) > SAME_CORRECTION):
                asymmetry.best = told
            with If((heard[Topic.INTERVAL] != 0) & (heard[Topic.ASYMMETRY] != 0)):
                edges = Packed(INTERVAL, [heard[Topic.INTERVAL]])
                asymmetry.replace(edges.high * -INTERVAL_TICKS, edges.low * -INTERVAL_TICKS)
                asymmetry.proven |= link.peer.verified
                self.informed = True
                heard[Topic.INTERVAL].set(0)  # it would undo what widens the interval meanwhile

    def _settle_dispute(self) -> None:
        link, theirs = self._link, self._link.slow.heard[Topic.ASYMMETRY]
        ours = where(link.speaks_version_2, link.asymmetry.stamped, link.status.asymmetry_ticks)
        difference = let(link.loop.in_own_ticks(theirs) + ours)
        differs = abs(difference) > link.drift_allowed * 4 + SAME_ASYMMETRY
        self.dispute.update(differs & (theirs != 0) & link.supervisor.up, cycles=1)
        with If(self.dispute.expired):
            link.shift(difference / 2)
            link.asymmetry.note_step(abs(difference) / 2, link.speaks_version_2)
            self.dispute.reset()

    def _say(self) -> None:
        link, asymmetry = self._link, self._link.asymmetry
        link.slow.say(Topic.ASYMMETRY, where(link.stamps.relearning, 0, asymmetry.stamped | 1))
        [word] = pack(CORRECTION, known=1, claim=self.claim, ticks=asymmetry.correction)
        link.slow.say(Topic.CORRECTION, word, urgent=True)
        [word] = pack(INTERVAL, low=_steps(asymmetry.low) - 1, high=_steps(asymmetry.high) + 1)
        link.slow.say(Topic.INTERVAL, word, urgent=True)


def _steps(ticks: Expr) -> Expr:
    return (ticks / INTERVAL_TICKS).converted(0)
