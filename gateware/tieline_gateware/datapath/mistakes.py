"""How mistakes in equations are worded, and traced to their line."""

import contextlib
import difflib
import traceback
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..errors import BadInput

_LANGUAGE = Path(__file__).parent
_MOST_CALLERS = 3


class EquationError(BadInput):
    """A mistake in the equations. The message begins with its file and line."""


def unknown(owner: str, kind: str, name: str, known: Iterable[str]) -> str:
    """Says that a name is not known, and offers the nearest that is."""
    nearest = difflib.get_close_matches(name, list(known), n=1)
    return f"{owner} has no {kind} `{name}`" + "".join(f": is it `{n}`?" for n in nearest)


@contextlib.contextmanager
def explained(*helpers: str) -> Iterator[None]:
    """Turn whatever goes wrong into an `EquationError` that shows the equation.

    The lines of the language itself, of Python's library and of the files `helpers` are left out.
    """
    try:
        yield
    except Exception as error:
        hidden = (_LANGUAGE, Path(contextlib.__file__).parent)
        *callers, frame = (
            frame
            for frame in traceback.extract_tb(error.__traceback__)
            if Path(frame.filename).parent not in hidden and frame.filename not in helpers
        )
        lines = [f"{frame.filename}:{frame.lineno}: {_in_words(error)}", f"    {frame.line}"]
        lines += [f"called from {c.filename}:{c.lineno}" for c in callers[::-1][:_MOST_CALLERS]]
        raise EquationError("\n".join(lines)) from error


def _in_words(error: Exception) -> str:
    if isinstance(error, KeyError):
        return f"there is no entry {error}"
    if isinstance(error, AttributeError) and error.name and " " not in str(error):
        return unknown(getattr(error.obj, "__name__", "it"), "member", error.name, dir(error.obj))
    return str(error) or "this does not hold"
