"""Rewrites the tables in these pages from the gateware's definitions: `python docs/tables.py`.

A table stands between `<!-- table: NAME -->` and `<!-- end -->`. Registers carry their own
descriptions. For fields and codes, the last column is written in the page, and is kept.
"""

import json
import re
from collections.abc import Iterable, Iterator
from enum import Enum
from pathlib import Path

from amaranth.hdl import Shape
from amaranth.lib.data import Layout

from tieline_gateware.wire import (
    events,
    features,
    frames,
    link_settings,
    metering,
    protocol,
    record,
    registers,
    stored,
    time,
)
from tieline_gateware.wire.registers import Block, Register

PAGES = [
    Path(__file__).with_name(f"{name}.md")
    for name in ("settings", "protocols", "unattended", "boards", "time")
]

_TABLE = re.compile(r"(<!-- table: (\w+) -->\n)(.*?)(<!-- end -->)", re.DOTALL)
_Row = tuple[object, ...]


def refreshed(page: str) -> str:
    return _TABLE.sub(lambda found: found[1] + _table(found[2], found[3]) + found[4], page)


def _table(name: str, old: str) -> str:
    if made := {"settings": _settings, "memory": _memory, "features": _features}.get(name):
        return _markdown(made())
    source = next(
        getattr(m, name)
        for m in (registers, link_settings, protocol, frames, events, stored, time, metering)
        if hasattr(m, name)
    )
    if isinstance(source, Block):
        return _markdown(_block(source))
    meanings = dict(re.findall(r"^\| (`\w+`) \|.*\| (.*) \|$", old, re.MULTILINE))
    header, *rows = _fields(source) if isinstance(source, Layout) else _codes(source)
    if source is frames.SYNC_FRAME_2:
        rows = [row for row in rows if row not in _fields(frames.SYNC_FRAME)]
    return _markdown([(*header, "meaning"), *((*r, meanings.get(r[0], "?")) for r in rows)])


def _settings() -> Iterator[_Row]:
    yield "name", "default", "values", "kind", "meaning"
    for register in (*registers.SETTINGS, *registers.SETTINGS.secrets):
        kind = ", ".join(kind for kind in ("shared", "restarts") if getattr(register, kind))
        default = f"`{json.dumps(register.default)}`"
        values = ", ".join(f"`{json.dumps(choice)}`" for choice in register.choices)
        yield f"`{register.name}`", default, values or _range(register), kind, register.doc


def _memory() -> Iterator[_Row]:
    yield "address", "words", "content"
    spans = [(*place, "Staged settings") for place in registers.STAGING_PLACES]
    spans.append((events.ANNEX_ADDRESS, events.LOG_ENTRIES * events.ANNEX_WORDS, "Event annex"))
    spans.append((events.LOG_ADDRESS, events.LOG_ENTRIES * events.ENTRY_WORDS, "Event log"))
    spans.append((registers.STATUS.address_of("metering"), metering.METERING_WORDS, "Metering"))
    for name, block in (vars(registers) | vars(link_settings) | vars(time)).items():
        if isinstance(block, Block):
            spans += [(*span, name.capitalize()) for span in block.places]
    spans.append(
        (
            record.SHORT_STATE_ADDRESS,
            time.TIME.address - record.SHORT_STATE_ADDRESS,
            "The recorder's own",
        )
    )
    yield from sorted(spans)
    words = registers.RECORD_ROWS * registers.RECORD_ROW.size // 32
    yield registers.RECORD_ADDRESS, words, "Fault records"


def _features() -> Iterator[_Row]:
    yield "feature", "what it is", "iCEBreaker", "ECP5 45F and 85F"
    for name, feature in features.FEATURES.items():
        yield f"`{name}`", feature.doc, feature.on_icebreaker.value, "yes"


def _block(block: Block) -> Iterator[_Row]:
    yield "address", "name", "word", "meaning"
    for register, _ in block.located(block.addresses):
        yield block.address_of(register.name), f"`{register.name}`", _word(register), register.doc


def _range(register: Register) -> str:
    if register.limits:
        return "{:g} to {:g}".format(*register.limits)
    return "IPv4 address" if register.ip_address else ""


def _word(register: Register) -> str:
    if register.choices:
        return ", ".join(f"{n}: {str(choice).lower()}" for n, choice in enumerate(register.choices))
    if register.flags:
        return "from bit 0: " + ", ".join(register.flags)
    scale = f"value × {register.scale}" if register.scale != 1 else ""
    return "; ".join(filter(None, (_range(register), scale))) or "integer"


def _fields(layout: Layout) -> Iterator[_Row]:
    yield "field", "word", "from bit", "bits"
    for name, field in layout:
        signed = ", signed" if Shape.cast(field.shape).signed else ""
        yield f"`{name}`", *divmod(field.offset, 32), f"{field.width}{signed}"


def _codes(codes: type[Enum]) -> Iterator[_Row]:
    yield "name", "code"
    for code in codes:
        yield f"`{code.name.lower()}`", code.value


def _markdown(rows: Iterable[_Row]) -> str:
    header, *body = ([str(cell).replace("|", "\\|") for cell in row] for row in rows)
    lines = [header, ["---"] * len(header), *body]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


if __name__ == "__main__":
    for path in PAGES:
        path.write_text(refreshed(path.read_text(encoding="utf-8")), encoding="utf-8")
