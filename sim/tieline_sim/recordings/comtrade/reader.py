"""A COMTRADE recording, from any one of its files."""

import re
from contextlib import suppress
from datetime import UTC
from functools import partial
from pathlib import Path

from tieline_gateware.errors import BadInput

from ...textfiles import decode, read_bytes, read_text
from ..recording import Channel, Floats, Recording
from .config import parse_config
from .data import channel_values, parse_rows
from .timing import sample_times

SUFFIXES = (".cfg", ".dat", ".cff", ".hdr", ".inf")

_MAX_CONFIG_BYTES = 10_000_000
#: A heading in a combined file. The standard's is "--- file type: DAT BINARY: 1234 ---".
_HEADING = re.compile(
    rb"file[ \t\xc2\xa0_-]*type[ \t\xc2\xa0:=]*(cfg|inf|hdr|dat)(?![a-z]{2})"
    rb"[^\r\n]{0,60}(?:\r*\n|\r)",
    re.I,
)
_RULE = b"-=#*_ \t" + "–—\xa0\ufeff".encode()
_BLANKS_BEFORE_ROW = re.compile(rb"[\r\n]+(?=[\0\1]\0\0\0)")


def is_comtrade(path: Path) -> bool:
    """Solvers also save tables as `.dat`. Those have no `.cfg`, and open with no sample number."""
    if path.suffix.lower() != ".dat" or not path.is_file() or _sibling(path, ".cfg"):
        return path.suffix.lower() in SUFFIXES
    with suppress(OSError), path.open("rb") as file:
        return bool(re.match(r"\s*\d*\s*,\s*[-\d.]*\s*,|(?s:.*)\0", decode(file.read(200))))
    return True


def read_comtrade(path: Path) -> Recording:
    if path.suffix.lower() == ".cff":
        data_path = path
        text, content = _sections(path)
        config, flaws = parse_config(path, text)
    else:
        read_from, path = path, _companion(path, ".cfg", "configuration")
        config, flaws = parse_config(path, read_text(path, _MAX_CONFIG_BYTES))
        data_path = _companion(read_from, ".dat", "data")
        content = read_bytes(data_path)
    rows = parse_rows(data_path, content, config)
    warnings: list[str] = []
    t_s = sample_times(path, rows, config, warnings)
    rows = rows._replace(analog=rows.analog[: len(t_s)])

    def values(index: int) -> Floats:
        if flaw := flaws.get(index) or rows.flaws.get(index):
            raise BadInput(flaw)
        return channel_values(rows, config, index)

    channels = tuple(
        Channel(
            position=index + 1,
            name=channel.name,
            read=partial(values, index),
            unit=channel.uu,
            phase=channel.ph,
            skew_s=channel.skew * 1e-6,
            primary=channel.primary,
            secondary=channel.secondary,
            is_secondary=channel.pors.upper() == "S",
        )
        for index, channel in enumerate(config.analog_channels)
    )
    start = config.start_timestamp.replace(tzinfo=UTC)
    known_start = start if start.year > 1 else None
    trigger_s = (config.trigger_timestamp - config.start_timestamp).total_seconds()
    # A recorder that knows no trigger repeats the start, or writes any time at all.
    trigger = trigger_s if 0 < trigger_s <= t_s[-1] else None
    return Recording(path, t_s, channels, config.frequency, known_start, tuple(warnings), trigger)


def _sibling(path: Path, suffix: str) -> Path | None:
    """The file of the same name with this suffix, in whatever case."""
    wanted = path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)
    if wanted.exists():
        return wanted
    others = sorted(path.parent.iterdir())
    return next((other for other in others if other.name.lower() == wanted.name.lower()), None)


def _companion(path: Path, suffix: str, role: str) -> Path:
    if path.suffix.lower() == suffix or not path.is_file():
        return path  # reading it will say what is wrong
    if found := _sibling(path, suffix):
        return found
    raise BadInput(f"the {role} file {path.stem}{suffix} is missing; it must be beside {path}")


def _sections(path: Path) -> tuple[str, bytes]:
    """The configuration and the data of a combined file. Each has its own encoding."""
    content = read_bytes(path)
    if content.startswith((b"\xff\xfe", b"\xfe\xff")) or content[:40].count(0) == 20:
        content = decode(content).encode()
    sections: dict[bytes, bytes] = {}
    kind, start = b"", 0
    for heading in _HEADING.finditer(content):
        before = content[max(start, heading.start() - 100) : heading.start()]
        unruled = before.rstrip(_RULE)
        if unruled and not unruled.endswith((b"\r", b"\n")) and b"--" not in before[len(unruled) :]:
            continue  # words in the header's free text
        sections.setdefault(kind, content[start : heading.start() - len(before) + len(unruled)])
        kind, start = heading[1].upper(), heading.end()
    sections.setdefault(kind, content[start:])
    config, data = sections.get(b"CFG") or sections[b""], sections.get(b"DAT")
    if data is None or not config.strip():
        missing = "DAT" if data is None else "CFG"
        raise BadInput(f"{path} is not a combined COMTRADE file: it has no {missing} section")
    blanks = _BLANKS_BEFORE_ROW.match(data)
    return decode(config[:_MAX_CONFIG_BYTES]), data[blanks.end() :] if blanks else data
