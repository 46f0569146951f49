"""Frames between terminals: their layout, their transport and their supervision."""
