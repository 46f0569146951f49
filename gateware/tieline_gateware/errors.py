"""Errors that are the user's to mend. The command line prints them without a traceback."""

import difflib
import re
from collections.abc import Iterable

#: Half of a key or more, unless it is part of a path or the fraction of a number. Or the
#: same in groups.
_KEY = re.compile(
    r"(?<![0-9a-f./\\])[0-9a-f]{16,}(?![0-9a-f/\\])|(?:[0-9a-f]{2,8}[ :_-]){3,}[0-9a-f]{2,8}(?!\w)",
    re.IGNORECASE,
)


def _hidden(found: re.Match[str]) -> str:
    return "(hidden)" if len(re.findall(r"[^ :_-]", found[0])) >= 16 else found[0]


class TielineError(Exception):
    """An error whose message names its cause."""

    exit_status = 1


class CheckFailed(TielineError):
    """A check or a timing constraint was not met."""

    exit_status = 1


class BadInput(TielineError, ValueError):
    """A file, an option or a setting cannot be used. What may be a misplaced key is not shown."""

    exit_status = 2

    def __str__(self) -> str:
        return _KEY.sub(_hidden, super().__str__())


class NoRoom(BadInput):
    """The program needs more of something than its datapath has."""


class Unavailable(TielineError):
    """A device or a tool is missing or silent."""

    exit_status = 3


def nearest(unknown: str, known: Iterable[str]) -> str:
    """A hint at the name that was meant, to follow a refusal. It is empty if none is near."""
    names, unknown = list(known), unknown.lower()
    starting = [name for name in names if name.startswith(f"{unknown}_")]  # a unit left out
    close = difflib.get_close_matches(
        unknown, starting or names, n=1, cutoff=0 if starting else 0.6
    )
    return f" (is it {close[0]}?)" if close else ""
