"""The simulated gateware behind real ports."""

from .board import VirtualBoard, start_simulation

__all__ = ["VirtualBoard", "start_simulation"]
