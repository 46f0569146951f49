"""From samples to phasors, sequences and angles."""
