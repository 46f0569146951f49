"""The host as a board's far terminal."""

from .session import PeerReport, act_as_peer

__all__ = ["PeerReport", "act_as_peer"]
