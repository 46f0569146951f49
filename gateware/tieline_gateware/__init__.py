"""Amaranth components of the relay, and the one definition of its formats."""
