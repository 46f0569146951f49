"""The three-phase test source."""

import math

from ...datapath import FRACTION, REAL, Expr, Plain, State, Word, routine, sine, where
from ...formats import COUNTS_PER_PU_CURRENT, COUNTS_PER_PU_VOLTAGE, TICK_HZ
from ...wire.registers import INJECTION
from ..state.clock import SampleClock
from ..state.view import injection, settings


class TestSource(State):
    """Stands in for the ADC. Its angle follows the crystal's time, not the sampling clock."""

    turns = Word(FRACTION)
    sampled_at = Word()
    phase_turns = Word(FRACTION)
    amplitude_address = Word()

    def __init__(self, clock: SampleClock) -> None:
        self._clock = clock

    def advance(self) -> None:
        """Move on to this sample's instant, and to phase a."""
        seconds = ((self._clock.sampled_at - self.sampled_at) / TICK_HZ).converted(FRACTION)
        self.turns += seconds * injection.frequency_hz
        self.sampled_at = self._clock.sampled_at
        self.phase_turns = self.turns
        self.amplitude_address = INJECTION.address_of("ia_pu")

    @routine
    def next_phase(self) -> Expr:
        """A sample as the ADC would give it."""
        wave = sine(self.phase_turns)
        current_pu = Plain.pointed_at(self.amplitude_address).value.reinterpreted(REAL)
        self.phase_turns += where(settings.chose("phase_rotation", "abc"), -1 / 3, 1 / 3)
        self.amplitude_address += 1
        current = (wave * current_pu * (math.sqrt(2) * COUNTS_PER_PU_CURRENT)).converted(0)
        voltage = (wave * injection.voltage_pu * (math.sqrt(2) * COUNTS_PER_PU_VOLTAGE)).converted(
            0
        )
        return voltage << 16 | current & 0xFFFF
