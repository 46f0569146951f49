"""An electromagnetic-transient circuit: sources, a distributed line, faults, breakers and CTs."""

from .circuit import Circuit, Phasors, Waveforms
from .switching import Burn, Clearing, PoleMove

__all__ = ["Burn", "Circuit", "Clearing", "Phasors", "PoleMove", "Waveforms"]
