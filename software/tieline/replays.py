"""Replays with their reports: of one record, or of a folder of them on all cores."""

import multiprocessing
import signal
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

from tieline_gateware.errors import BadInput, CheckFailed
from tieline_sim.engines.build import Engine
from tieline_sim.recordings.playback import load_playback
from tieline_sim.recordings.reader import find_records
from tieline_sim.replay import Replay, checked_keys, plan_replay
from tieline_sim.results import Result
from tieline_sim.results.result import FORMAT_VERSION
from tieline_sim.simulation import usable_cores

from .report.folder import TABLE_FILE, Verdict
from .report.page import SCRIPT_FILE, script_at
from .report.run import write_results

#: In the output folder, where each record has a folder of its own name.
_REPORTS = "records"


@dataclass(frozen=True)
class Options:
    """What applies to every record. `playback` holds keywords of `load_playback`."""

    playback: Mapping[str, Any]
    settings: Mapping[str, Any]
    delay_ms: tuple[float, float]
    bit_rate: int
    engine: Engine

    def check(self) -> None:
        """Refuse once what every record would be refused for."""
        checked_keys(self.settings, self.delay_ms, self.bit_rate)

    def plan(self, file: Path, remote_file: Path | None = None) -> Replay:
        return plan_replay(
            load_playback(file, remote_file, **self.playback),
            settings=self.settings,
            delay_ms=self.delay_ms,
            bit_rate=self.bit_rate,
        )


def write_replay(plan: Replay, result: Result, name: str, out: Path) -> dict[str, Any]:
    """Write the files of `run`, with the notes and all warnings. Returns the summary."""
    told = plan.summary(result)
    summary = {**result.summary(), "replay": told}
    notes = [*told["notes"], *(f"Warning: {warning}." for warning in told["warnings"])]
    write_results(result, out, f"Replay of {name}", notes, summary)
    return summary


def records_in(folder: Path, out: Path) -> list[Path]:
    """What an earlier replay wrote is no record."""
    table = out.resolve() / TABLE_FILE
    records = [
        path
        for path in find_records(folder)
        if path.resolve() != table
        and not (path.name == "trace.csv" and path.with_name("result.json").exists())
    ]
    if not records:
        raise BadInput(f"{folder} holds no COMTRADE or CSV records")
    return records


def replay_all(
    folder: Path, records: Sequence[Path], options: Options, out: Path, jobs: int | None = None
) -> Iterator[Verdict]:
    """A verdict for each record, in their order. Each that replays also gets its report."""
    workers = min(jobs or usable_cores(), len(records))
    one = partial(_verdict, folder, options, out, workers == 1 and jobs != 1)
    if workers == 1:
        yield from map(one, records)
        return
    leave_ctrl_c_to_us = signal.SIGINT, signal.SIG_IGN
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(workers, context, signal.signal, leave_ctrl_c_to_us)  # type: ignore[arg-type]
    try:
        yield from pool.map(one, records)
    finally:
        pool.shutdown(cancel_futures=True)


def _verdict(folder: Path, options: Options, out: Path, threads: bool, record: Path) -> Verdict:
    name = record.relative_to(folder).as_posix()
    try:
        plan = options.plan(record)
        result = plan.run(engine=options.engine, threads=threads)
    except (ValueError, ArithmeticError, LookupError, MemoryError, CheckFailed) as error:
        # Even a file that upsets the reader must not cost the others their verdicts.
        return Verdict(name, refusal=str(error) if isinstance(error, BadInput) else repr(error))
    reports = out / _REPORTS / name
    reports.mkdir(parents=True, exist_ok=True)
    with script_at("../" * len(reports.relative_to(out).parts) + SCRIPT_FILE):
        summary = write_replay(plan, result, name, reports)
    return Verdict(
        name,
        report=f"{_REPORTS}/{name}/report.html",
        phases="".join(sorted({trip.phase for trip in result.trips})),
        trip_s=min((round(trip.t_s, 7) for trip in result.trips), default=None),
        armed=not plan.unarmed(result),
        two_ended=plan.playback.two_ended,
        alarms=tuple(sorted({onset.name for onset in result.alarms})),
        warnings=tuple(summary["replay"]["warnings"]),
    )


def folder_summary(verdicts: Sequence[Verdict], options: Options) -> dict[str, Any]:
    """The content of a folder's `result.json`."""
    return {
        "format_version": FORMAT_VERSION,
        "engine": options.engine,
        "records": [
            {"verdict": v.verdict} | {k: value for k, value in asdict(v).items() if k != "refusal"}
            for v in verdicts
            if not v.refusal
        ],
        "refused": [{"file": v.file, "reason": v.refusal} for v in verdicts if v.refusal],
    }
