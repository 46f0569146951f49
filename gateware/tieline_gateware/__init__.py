"""Amaranth components of the relay, and the one definition of its formats."""

from .moved import keep_old_paths

keep_old_paths()
