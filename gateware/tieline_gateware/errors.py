"""Errors that are the user's to mend. The command line prints them without a traceback."""


class TielineError(Exception):
    """An error whose message names its cause."""

    exit_status = 1


class CheckFailed(TielineError):
    """A check or a timing constraint was not met."""

    exit_status = 1


class BadInput(TielineError, ValueError):
    """A file, an option or a setting cannot be used."""

    exit_status = 2


class Unavailable(TielineError):
    """A device or a tool is missing or silent."""

    exit_status = 3
