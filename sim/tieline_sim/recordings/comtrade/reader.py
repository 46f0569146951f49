"""A COMTRADE recording, from any one of its files."""

import re
from datetime import UTC
from functools import partial
from pathlib import Path

from tieline_gateware.errors import BadInput

from ...textfiles import decode, read_bytes, read_text
from ..recording import Channel, Recording
from .config import parse_config
from .data import channel_values, parse_rows
from .timing import sample_times

SUFFIXES = (".cfg", ".dat", ".cff", ".hdr", ".inf")

_MAX_CONFIG_BYTES = 10_000_000
_SECTION = re.compile(rb"--- *file type *: *([a-z]+)[^\r\n]{0,40}?--- *(?:\r\n|\r|\n)", re.I)


def read_comtrade(path: Path) -> Recording:
    if path.suffix.lower() == ".cff":
        data_path = path
        text, content = _sections(path)
        config = parse_config(path, text)
    else:
        read_from, path = path, _companion(path, ".cfg", "configuration")
        config = parse_config(path, read_text(path, _MAX_CONFIG_BYTES))
        data_path = _companion(read_from, ".dat", "data")
        content = read_bytes(data_path)
    rows = parse_rows(data_path, content, config)
    warnings: list[str] = []
    t_s = sample_times(path, rows, config, warnings)
    rows = rows._replace(analog=rows.analog[: len(t_s)])
    channels = tuple(
        Channel(
            position=index + 1,
            name=channel.name,
            read=partial(channel_values, rows, config, index),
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
    return Recording(path, t_s, channels, config.frequency, known_start, tuple(warnings))


def _companion(path: Path, suffix: str, role: str) -> Path:
    """The file of the same name with this suffix, in whatever case."""
    wanted = path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)
    if path.suffix.lower() == suffix or not path.is_file():
        return path  # reading it will say what is wrong
    if wanted.exists():
        return wanted
    for other in sorted(path.parent.iterdir()):
        if other.name.lower() == wanted.name.lower():
            return other
    raise BadInput(f"the {role} file {wanted.name} is missing; it must be beside {path}")


def _sections(path: Path) -> tuple[str, bytes]:
    """The configuration and the data of a combined file. Each has its own encoding."""
    content = read_bytes(path)
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        content = decode(content).encode()
    text, previous = None, None
    for heading in _SECTION.finditer(content):
        if previous and previous[1].upper() == b"CFG":
            text = decode(content[previous.end() : heading.start()][:_MAX_CONFIG_BYTES])
        if text is not None and heading[1].upper() == b"DAT":
            return text, content[heading.end() :]
        previous = heading
    raise BadInput(f"{path} is not a combined COMTRADE file: it needs a CFG and a DAT section")
