"""The sampling clock: frequency, both phase detectors, the source choice, the loop filter."""
