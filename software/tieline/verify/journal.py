"""The outcomes of an unfinished campaign, from which it resumes."""

import json
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any, Generic, TypeVar

import tieline_sim
from tieline_sim.toolchain import digest, gateware_digest

from ..files import write_atomically
from .runner import Outcome

_Entry = TypeVar("_Entry", bound=Any)


def sources_digest() -> str:
    """Changes whenever an outcome might."""
    software = Path(__file__).parents[1]
    folders = Path(tieline_sim.__file__).parent, software / "verify", software / "suggest"
    sources = [path for folder in folders for path in sorted(folder.rglob("*"))]
    sources.append(software / "characteristic.py")
    code = [path.read_bytes() for path in sources if path.suffix in (".py", ".h", ".cpp")]
    return digest([gateware_digest(), *code])


class Journal(Generic[_Entry]):
    """A line of JSON for each outcome. Lines from other sources or engines do not count.

    An outcome is a dataclass of that `kind`, and has a `name`.
    """

    def __init__(self, path: Path, engine: str = "rtl", kind: Callable[..., Any] = Outcome) -> None:
        self._path, self._kind = path, kind
        self._version = f"{sources_digest()}-{engine}"

    def read(self) -> Iterator[_Entry]:
        if not self._path.exists():
            return
        with self._path.open("rb") as file:
            for line in file:
                try:
                    version, fields = json.loads(line)
                    if version == self._version:
                        yield self._kind(**fields)
                except (ValueError, TypeError):
                    continue

    def add(self, outcomes: Iterable[_Entry]) -> None:
        with self._path.open("a", encoding="utf-8") as file:
            file.write(self._lines(outcomes))

    def forget(self, names: Collection[str]) -> None:
        """Drop the cases of a campaign that has ended, so that the next runs them afresh."""
        if others := [outcome for outcome in self.read() if outcome.name not in names]:
            write_atomically(self._path, self._lines(others))
        else:
            self._path.unlink(missing_ok=True)

    def _lines(self, outcomes: Iterable[_Entry]) -> str:
        # Each begins with the line break, so that a line cut short spoils no other.
        return "".join("\n" + json.dumps([self._version, asdict(o)]) for o in outcomes)
