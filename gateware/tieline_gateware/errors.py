"""Errors that are the user's to mend. The command line prints them without a traceback."""

import re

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


class Unavailable(TielineError):
    """A device or a tool is missing or silent."""

    exit_status = 3
