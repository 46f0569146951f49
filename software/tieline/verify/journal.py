"""The outcomes of an unfinished campaign, from which it resumes."""

import json
from collections.abc import Collection, Iterable, Iterator
from dataclasses import asdict
from pathlib import Path

import tieline_sim
from tieline_sim.toolchain import digest, gateware_digest

from ..files import write_atomically
from .runner import Outcome


def sources_digest() -> str:
    """Changes whenever an outcome might."""
    folders = Path(tieline_sim.__file__).parent, Path(__file__).parent
    sources = (path for folder in folders for path in sorted(folder.rglob("*")))
    code = [path.read_bytes() for path in sources if path.suffix in (".py", ".h", ".cpp")]
    return digest([gateware_digest(), *code])


class Journal:
    """A line of JSON for each outcome. Lines from other sources or engines do not count."""

    def __init__(self, path: Path, engine: str = "rtl") -> None:
        self._path = path
        self._version = f"{sources_digest()}-{engine}"

    def read(self) -> Iterator[Outcome]:
        for line in self._path.read_bytes().splitlines() if self._path.exists() else []:
            try:
                version, fields = json.loads(line)
                if version == self._version:
                    yield Outcome(**fields)
            except (ValueError, TypeError):
                continue

    def add(self, outcomes: Iterable[Outcome]) -> None:
        with self._path.open("a", encoding="utf-8") as file:
            file.write(self._lines(outcomes))

    def forget(self, names: Collection[str]) -> None:
        """Drop the cases of a campaign that has ended, so that the next runs them afresh."""
        if others := [outcome for outcome in self.read() if outcome.name not in names]:
            write_atomically(self._path, self._lines(others))
        else:
            self._path.unlink(missing_ok=True)

    def _lines(self, outcomes: Iterable[Outcome]) -> str:
        # Each begins with the line break, so that a line cut short spoils no other.
        return "".join("\n" + json.dumps([self._version, asdict(o)]) for o in outcomes)
