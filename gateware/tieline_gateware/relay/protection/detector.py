"""The external-fault detector.

A CT takes a few milliseconds to saturate, so the first frames of a disturbance are true. They show
whether the change goes into the line or passes through it.

    QUIET ── inward ──→ ONSET ── inward again ──→ INTERNAL
      ↑ └─ any other change ─┐ │ otherwise           │ after the hold
      └─ a still cycle ──  UNCLEAR ←─────────────────┤
                                                     │ after the hold
    any state ── through-current ──→ EXTERNAL ───────┘
"""

import enum

from ...datapath import (
    REAL,
    Condition,
    DropoutTimer,
    Elif,
    Else,
    Expr,
    If,
    State,
    StateMachine,
    where,
)
from ...wire.frames import LEAST_DOUBT_PU
from ..measure.fuse import MOVED_SHARE
from ..state.rules import Rule
from .currents import Currents

#: A phasor that moves by this much in a frame has begun to change. It is above the coarse step.
ONSET_PU = 0.01
#: Through-current moves it by this much in a beat from 1.1 pu on, which no change of load does.
THROUGH_PU = 0.14
#: |ΔΣI|² over Σ|ΔI|² is 2 for a fault fed from both ends, 1 from one, and 0 beyond the line. The
#: first of these allows for outfeed of a third, and the second for unequal CTs and a skew.
INTERNAL_RATIO, EXTERNAL_RATIO = 0.45, 0.1
#: A differential is little if operate is under this share of restraint.
LITTLE_SHARE = 0.125
#: A verdict outlasts its evidence by the window, and by the flux that a CT then gives back.
HOLD_CYCLES = 3


class Verdict(enum.IntEnum):
    QUIET = 0
    ONSET = 1
    INTERNAL = 2
    UNCLEAR = 3
    EXTERNAL = 4


class Detector(State):
    """Of one phase."""

    verdict = StateMachine(Verdict)
    hold = DropoutTimer(cycles=HOLD_CYCLES)

    @property
    def internal(self) -> Condition:
        return self.verdict.is_in(Verdict.INTERNAL)

    @property
    def external(self) -> Condition:
        return self.verdict.is_in(Verdict.EXTERNAL)

    @property
    def finds_external(self) -> Condition:
        """What the peers are told. A verdict on hearsay is not, or it would never end."""
        return self.external & self.hold.started_within(cycles=1)

    def find_external(self) -> None:
        self.verdict.go(Verdict.EXTERNAL)
        self.hold.start()

    def hear_external(self) -> None:
        with If(self.verdict.is_in(Verdict.QUIET, Verdict.UNCLEAR)):
            self.verdict.go(Verdict.EXTERNAL)
            self.hold.start(cycles=HOLD_CYCLES - 1)

    def step(
        self, now: Currents, restraint: Expr, elapsed: Expr, sharp: Condition, skewed: Condition
    ) -> None:
        """Frames are `sharp` if they are so close and so well aligned as to show an onset."""
        verdict, hold = self.verdict, self.hold
        hold.advance(samples=elapsed)
        changing = now.change > now.largest * MOVED_SHARE**2 + ONSET_PU**2
        inward = sharp & changing & (now.operate_change > now.change * INTERNAL_RATIO)
        ratio = where(skewed & Rule.SKEWED_ONSET.applies, INTERNAL_RATIO, EXTERNAL_RATIO).converted(
            REAL
        )
        passing = (now.change > 2 * THROUGH_PU**2) & (now.operate_change < now.change * ratio)
        # A CT that saturates in an internal fault can make one frame look like through-current.
        believed = ~self.internal | (now.operate < restraint * LITTLE_SHARE)
        strained = now.heavy & (now.distorted | (now.recent_doubt > LEAST_DOUBT_PU**2))

        with If(Rule.EXTERNAL_ONSET.applies & passing & believed):
            self.find_external()
        with Else(), verdict.cases() as case:
            with case(Verdict.QUIET):
                with If(Rule.INTERNAL_ONSET.applies & inward & (now.doubt == 0)):
                    verdict.go(Verdict.ONSET)
                with Elif(changing):
                    self._wait_for_quiet()
            with case(Verdict.ONSET):
                with If(inward):
                    verdict.go(Verdict.INTERNAL)
                    hold.start()
                with Else():
                    self._wait_for_quiet()
            with case(Verdict.UNCLEAR):
                with If(changing):
                    self._wait_for_quiet()
                with Elif(~hold.running):
                    verdict.go(Verdict.QUIET)
            with case(Verdict.INTERNAL, Verdict.EXTERNAL):
                with If(Rule.EXTERNAL_HOLD.applies & self.external & strained):
                    hold.start()
                with Elif(~hold.running):
                    self._wait_for_quiet()

    def _wait_for_quiet(self) -> None:
        self.verdict.go(Verdict.UNCLEAR)
        self.hold.start(cycles=1)
