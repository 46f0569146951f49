"""What the currents at one load say of a link's asymmetry."""

from dataclasses import dataclass

from ...datapath import (
    Condition,
    Elif,
    Else,
    Expr,
    Flag,
    If,
    PickupTimer,
    State,
    Word,
    clamp,
    leave_if,
    let,
    routine,
    where,
)
from ...formats import MICROSECOND
from ..peers.asymmetry import BETTER
from ..peers.link import MISCLOSURE_SHARES, Link
from ..state.view import status
from .currents import SMALL_LEAD, CurrentDetector, End
from .source import SourceChoice
from .wiring import WiringDiagnosis, within_max_asymmetry

#: A deviation is the same as the last cycle's within this, and this share of its resolution.
STEADY, STEADY_SHARE = 20 * MICROSECOND, 1 / 16
#: Cycles that it must be so to agree with the clocks, and to move them. Before a lock, that is just
#: long enough to hear of a wiring alarm first.
TO_AGREE, TO_MOVE_UNLOCKED, TO_MOVE = 2, 4, 8
#: A move rests on one cycle, so it is corrected once by the mean of so many.
TO_AVERAGE = 16
#: Evidence must outlast what it contradicts, counted as at least ten seconds and at most an hour.
LEAST_SUPPORT, MOST_SUPPORT = 600, 216_000


@dataclass(frozen=True)
class Conditions:
    """What the evidence on every link rests on."""

    currents: CurrentDetector
    wiring: WiringDiagnosis
    quiet: Condition  # nothing is disturbed or tripping
    all_joined: Condition
    miswired: Condition  # at any end


class LoadEvidence(State):
    """Keeps the errors that a shunt current within the allowance explains.

    Currents that contradict the interval after a disturbance are a fault, or a load that nobody
    has allowed for. Those that creep away from it have found a drift that the stamps cannot see.
    """

    error = Word()  # of the stamps, if the line had no shunt current
    rough = Flag()  # the last move has yet to be corrected
    calm = Flag()  # it is much as it was a cycle ago, and nothing is disturbed
    steady = PickupTimer(cycles=TO_MOVE)  # for which that has held, with no doubt of the wiring
    disturbed = Flag()  # since the currents last agreed
    support = Word()  # cycles in which they have agreed, less those in which they have not
    contradiction = PickupTimer(cycles=300)  # until it is named

    def __init__(self, link: Link, end: End, choice: SourceChoice, conditions: Conditions) -> None:
        self._link, self._end, self._choice, self._conditions = link, end, choice, conditions

    @routine
    def weigh(self) -> None:
        """Once a cycle."""
        link, end, conditions = self._link, self._end, self._conditions
        currents, wiring = conditions.currents, conditions.wiring
        with If(~link.joined | (wiring.objects & ~conditions.miswired)):
            link.unsettled.start()
        with Elif(currents.fresh | ~conditions.all_joined):
            link.unsettled.advance(cycles=1)
        link.stepped.advance(cycles=1)
        leave_if(link.joined & conditions.all_joined & ~currents.fresh)

        error = let(link.asymmetry.correction + end.deviation)
        same = let(abs(error - self.error) < end.resolution * STEADY_SHARE + STEADY) != 0
        self.error = error
        # The slew that follows a step counts as a disturbance, and need not hold up the next.
        quiet = conditions.quiet | (link.stepped.running & (end.slew < SMALL_LEAD))
        self.calm = ~link.is_new & end.comparable & same & quiet & (status.tripping == 0)
        self.steady.update(self.calm & ~conditions.miswired & (wiring.finding == 0), cycles=1)
        with If(~self.steady.running):
            self.disturbed = True
            self.contradiction.reset()
        with Elif(currents.proves(end)):
            self._judge(let(end.resolution + link.agreement))

    def _judge(self, within: Expr) -> None:
        link, asymmetry, size = self._link, self._link.asymmetry, let(abs(self._end.deviation))
        is_better = let(within < asymmetry.finest * BETTER) != 0
        # Once the stamps are known to be wrong, the guess is the middle of the best evidence.
        refuted = (asymmetry.correction != 0) | (size < abs(link.standing) * MISCLOSURE_SHARES)
        is_guide = let(refuted & (within * BETTER < asymmetry.finest)) != 0
        middle = let(clamp(self.error, asymmetry.low, asymmetry.high))
        with If((size > within) & ~(is_better & asymmetry.allows(self.error, within))):
            self.contradiction.advance(cycles=1)
            leave_if(~self._prevails(within))
            self._move(within, replacing=True)
        with Elif(size > within):
            self._move(within)
        with Elif(is_guide & (abs(middle - asymmetry.correction) > link.agreement)):
            self._move(within)
            asymmetry.best = clamp(middle, asymmetry.low, asymmetry.high)
        with Elif(self._end.firm & self.steady.has_run(cycles=TO_AGREE)):
            self._agree()
            with If(is_better):
                asymmetry.cut(self.error - within, self.error + within, asymmetry.correction)
            with If(is_guide & self.rough & (self._choice.cycles >= TO_AVERAGE)):
                mean = asymmetry.correction + self._choice.line_angle
                asymmetry.best, self.rough = clamp(mean, asymmetry.low, asymmetry.high), False

    def _agree(self) -> None:
        self._conditions.wiring.proven = self._link.asymmetry.proven = True
        self.support = clamp(self.support + 1, LEAST_SUPPORT, MOST_SUPPORT)
        self.disturbed = False
        self.contradiction.reset()

    def _move(self, within: Expr, replacing: bool = False) -> None:
        """Leaves the routine until the currents have been steady for long enough."""
        link, asymmetry = self._link, self._link.asymmetry
        with If(~link.life.aligned & ~link.follows):
            link.unsettled.start()
        patient = link.life.aligned & ~link.stepped.running
        leave_if(~self.steady.has_run(cycles=where(patient, TO_MOVE, TO_MOVE_UNLOCKED)))
        self.steady.reset()
        self.rough = True
        with If(self._end.firm):
            if replacing:
                asymmetry.replace(self.error - within, self.error + within)
            asymmetry.cut(self.error - within, self.error + within, self.error)
        with Else():  # a first step of three ends shows only the direction
            asymmetry.best = self.error

    def _prevails(self, within: Expr) -> Condition:
        """Whether currents that dispute the interval are to be believed over it."""
        self.support = where(self.support == 0, LEAST_SUPPORT, self.support - 1)
        excess = let(abs(self.error) - within)
        is_stronger = ~self.disturbed | ~self._link.asymmetry.proven | (self.support == 0)
        return (excess <= 0) | (is_stronger & within_max_asymmetry(excess))
