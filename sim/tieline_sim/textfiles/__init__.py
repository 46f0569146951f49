"""Text, TOML and tables of numbers, as Windows, spreadsheets, solvers and recorders save them."""

from .layout import MAX_COLUMNS
from .table import Table, read_table
from .text import (
    MAX_FILE_BYTES,
    MAX_TOML_BYTES,
    decode,
    lines_of,
    read_bytes,
    read_text,
    read_toml,
)

__all__ = [
    "MAX_COLUMNS",
    "MAX_FILE_BYTES",
    "MAX_TOML_BYTES",
    "Table",
    "decode",
    "lines_of",
    "read_bytes",
    "read_table",
    "read_text",
    "read_toml",
]
