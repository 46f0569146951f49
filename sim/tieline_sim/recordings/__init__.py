"""Recordings of real currents, made ready for the simulated terminals."""
