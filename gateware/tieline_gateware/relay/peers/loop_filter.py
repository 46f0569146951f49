"""The loop filter: proportional and integral on phase, with scheduled gains."""

from ...datapath import (
    FRACTION,
    REAL,
    Expr,
    If,
    State,
    Word,
    clamp,
    let,
    maximum,
    minimum,
    ratio,
    routine,
)
from ...formats import MICROSECOND, MILLISECOND
from ..state.clock import SampleClock

MAX_DRIFT = 600e-6
#: Allowed for a crystal's own wander with no measurement, in ticks a cycle: about 1 ppm.
WANDER = 5
#: Until the drift is known, a cycle can add this much.
EARLY_ERROR = 12 * MICROSECOND
EARLY_CYCLES = 3
LONGEST_MEMORY = 600
#: The error bound when nothing is known: half a cycle.
UNBOUNDED = 10 * MILLISECOND


def reciprocal(count: Expr) -> Expr:
    """1 / count, for a count of at least 1."""
    return (ratio(1, count + count) * 2).converted(REAL)


class LoopFilter(State):
    """Follows a peer's crystal: its time is this terminal's plus `offset`, which grows by `drift`.

    Second order. It has one phase input a cycle, positive when the peer is further ahead than
    `offset` says. At the n-th input the gains are those of a straight line fitted to all n,

        proportional  α = (4n − 2) / n(n + 1),    integral  β = 6 / n(n + 1),

    so the first input steps the phase and the second the rate. Then n stops at the memory that the
    input's noise calls for. The NCO's steering is not inside this loop, so it is stable at any
    channel delay, and a change of grid frequency does not disturb it.
    """

    offset = Word()
    epoch = Word()  # the peer's time at which `offset` holds
    drift = Word(FRACTION)
    inputs = Word()
    gain = Word(REAL)  # the last α
    bound = Word()  # on the error of `offset`
    wander = Word()  # what a cycle with no input adds to it

    def __init__(self, clock: SampleClock) -> None:
        self._clock = clock

    @routine
    def offset_at(self, peer_time: Expr) -> Expr:
        return (peer_time - self.epoch) * self.drift + self.offset

    def in_own_ticks(self, peer_ticks: Expr) -> Expr:
        """A length of time that the peer's crystal has measured."""
        theirs = let(peer_ticks)
        return let(theirs - theirs * self.drift)

    def start(self, peer_time: Expr, offset: Expr) -> None:
        self.epoch = peer_time
        self.offset = offset
        self.drift = self.inputs = 0
        self.bound = EARLY_ERROR

    def move_to(self, peer_time: Expr) -> None:
        epoch = let(peer_time)
        self.offset = self.offset_at(epoch)
        self.epoch = epoch

    @routine
    def correct(self, deviation: Expr, memory: Expr) -> None:
        self.inputs = minimum(self.inputs + 1, LONGEST_MEMORY)
        n = let(minimum(self.inputs, memory))
        per_n, per_next = let(reciprocal(n)), let(reciprocal(n + 1))
        self.gain = (4 - 2 * per_n) * per_next
        self.offset += deviation * self.gain
        with If(n != 1):
            rate = (deviation * self._clock.per_tick).converted(FRACTION)
            step = (rate * (6 * per_next)).converted(FRACTION) * per_n
            self.drift = clamp(self.drift + step, -MAX_DRIFT, MAX_DRIFT)

    @routine
    def vouch(self, bound: Expr) -> None:
        """Take a new bound. An older, wider one fades no faster than its error is filtered out."""
        self.bound = maximum(self.bound - self.bound * self.gain / 2, bound)
        with If(self.inputs < EARLY_CYCLES):
            self.bound += EARLY_ERROR
        self.wander = self.bound * self.gain / 4 + WANDER

    def coast(self) -> None:
        self.bound = minimum(self.bound + self.wander, UNBOUNDED)
