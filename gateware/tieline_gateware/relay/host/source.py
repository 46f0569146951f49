"""The three-phase test source."""

import math
from collections.abc import Iterator

from ...datapath import FRACTION, REAL, Expr, Phasor, State, Word, let, sine, where
from ...formats import COUNTS_PER_PU_CURRENT, COUNTS_PER_PU_VOLTAGE, PHASES, TICK_HZ
from ...wire.protocol import ANGLE_COUNTS
from ..state.clock import SampleClock
from ..state.memory_map import LASTING
from ..state.view import injection, settings


def follow_injection(counts: Expr) -> None:
    """Work out the source's peaks, given the angle of the request.

    That advances the mirrored far current or, with no mirror, this end's against its voltage.
    With a = sin θ and b = sin(θ ∓ 120°), cos θ = ∓(2b + a)/√3. So a voltage at any angle is a sum
    of two of the currents' waves, and costs no sine of its own.
    """
    LASTING.injected_angle = counts
    for name, word in zip(PHASES, LASTING.current_peaks, strict=True):
        counts_at_peak = getattr(injection, f"i{name}_pu") * (math.sqrt(2) * COUNTS_PER_PU_CURRENT)
        word.value = counts_at_peak.converted(REAL).bits
    turns = let((counts * (2**32 // ANGLE_COUNTS)).reinterpreted(FRACTION))
    turn = Phasor(sine(turns + 0.25), sine(turns))
    LASTING.far_gain = turn * injection.far_ratio
    peak = let(injection.voltage_pu * (math.sqrt(2) * COUNTS_PER_PU_VOLTAGE), REAL)
    across = let(turn.im * (1 / math.sqrt(3)), REAL)
    across.set(where(settings.chose("phase_rotation", "abc"), across, -across))
    LASTING.voltage_in_phase = where(injection.mirror, peak, (turn.re + across) * peak)
    LASTING.voltage_of_next = where(injection.mirror, 0, across * peak * 2)


class TestSource(State):
    """Stands in for the ADC. Its angle follows the crystal's time, not the sampling clock."""

    turns = Word(FRACTION)
    sampled_at = Word()

    def __init__(self, clock: SampleClock) -> None:
        self._clock = clock

    def samples(self) -> Iterator[Expr]:
        """Move on to this sample's instant, and give each phase as the ADC would."""
        seconds = ((self._clock.sampled_at - self.sampled_at) / TICK_HZ).converted(FRACTION)
        self.turns += seconds * injection.frequency_hz
        self.sampled_at = self._clock.sampled_at
        a = sine(self.turns)
        b = sine(self.turns + where(settings.chose("phase_rotation", "abc"), -1 / 3, 1 / 3))
        c = let(0 - a - b)
        for peak, wave, following in zip(LASTING.current_peaks, (a, b, c), (b, c, a), strict=True):
            current = (wave * peak.value.reinterpreted(REAL)).converted(0)
            voltage = wave * LASTING.voltage_in_phase + following * LASTING.voltage_of_next + 0.5
            yield voltage.bits & -(2**16) | current & 0xFFFF  # its whole counts are the high half
