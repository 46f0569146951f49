"""An electromagnetic-transient circuit: sources, a distributed line, faults, breakers and CTs."""

from .circuit import Circuit, Phasors, Waveforms
from .switching import Burn, PoleMove

__all__ = ["Burn", "Circuit", "Phasors", "PoleMove", "Waveforms"]
