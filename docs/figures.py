"""Measures the figures of `figures.md` and the README, and writes them there.

Every case of `verify` runs on the fast engine. The worst case of each figure then runs on the RTL,
and the figure is what it gives there. An interrupted run goes on where it was.

A page names a figure by its rows and its check, which may hold shell wildcards. Braces in a row's
name give a figure for each of their parts. The last two cells of a table's line are rewritten, and
so is the text between two marks. A line with no rows has those of the line above:

    | `trip/time-1M-{2,4}x` | trip time | Any conditions | 0.71 and 0.60 cycles | 0.9 and 0.7 |
    It locks in <!-- clock/lock: lock time -->0.29 s<!-- -->.
"""

import itertools
import json
import math
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from tieline.cli.common import progress, warn
from tieline.files import write_atomically
from tieline.report import page as report
from tieline.verify.campaign import run_campaign
from tieline.verify.case import Case
from tieline.verify.journal import Journal
from tieline.verify.rows import find_cases, matches
from tieline.verify.runner import Outcome
from tieline.verify.verdicts import Verdict, judge
from tieline_gateware.errors import BadInput

PAGES = [Path(__file__).with_name("figures.md"), Path(__file__).parents[1] / "README.md"]

_TABLE = re.compile(r"(?<=\| row \| check \| conditions \| measured \| limit \|\n)(\|.*\n)+")
_MARKED = re.compile(r"(<!-- (\S+): (.+?) -->).*?(<!-- -->)")
_MISSES = re.compile(r"(?<=<!-- misses -->\n).*?(?=<!-- end -->)", re.DOTALL)
_MISSES_HEAD = "| row | check | measured | limit | worst case |\n| --- | --- | --- | --- | --- |\n"


@dataclass(frozen=True)
class Figure:
    """The worst that a check finds in some rows."""

    rows: tuple[str, ...]
    check: str

    def has_row(self, row: str) -> bool:
        return any(fnmatchcase(row, pattern) for pattern in self.rows)

    def among(self, verdicts: Iterable[Verdict]) -> list[Verdict]:
        return [
            v for v in verdicts if self.has_row(v.row) and fnmatchcase(v.check.name, self.check)
        ]

    def worst(self, verdicts: Iterable[Verdict]) -> Verdict:
        return max(self.among(verdicts), key=lambda v: (math.isnan(v.measured), v.measured))


#: The figures that share a cell or a mark.
Series = list[Figure]


def series_of(rows: Sequence[str], check: str) -> Series:
    braces = re.search(r"\{(.*?)\}", " ".join(rows))
    parts = braces[1].split(",") if braces else [""]
    return [Figure(tuple(re.sub(r"\{.*?\}", p, row) for row in rows), check) for p in parts]


def rewritten(page: str, words: Callable[[Series], tuple[str, str] | None]) -> str:
    """With the measured value and the limit that `words` gives. Where it gives none, they stay."""

    def table(found: re.Match[str]) -> str:
        rule, *lines = found[0].splitlines()
        rows: list[str] = []
        for place, line in enumerate(lines):
            cells = [cell.strip() for cell in line.split("|")[1:-1]]
            if len(cells) != 5:
                raise BadInput(f"a line of figures has five cells, and this has not: {line}")
            rows = re.findall(r"`(.+?)`", cells[0]) or rows
            cells[3:] = words(series_of(rows, cells[1])) or cells[3:]
            lines[place] = "|" + "".join(f" {cell} |" if cell else " |" for cell in cells)
        return "\n".join([rule, *lines, ""])

    def marked(found: re.Match[str]) -> str:
        new = words(series_of([found[2]], found[3]))
        return found[1] + new[0] + found[4] if new else found[0]

    return _MARKED.sub(marked, _TABLE.sub(table, page))


def named_in(page: str) -> list[Series]:
    found: list[Series] = []
    rewritten(page, found.append)
    return found


def mistakes(pages: Sequence[str], cases: Sequence[Case]) -> Iterator[str]:
    """What the pages name and `verify` has not, and the rows that the first page leaves out."""
    verdicts = judge(cases, [Outcome(case.name, [0] * len(case.checks)) for case in cases])
    for figure in itertools.chain.from_iterable(named_in("\n".join(pages))):
        for row in figure.rows or ("",):
            if not _is_of_campaign(figure) and not Figure((row,), figure.check).among(verdicts):
                yield f"there is no row {row!r} with a check {figure.check!r}"
    listed = list(itertools.chain.from_iterable(named_in(pages[0])))
    for row in dict.fromkeys(case.row for case in cases):
        if not any(figure.has_row(row) for figure in listed):
            yield f"the row {row} has no line in {PAGES[0].name}"


def measure(
    cases: Sequence[Case],
    figures: Sequence[Figure],
    run: Callable[[list[Case]], list[Outcome]],
) -> tuple[dict[Figure, Verdict], list[Verdict]]:
    """The verdict behind each figure, and the verdicts of all checks."""
    sizes = Counter(case.row for case in cases)  # a row's only case needs no search
    first = [replace(case, engine="fast") if sizes[case.row] > 1 else case for case in cases]
    verdicts = judge(first, run(first))
    worst = {figure: figure.worst(verdicts) for figure in figures}

    doubtful = [v for v in worst.values() if v.check.unit or v.measured]
    doubtful += [v for v in verdicts if not v.ok]
    names = {verdict.worst_case for verdict in doubtful if not verdict.check.on_average}
    again = [c for c, ran in zip(cases, first, strict=True) if c.name in names and c != ran]
    on_rtl = {(v.name, v.check.limit): v for v in judge(again, run(again))}

    def settled(fast: Verdict) -> Verdict:
        """The RTL's verdict replaces the fast engine's, but neither may hide the other's miss."""
        rtl = on_rtl.get((fast.name, fast.check.limit))
        if rtl is None or fast.check.on_average:
            return fast
        return rtl if not rtl.ok or (fast.ok and fast.worst_case in rtl.values) else fast

    return {figure: settled(v) for figure, v in worst.items()}, [settled(v) for v in verdicts]


def in_words(verdicts: Sequence[Verdict]) -> tuple[str, str]:
    """What was measured, in bold if it misses, and the limits."""
    unit = verdicts[0].check.unit
    scale, unit = (1e3, "ms") if unit == "s" and verdicts[0].check.limit <= 0.2 else (1, unit)

    def number(value: float) -> str:
        if math.isnan(value):
            return "never"
        digits = "{:.2f}" if unit == "cycles" else "{:.0f}" if value >= 10 else "{:#.2g}"
        return digits.format(value).rstrip(".") if value and (unit or value % 1) else f"{value:.0f}"

    measured = [("{}" if v.ok else "**{}**").format(number(scale * v.measured)) for v in verdicts]
    limits = [report.figure(scale * v.check.limit) for v in verdicts]
    has_unit = unit and not math.isnan(verdicts[-1].measured)
    return _listed(measured) + f" {unit}" * bool(has_unit), f"{_listed(limits)} {unit}".strip()


def with_misses(page: str, verdicts: Sequence[Verdict]) -> str:
    """The table of the checks that fail, in which other rows than these keep their lines."""

    def table(found: re.Match[str]) -> str:
        rows = {verdict.row for verdict in verdicts}
        lines = [line for line in found[0].splitlines()[2:] if line.split("`")[1] not in rows]
        for v in (verdict for verdict in verdicts if not verdict.ok):
            cells = f"`{v.row}`", v.check.name, *in_words([v]), f"`{v.worst_case.split('/')[-1]}`"
            lines.append(f"| {' | '.join(cells)} |")
        return _MISSES_HEAD + "\n".join(sorted(lines)) + "\n" if lines else "No check misses.\n"

    return _MISSES.sub(table, page)


def campaign_words(summary: dict[str, Any], figure: Figure) -> str:
    """How many of the campaign's cases fail any of these checks."""
    pattern = f"{figure.rows[0]}: {figure.check}"
    checks = [check for check in summary["checks"] if fnmatchcase(check["name"], pattern)]
    if not checks:
        raise BadInput(f"these results have no check {pattern!r}")
    named = [name for check in checks for name in check["failing_cases"]]
    count = sum(check["measured"] for check in checks) - (len(named) - len(set(named)))
    return f"{count:,.0f} of {summary['campaign']['cases']:,}"


def _is_of_campaign(figure: Figure) -> bool:
    return "".join(figure.rows).startswith("campaign/")


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def renew(only: Sequence[str], jobs: int | None, out: Path, fast: bool = False) -> None:
    folder = os.environ.get("TIELINE_RECORDINGS")
    cases = find_cases(recordings_folder=Path(folder or out).resolve())
    pages = [path.read_text(encoding="utf-8") for path in PAGES]
    if found := list(mistakes(pages, cases)):
        raise BadInput("; ".join(found))

    rows = {case.row for case in cases if folder or not matches(case.row, "recordings")}
    if not folder:
        warn("the recordings' figures stay as they are: set TIELINE_RECORDINGS to their folder")
    for pattern in only:
        if not any(matches(row, pattern) for row in rows):
            raise BadInput(f"--only {pattern} matches no row")
    asked = [row for row in rows if not only or any(matches(row, p) for p in only)]
    everywhere = named_in("\n".join(pages))
    chosen = [s for s in everywhere if any(f.has_row(row) for f in s for row in asked)]
    figures = list(itertools.chain.from_iterable(chosen))
    rows = {row for row in rows if any(figure.has_row(row) for figure in figures)}

    cases = [replace(c, engine="fast") if fast else c for c in cases if c.row in rows]
    worst, verdicts = measure(cases, figures, partial(_run, jobs, out))

    def words(series: Series) -> tuple[str, str] | None:
        if series not in chosen:
            return None
        measured, limits = in_words([worst[figure] for figure in series])
        return measured + " (fast engine)" * (fast and measured != "0"), limits

    _write(words, verdicts)


def _run(jobs: int | None, out: Path, cases: list[Case]) -> list[Outcome]:
    out.mkdir(parents=True, exist_ok=True)
    done: dict[str, Outcome] = {}
    for engine in sorted({case.engine for case in cases}):
        own = [case for case in cases if case.engine == engine]
        journal: Journal[Outcome] = Journal(out / f"figures-{engine}.journal", engine)
        journal.forget(())  # which drops what older sources gave
        with progress(f"Running {len(own)} cases on the {engine} engine", len(own)) as show:
            counts = itertools.count(1)
            found = run_campaign(own, journal, jobs=jobs, on_outcome=lambda _: show(next(counts)))  # noqa: B023
        done |= {outcome.name: outcome for outcome in found}
    return [done[case.name] for case in cases]


def _write(words: Callable[[Series], tuple[str, str] | None], verdicts: Sequence[Verdict]) -> None:
    """The pages are read again, since they may have been edited during the run."""
    pages = {path: rewritten(path.read_text(encoding="utf-8"), words) for path in PAGES}
    for path, page in pages.items():
        write_atomically(path, with_misses(page, verdicts))


def main(
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="PATTERN", help="Only the lines that name these rows."),
    ] = None,
    jobs: Annotated[int | None, typer.Option(min=1, help="Default: one a core.")] = None,
    out: Annotated[Path, typer.Option(help="Where finished cases are kept.")] = Path("out"),
    fast: Annotated[
        bool, typer.Option("--fast", help="Leave out the RTL, and mark the figures accordingly.")
    ] = False,
    campaign: Annotated[
        Path | None,
        typer.Option(exists=True, help="Run nothing, and copy from a campaign's verify.json."),
    ] = None,
) -> None:
    """Measure the figures of docs/figures.md and the README, and write them there."""
    try:
        if campaign:
            summary = json.loads(campaign.read_text(encoding="utf-8"))
            _write(
                lambda s: (campaign_words(summary, s[0]), "") if _is_of_campaign(s[0]) else None, []
            )
        else:
            renew(only or [], jobs, out, fast)
    except (BadInput, json.JSONDecodeError) as error:
        typer.echo(f"error: {error}", err=True)
        raise typer.Exit(2) from None


if __name__ == "__main__":
    typer.run(main)
