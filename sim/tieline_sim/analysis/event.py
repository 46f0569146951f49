"""The ends' currents and voltages, in per unit on one axis of time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..recordings.cycles import Phasors
from ..recordings.recording import Floats
from .phasors import CYCLE, sliding


@dataclass(frozen=True)
class Event:
    """Arrays are by end, phase and sample, with NaN for what was not recorded.

    Currents count positive into the line. Times are the first file's, from its first sample.
    """

    names: tuple[str, ...]
    currents_pu: Floats
    voltages_pu: Floats
    first_s: float
    hz: float
    rotation: str
    base_amps: float | None  # primary, if the files or the line say
    base_volts: float | None
    #: How far the voltages' scale may be out, beyond the errors of the VTs.
    volts_doubt: float = 0.0
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def count(self) -> int:
        return self.currents_pu.shape[-1]

    @property
    def nominal_hz(self) -> int:
        return 50 if self.hz < 55 else 60

    @property
    def t_s(self) -> Floats:
        return self.first_s + np.arange(self.count) / (CYCLE * self.hz)

    def seconds(self, sample: int) -> float:
        return float(self.first_s) + int(sample) / (CYCLE * self.hz)

    @cached_property
    def currents(self) -> Phasors:
        """Over the cycle that begins at each sample."""
        return sliding(self.currents_pu)

    @cached_property
    def voltages(self) -> Phasors:
        return sliding(self.voltages_pu)
