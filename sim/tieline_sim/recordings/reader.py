"""A recording from a file of any kind: COMTRADE, which may be zipped, a table or a capture."""

from dataclasses import replace
from pathlib import Path

from .archive import holds_record, unpacked
from .capture import SUFFIXES, is_capture, read_capture
from .columns import read_columns
from .comtrade.reader import is_comtrade, read_comtrade
from .recording import Recording

#: What recorders, solvers and instruments save. Those that cannot be read are refused by name.
_RECORD_SUFFIXES = {
    *(".cfg", ".cff", ".dat", ".csv", ".tsv", ".txt", ".prn", ".lvm"),
    *(".cev", ".eve", ".xls", ".xlsx", ".zip", ".zic", ".mat", ".pl4"),
    *SUFFIXES,
}


def read_recording(path: Path) -> Recording:
    """Raises `BadInput`, naming the cause, for a file that cannot be read without guessing."""
    if holds_record(path):
        with unpacked(path) as record:
            return replace(_read_plain(record), path=path)
    return _read_plain(path)


def _read_plain(path: Path) -> Recording:
    if is_capture(path):
        return read_capture(path)
    return read_comtrade(path) if is_comtrade(path) else read_columns(path)


def find_records(folder: Path) -> list[Path]:
    """One file of each record in a folder and below it, in order. Hidden files are passed over."""
    files = [
        path
        for path in sorted(folder.rglob("*"))
        if (path.suffix.lower() in _RECORD_SUFFIXES or holds_record(path))
        and path.is_file()
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
    ]
    configured = {(p.parent, p.stem.lower()) for p in files if p.suffix.lower() == ".cfg"}
    return [
        path
        for path in files
        if path.suffix.lower() not in (".dat", ".txt")
        or (path.parent, path.stem.lower()) not in configured
    ]
