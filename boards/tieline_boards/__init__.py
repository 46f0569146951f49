"""Pins, clocks, vendor primitives and the build, for each supported board."""
