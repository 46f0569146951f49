"""The releases, each a folder named after its commit.

`surface.py` recorded what a release offered. Its `stored/` holds files that the release's own
commands wrote. A file that is the same as an earlier release's is not kept twice.
"""

import csv
import json
from pathlib import Path

import pytest

from tieline.host.connection import Message
from tieline_gateware.wire.frames import decode
from tieline_gateware.wire.protocol import DATA_WORDS, Command

HERE = Path(__file__).parent
FIRST = HERE / "5234245"


def each(*patterns):
    """Run a test on every `path` that matches, in every release."""
    paths = sorted(path for pattern in patterns for path in HERE.glob(f"*/{pattern}"))
    assert paths, patterns
    return pytest.mark.parametrize("path", paths, ids=lambda p: p.relative_to(HERE).as_posix())


def content(path):
    return json.loads(path.read_text(encoding="utf-8"))


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def example(path):
    """The arguments with which `exec` runs a program from a release's manual."""
    return path.read_text(encoding="utf-8"), {"__name__": "example"}


class RecordedBoard:
    """A port that answers reads with the words that a released board gave."""

    name = "recorded"

    def __init__(self, path):
        spans = content(path).items()
        self._words = {int(at) + k: word for at, words in spans for k, word in enumerate(words)}
        self._replies = b""

    def send(self, frame):
        request = Message.decode(decode(frame))
        assert request.command == Command.READ
        for number in range(1 + request.data[0]):
            address = request.address + number * DATA_WORDS
            data = [self._words.get(address + k, 0) for k in range(DATA_WORDS)]
            self._replies += request._replace(address=address, data=data).encode()

    def receive(self):
        replies, self._replies = self._replies, b""
        return replies

    def close(self):
        pass
