"""Frames and registers, defined once for gateware and host alike."""
