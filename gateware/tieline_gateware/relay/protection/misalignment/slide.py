"""Two ends: every alignment is tried."""

import math

from ....datapath import (
    FRACTION,
    REAL,
    Condition,
    If,
    Phasor,
    PhasorField,
    State,
    Word,
    leave_if,
    let,
    minimum,
    repeat,
    routine,
)
from ....formats import SAMPLES_PER_CYCLE
from ...state.clock import BEATS_PER_CYCLE, SAMPLES_PER_BEAT
from ...state.history import History
from ...state.rules import Rule
from ..characteristic import Characteristic
from .suspect import Suspect, unit

_BEAT_RAD = math.tau / BEATS_PER_CYCLE


class Slide(State):
    """Slides this end's window along its history, a beat at a time.

    With a shift of s samples the differential is d(s) = I1(n + s) + I2(n)·e^(−j2πs/N). It has
    passed through zero between two shifts if d(s)·d(s + 4) is negative, or nearly so. Currents that
    begin with the same polarity at both ends are never explained, whatever the true alignment.
    """

    count = Word()
    until = Word()
    remote = PhasorField()
    last = PhasorField()
    nearest = Word(REAL)
    least = Word(REAL)  # what may be left at the true alignment, beside the CTs' errors

    def __init__(self, suspect: Suspect, history: History, characteristic: Characteristic) -> None:
        self._suspect, self._history, self._characteristic = suspect, history, characteristic

    def is_fault(self, most_beats: int) -> Condition:
        self._start()
        with repeat(2 * most_beats):
            self._step()
        missing = self.remote.squared() * let(self._suspect.ct_share).squared()
        tolerance = missing + self.least
        return minimum(self.nearest, self.last.squared()) > tolerance

    @routine
    def _start(self) -> None:
        suspect = self._suspect
        self.count, self.until = suspect.window - suspect.reach, suspect.latest
        remote = suspect.current(self._history.peers[0][suspect.window]).kept()
        limits = self._characteristic
        self.least = limits.pickup
        with If(Rule.SILENT_END.applies & (remote.squared() < limits.dead)):
            # Nothing has reached that end, so nothing new may have been here at the same time.
            before = suspect.current(self._history.own[self.count - SAMPLES_PER_CYCLE]).kept()
            self.least = minimum((before.squared() + limits.dead) * 4, limits.pickup)
        turns = suspect.reach * (2**FRACTION // SAMPLES_PER_CYCLE)
        self.remote = remote * unit(turns.reinterpreted(FRACTION))
        self._step()
        self.nearest = self.last.squared()

    @routine
    def _step(self) -> None:
        leave_if(self.count > self.until)
        now = (self._suspect.current(self._history.own[self.count]) + self.remote).kept()
        self.nearest = minimum(self.nearest, now.dot(self.last))
        self.last = now
        remote = Phasor(let(self.remote.re), self.remote.im)
        self.remote = (remote * math.cos(_BEAT_RAD)).minus_j(remote * math.sin(_BEAT_RAD))
        self.count += SAMPLES_PER_BEAT
