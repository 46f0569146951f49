"""What happened on a line, from the records of its ends: each fault, and where it was."""

from .findings import Analysis, analyse
from .line import Line
from .loading import EndChoice, load_event

__all__ = ["Analysis", "EndChoice", "Line", "analyse", "load_event"]
