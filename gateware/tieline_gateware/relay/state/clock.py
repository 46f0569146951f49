"""The sampling clock's own state: its count, its period and its rank."""

import math

from ...datapath import (
    FINE,
    FRACTION,
    REAL,
    Condition,
    Expr,
    Flag,
    If,
    Input,
    Output,
    State,
    Word,
    clamp,
    let,
    where,
)
from ...formats import (
    CONVERSIONS_PER_SAMPLE,
    MAX_CLOCK_HZ,
    MIN_CLOCK_HZ,
    PERIOD_FRACTION_BITS,
    SAMPLE_NUMBER_BITS,
    SAMPLES_PER_CYCLE,
    TICK_HZ,
)

#: Phasors are measured, and frames may be sent, at every fourth sample: a beat.
SAMPLES_PER_BEAT = 4
BEATS_PER_CYCLE = SAMPLES_PER_CYCLE // SAMPLES_PER_BEAT

SHORTEST_PERIOD = TICK_HZ / MAX_CLOCK_HZ
LONGEST_PERIOD = TICK_HZ / MIN_CLOCK_HZ

#: From the middle of a sample's conversions to the last of them, in samples.
FILTER_DELAY = (CONVERSIONS_PER_SAMPLE - 1) / CONVERSIONS_PER_SAMPLE / 2

#: The most by which a cycle is stretched or shortened to move the phase.
MAX_SLEW = 0.03


def in_range(period: Expr) -> Expr:
    return clamp(period, round(SHORTEST_PERIOD), round(LONGEST_PERIOD))


class SampleClock(State):
    """Counts samples, and gives the NCO its period once a cycle.

    period = shared + correction. All ends use the same `shared` period, which follows the grid.
    The `correction` is this end's own, and moves its phase.
    """

    count = Word()  # of this sample. The low bits are its sample number
    sampled_at = Word()  # the middle of its conversions
    full_at = Word()
    full = Flag()  # a whole cycle has been sampled since the count last jumped
    awake = Flag()  # and that has been so at least once

    period = Word(FINE)
    correction = Word(FINE)
    steered = Word(FINE)  # all corrections so far, wrapping
    shared = Word(FINE)
    next_period = Word(FINE)

    hz = Word(REAL)  # the grid's frequency, as well as it is known
    rank = Word()

    def __init__(self) -> None:
        self._tick = Input("tick", wait=0)  # a pass's budget starts when this comes
        self._number = Output("sample_number", SAMPLE_NUMBER_BITS)
        self._period = Output(
            "period", 31, PERIOD_FRACTION_BITS, init=TICK_HZ // 60 << PERIOD_FRACTION_BITS
        )

    @property
    def per_tick(self) -> Expr:
        """Turns of the grid in a tick."""
        return (self.hz / TICK_HZ).converted(FRACTION)

    def radians(self, ticks: Expr) -> Expr:
        """The angle that the grid turns through in this time."""
        return (ticks.converted(0) * self.per_tick).converted(REAL) * math.tau

    @property
    def cycle_start(self) -> Expr:
        """The count at which this cycle began."""
        return self.count & -SAMPLES_PER_CYCLE

    def centre_after(self, sampled_at: Expr) -> Expr:
        """The middle of a window, given the time of the sample just before that."""
        return sampled_at + (self.period / SAMPLES_PER_CYCLE / 2).converted(0)

    def start(self, at_50_hz: Condition) -> None:
        self.hz = where(at_50_hz, 50, 60)
        self.period = self.shared = self.next_period = where(at_50_hz, TICK_HZ / 50, TICK_HZ / 60)
        self.full_at = SAMPLES_PER_CYCLE - 1
        self._period.write(self.period)
        self._number.write(0)

    def skip(self) -> None:
        """Let a sample go by."""
        self._tick.compute()

    def wait(self) -> None:
        """Wait for a sample, and set up the next one before its first conversion."""
        delay = self.period * (FILTER_DELAY / SAMPLES_PER_CYCLE)
        self.sampled_at = self._tick - delay.converted(0)
        following = let(self.count + 1)
        self._number.write(following)
        with If(following & SAMPLES_PER_CYCLE - 1 == 0):
            self._period.write(self.next_period)

    def advance(self) -> None:
        """Finish a sample."""
        self.count += 1

    def beat(self) -> None:
        self.steered += self.correction / BEATS_PER_CYCLE
        with If(self.count >= self.full_at):
            self.full = self.awake = True

    def end_cycle(self) -> None:
        """Take up the period that the NCO now has. A cycle's 64 samples are evenly spaced."""
        self.period = self.next_period
        self.correction = self.period - self.shared

    def steer(self, later_by: Expr) -> None:
        """Move the phase in the next cycle, as far as the slew allows."""
        limit = self.shared * MAX_SLEW
        self.next_period = in_range(self.shared + clamp(later_by.converted(FINE), -limit, limit))

    def renumber(self, by: Expr) -> None:
        """Step the clock by whole samples. The sampling instants stay where they are."""
        # The step in the high bits keeps older entries of the rings from matching.
        self.count += by + (64 << SAMPLE_NUMBER_BITS)
        self.full_at = self.count + SAMPLES_PER_CYCLE
        self.full = False
