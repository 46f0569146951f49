"""The grid's frequency, from the rotation of the positive sequence."""

from ...datapath import (
    FINE,
    FRACTION,
    REAL,
    Condition,
    Elif,
    Else,
    Expr,
    Flag,
    If,
    Phasor,
    PhasorField,
    State,
    Word,
    leave_if,
    let,
    minimum,
    ratio,
    routine,
)
from ...formats import TICK_HZ
from ...wire.frames import Rank
from ..measure.angle import AngleMeter, direction
from ..measure.magnitude import fine_magnitude
from ..measure.meter import Meter
from ..measure.sequence import OnePhasor, Sequences
from ..state.clock import SampleClock, in_range

MIN_VOLTAGE_PU = 0.3
MIN_CURRENT_PU = 0.1

#: Gains a cycle on the period and on its slope. A voltage has a twentieth of a current's noise.
CURRENT_GAINS = 0.3, 0.05
VOLTAGE_GAINS = 0.7, 0.4
#: A real load can flicker, and scatter the measurements far more than any noise does.
FLICKER_GAINS = 0.06, 0.002

#: A measurement that differs from the last by this share is a phase jump: 0.09 Hz at 60 Hz.
#: The gate widens by four times their usual scatter, which counts as flicker from half of this.
JUMP = 0.0015
#: So is one whose squared magnitude has changed by this share.
MAGNITUDE_JUMP = 0.08
#: The frequency is held until this many measurements in a row have had no jump.
HOLD_CYCLES = 8
#: Before the first lock, this many measurements are taken as they come.
ACQUIRE_CYCLES = 3

#: A measurement describes the start of the cycle before this one. In cycles from there:
TO_REPORT = 1 + 8 / 64
TO_MID_CYCLE = 1.5


class PowerFlow(State):
    """Of the positive sequence, into the line."""

    value = PhasorField()  # V·conj(I). Zero without a voltage
    current = Word(REAL)  # |I|


class FrequencyMeter(State):
    """Measures the grid's period once a cycle, in this terminal's ticks.

    D(n) = I⁺(n) · conj(I⁺(n − N)) turns through Δf/f between the centres of two windows. The time
    between those centres is known, so the measurement does not depend on how the clock was
    steered. A second-order tracker follows a ramp with no lag. Captures ±50 % of the clock's rate.

    Voltage is used when there is any. Through a jump of phase or magnitude the period is held.
    """

    period = Word(FINE)
    slope = Word(FINE)  # a cycle
    tracking = Flag()  # the period comes from this terminal's own signal
    cycles = Word()  # measurements taken, or cycles with no signal, since the start
    hold_cycles = Word()

    has_signal = Flag()
    has_voltage = Flag()
    level = Word(REAL)
    direction = Word()  # of the last window. 0 if there is none to compare with
    centre_at = Word()

    is_measured = Flag()
    measured = Word(FINE)
    change = Word(FINE)  # from the measurement before
    scatter = Word(FINE)  # mean size of the part of `change` that no ramp explains
    jumped = Flag()

    def __init__(
        self, clock: SampleClock, meter: Meter, sequences: Sequences, angles: AngleMeter
    ) -> None:
        self._clock, self._meter = clock, meter
        self._sequences, self._angles = sequences, angles
        self.power = PowerFlow()

    @property
    def settled(self) -> Condition:
        return self.cycles > 1

    @routine
    def measure(self) -> None:
        """Compare the window that has just ended with the one before."""
        old_direction, old_level = let(self.direction), let(self.level)
        had_voltage = let(self.has_voltage)
        interval = let(self._meter.centre_at - self.centre_at)
        self.centre_at = self._meter.centre_at
        self.direction = 0
        self.is_measured = False
        leave_if(~self._clock.full)
        self._find_signal()
        leave_if((self.direction == 0) | (old_direction == 0) | (self.has_voltage != had_voltage))

        turns = self._angles.between(self.direction, old_direction)
        quarter = ratio(2**27, 2**29 + (turns / 8).bits)  # ¼ / (1 + turns)
        measured = let(in_range(interval.converted(FINE) * quarter * 4), FINE)
        # Off frequency, unbalance and harmonics leak into the phasor and make it wobble.
        gate = let(measured * (abs(turns) / 16 + JUMP).converted(FRACTION) + 4 * self.scatter)
        change = let(measured - self.measured)
        self.scatter += (minimum(abs(change - self.change) / 2, gate) - self.scatter) / 16
        self.change = change
        self.jumped = (abs(change) > gate) | (
            abs(self.level - old_level) > self.level * MAGNITUDE_JUMP
        )
        self.measured = measured
        self.is_measured = True

    def _find_signal(self) -> None:
        sequences, signal = self._sequences, OnePhasor()
        sequences.of([phase.voltage for phase in self._meter.phases])
        signal.value = sequences.positive
        self.level = signal.value.squared()
        self.has_voltage = _turns_forward(sequences, self.level, MIN_VOLTAGE_PU)

        sequences.of_words([phase.packed for phase in self._meter.phases])
        squared = let(sequences.positive.squared())
        self.level += squared
        self.has_signal = self.has_voltage | _turns_forward(sequences, squared, MIN_CURRENT_PU)
        self.power.current = fine_magnitude(sequences.positive)
        flow = Phasor(signal.value.dot(sequences.positive), signal.value.cross(sequences.positive))
        self.power.value = flow * self.has_voltage
        with If(~self.has_voltage):
            signal.value = sequences.positive
        with If(self.has_signal):
            self.direction = direction(signal.value)

    @routine
    def track(self, has_running_peer: Expr) -> None:
        self.period = in_range(self.period + self.slope)
        with If(self._clock.full & ~self.has_signal):
            self.tracking = False
            self._count()
            self._hold()
        leave_if(~self.is_measured)
        self.is_measured = False

        acquiring = self.jumped | ~self.tracking | (self.cycles < ACQUIRE_CYCLES)
        error = let(self.measured - self.period)
        usual = let(self.period * (JUMP / 4) + 4 * self.scatter)
        with If((self._clock.rank == Rank.FRESH) & acquiring):
            self._count()
            self._take()
            # A running clock knows better than a newcomer whose measurements still jump.
            self.tracking = ~self.jumped | (has_running_peer == 0)
        with Elif(self.jumped | (~self.tracking & (self.hold_cycles == 0))):
            self._hold()
        with Elif(self.hold_cycles != 0):
            self.hold_cycles -= 1
            leave_if(self.hold_cycles != 0)
            leave_if(self.tracking & (abs(error) < usual))
            self._take()
        # Flicker often strays past `usual`. One step at the high gains would bend the slope, and
        # the low gains take a second to straighten it.
        with Elif((self.scatter > self.period * (JUMP / 2)) & (abs(error) < 2 * usual)):
            self._follow(error, FLICKER_GAINS)
        with Elif(self.has_voltage):
            self._follow(error, VOLTAGE_GAINS)
        with Else():
            self._follow(error, CURRENT_GAINS)

    def _follow(self, error: Expr, gains: tuple[float, float]) -> None:
        self.period += error * gains[0]
        self.slope += error * gains[1]

    def _count(self) -> None:
        self.cycles = minimum(self.cycles + 1, ACQUIRE_CYCLES)

    def _hold(self) -> None:
        self.slope = 0
        self.hold_cycles = HOLD_CYCLES

    @routine
    def _take(self) -> None:
        self.period = self.measured
        self.slope = self.hold_cycles = 0
        self.tracking = True

    def report(self) -> None:
        """Give the clock the frequency as it is now."""
        period = (self.period + self.slope * TO_REPORT).converted(0)
        self._clock.hz = ratio(TICK_HZ / 256, period) * 256


def _turns_forward(sequences: Sequences, squared: Expr, least_pu: float) -> Condition:
    """Whether the positive sequence is large enough, and not just what leaks from the negative."""
    return (squared > least_pu**2) & (squared > sequences.negative.squared() / 4)
