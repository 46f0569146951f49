"""How mistakes in equations are worded."""

import difflib
from collections.abc import Iterable


def unknown(owner: str, kind: str, name: str, known: Iterable[str]) -> str:
    """Says that a name is not known, and offers the nearest that is."""
    nearest = difflib.get_close_matches(name, list(known), n=1)
    return f"{owner} has no {kind} `{name}`" + "".join(f": is it `{n}`?" for n in nearest)
