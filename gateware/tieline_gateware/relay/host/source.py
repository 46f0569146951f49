"""The three-phase test source."""

import math
from collections.abc import Iterator

from ...datapath import FRACTION, REAL, Expr, State, Word, let, sine, where
from ...formats import COUNTS_PER_PU_CURRENT, COUNTS_PER_PU_VOLTAGE, PHASES, TICK_HZ
from ..state.clock import SampleClock
from ..state.view import injection, settings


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
        peak_voltage = let(injection.voltage_pu * (math.sqrt(2) * COUNTS_PER_PU_VOLTAGE), REAL)
        for name, wave in zip(PHASES, (a, b, let(0 - a - b)), strict=True):
            pu = wave * getattr(injection, f"i{name}_pu")
            current = (pu * (math.sqrt(2) * COUNTS_PER_PU_CURRENT)).converted(0)
            voltage = (wave * peak_voltage + 0.5).bits  # its whole counts are the high half
            yield voltage & -(2**16) | current & 0xFFFF
