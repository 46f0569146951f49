"""What a run showed: measured as it goes by `monitor`, and held by a `Result`."""

from .result import (
    FORMAT_VERSION,
    FRAME,
    PIN_CHANGE,
    Frame,
    History,
    Onset,
    Result,
    Trip,
    Unarmed,
    row_type,
)

__all__ = [
    "FORMAT_VERSION",
    "FRAME",
    "PIN_CHANGE",
    "Frame",
    "History",
    "Onset",
    "Result",
    "Trip",
    "Unarmed",
    "row_type",
]
