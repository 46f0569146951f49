"""The table of verdicts that replaying a folder leaves."""

import csv
import io
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

from ..files import write_atomically
from .page import SCRIPT_FILE, render, script_at, write_script

TABLE_FILE = "verdicts.csv"


@dataclass(frozen=True)
class Verdict:
    """What became of one record. `file` is relative to its folder, and `report` to the table."""

    file: str
    report: str = ""
    phases: str = ""  # that tripped
    trip_s: float | None = None  # the first
    armed: bool = True  # both terminals, throughout the recording
    two_ended: bool = False
    alarms: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    refusal: str = ""

    @property
    def verdict(self) -> str:
        """No trip from a relay that was not armed is no verdict on the record."""
        if self.refusal:
            return "refused"
        return "trip" if self.phases else "no trip" if self.armed else "unarmed"

    @property
    def in_words(self) -> str:
        trip = f" of {', '.join(self.phases.upper())} at {self.trip_s:.4f} s" if self.phases else ""
        count = len(self.warnings)
        return self.verdict + trip + f", with {count} warning{'s' * (count > 1)}" * bool(count)

    @property
    def link(self) -> str:
        return quote(os.fsencode(self.report))


def write_verdicts(
    verdicts: Sequence[Verdict], summary: Mapping[str, Any], name: str, out: Path
) -> Path:
    """Write `report.html`, `verdicts.csv`, `result.json` and the script that all reports share.

    Returns the page's path.
    """
    kinds = [verdict.verdict for verdict in verdicts]
    labels = ("trip", "no trip", "unarmed", "refused")
    with script_at(SCRIPT_FILE):
        page = render(
            "folder.html",
            title=f"Replay of {name}",
            tiles=[("Records", len(kinds)), *((k.capitalize(), kinds.count(k)) for k in labels)],
            engine=summary["engine"],
            replayed=[verdict for verdict in verdicts if not verdict.refusal],
            refused=[verdict for verdict in verdicts if verdict.refusal],
        )
    write_script(out)
    contents = {
        "report.html": page,
        TABLE_FILE: _csv(verdicts),
        "result.json": json.dumps(summary, indent=2, allow_nan=False) + "\n",
    }
    for file, content in contents.items():
        write_atomically(out / file, content)
    return out / "report.html"


def _csv(verdicts: Sequence[Verdict]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["file", "verdict", "phases", "trip_s", "alarms", "remarks", "report"])
    for v in verdicts:
        remarks = _as_text(v.refusal or "; ".join(v.warnings))
        alarms = " ".join(v.alarms)
        writer.writerow(
            [_as_text(v.file), v.verdict, v.phases, v.trip_s, alarms, remarks, v.report]
        )
    return text.getvalue()


def _as_text(cell: str) -> str:
    """A spreadsheet would run a name such as `=cmd` as a formula."""
    return "'" * cell.lstrip().startswith(("=", "+", "-", "@")) + cell
