"""What the trials of a phase have in common."""

from ....datapath import (
    FRACTION,
    REAL,
    Condition,
    Expr,
    Phasor,
    State,
    Word,
    let,
    minimum,
    sine,
    where,
)
from ...state.clock import SAMPLES_PER_BEAT, SampleClock
from ...state.history import Entry
from ...state.phasor_word import unpack_phasor

#: Beside the pickup, this share of the current may be missing at the true alignment. After an
#: external fault a CT may be saturated with no sign of it, and the share is the second.
CT_SHARE, DOUBTFUL_SHARE = 0.12, 0.6


class Suspect(State):
    """A phase that has operated, and how far in time its windows may be from the truth."""

    window = Word()  # the count that it operated at
    bit = Word()
    doubtful = Word()  # the phases that follow an external fault
    reach = Word()  # in samples: whole beats

    def __init__(self, clock: SampleClock) -> None:
        self._clock = clock

    @property
    def latest(self) -> Expr:
        """The last of this end's windows within reach.

        A frame arrives after it was sent, so the one that truly goes with it has always ended.
        """
        newest = (self._clock.count & -SAMPLES_PER_BEAT) - 1
        return self.window + minimum(newest - self.window, self.reach)

    @property
    def is_doubtful(self) -> Condition:
        return self.doubtful & self.bit != 0

    @property
    def ct_share(self) -> Expr:
        return where(self.is_doubtful, DOUBTFUL_SHARE, CT_SHARE).converted(REAL)

    def current(self, entry: Entry) -> Phasor:
        a, b, c = (phasor.value for phasor in entry.phasors)
        return unpack_phasor(let(where(self.bit == 1, a, where(self.bit == 2, b, c))))


def unit(turns: Expr) -> Phasor:
    """e^(j2π·turns)"""
    angle = let(turns, FRACTION)
    return Phasor(sine(angle + 1 / 4), sine(angle))
