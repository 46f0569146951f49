"""The names of a program's variables, and how to read their words."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

from .expressions import Expr
from .state import Array, Reading, State


def named_variables(root: object, states: list[State]) -> dict[str, Reading]:
    """Every field of these `states`, under the shortest path of attributes from `root`.

    A path leaves out leading underscores, and counts from 0 in a list: `links.0.loop.bound`.
    """
    paths = _paths(root)
    named: dict[str, Reading] = {}
    for state in states:
        path = paths.get(id(state), f"{type(state).__name__.lower()}_at_{state.address}.")
        named |= dict(state.readings(path))
    return named


def _paths(root: object) -> dict[int, str]:
    paths, waiting = {id(root): ""}, deque([root])
    while waiting:
        holder = waiting.popleft()
        for name, part in _parts(holder):
            if id(part) not in paths:
                paths[id(part)] = f"{paths[id(holder)]}{str(name).lstrip('_')}."
                waiting.append(part)
    return paths


def _parts(holder: object) -> Iterator[tuple[object, object]]:
    if isinstance(holder, list | tuple | Array):
        yield from zip(getattr(holder, "_fields", range(2**31)), holder, strict=False)
    elif isinstance(holder, dict):
        yield from ((key, part) for key, part in holder.items() if isinstance(key, str))
    elif not isinstance(holder, Expr) and not callable(holder):
        yield from getattr(holder, "__dict__", {}).items()
