"""A settings study: a line's settings, tried on some hundreds of cases of that line."""

from .findings import Findings
from .run import run_study

__all__ = ["Findings", "run_study"]
