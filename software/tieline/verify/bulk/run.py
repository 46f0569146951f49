"""The bulk on the fast engine, and then its failures and a sample on the RTL."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from pathlib import Path

from ..journal import Journal
from ..spread import spread
from .cases import circuit_of, name_of
from .findings import Finding
from .tally import Tally
from .trials import retry_cases, try_cases

#: A rerun takes as long as a hundred cases, and a design that fails more often has no need of more.
MOST_RERUNS = 100
_SAMPLE_EVERY = 1000

Progress = Callable[[str, float], AbstractContextManager[Callable[[float], None]]]


@dataclass(frozen=True)
class Bulk:
    """These cases of a seed. Their journals, in `folder`, let an interrupted run go on."""

    seed: int
    numbers: Sequence[int]
    folder: Path
    jobs: int | None = None
    scheduler: str | None = None

    def run(self, most_reruns: int, progress: Progress) -> Tally:
        tally = Tally(self.seed, most_reruns)
        with progress(f"Running {len(self.numbers)} random cases", len(self.numbers)) as show:
            for finding in self._findings("fast", self.numbers):
                tally.add(finding)
                show(tally.cases)
        if most_reruns:
            again = sorted({*sample(self.numbers), *tally.failures_to_rerun()})
            with progress(f"Running {len(again)} again on the RTL", len(again)) as show:
                for finding in self._findings("rtl", again):
                    tally.add_rerun(finding)
                    show(len(tally.rerun))
        return tally

    def forget(self) -> None:
        """Drop the journals of a run that has ended, so that the next starts afresh."""
        names = set(map(name_of, self.numbers))
        for engine in ("fast", "rtl") if names else ():
            self._journal(engine).forget(names)

    def _journal(self, engine: str) -> Journal[Finding]:
        return Journal(self.folder / f"campaign-{self.seed}-{engine}.journal", engine, Finding)

    def _findings(self, engine: str, numbers: Sequence[int]) -> Iterator[Finding]:
        journal, waiting = self._journal(engine), set(numbers)
        for finding in journal.read():
            if finding.number in waiting:
                waiting.remove(finding.number)
                yield finding

        # A circuit's cases share its snapshots. On the RTL, each starts from power-up.
        work, key = (try_cases, circuit_of) if engine == "fast" else (retry_cases, None)
        batches = [list(batch) for _, batch in groupby(sorted(waiting), key)]
        for findings in spread(partial(work, self.seed), batches, self.jobs, self.scheduler):
            journal.add(findings)
            yield from findings


def sample(numbers: Sequence[int]) -> Sequence[int]:
    """One in a thousand. That is prime to the number of sequences, so each has its turn."""
    return numbers[::_SAMPLE_EVERY]
