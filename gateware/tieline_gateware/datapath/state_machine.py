"""A state machine, as a field of a `State`. An `IntEnum` names its states.

Its word holds the state's number in the low bits, and above them a bit for each state but the
first. So a test for any set of states is one `AND`, and a word of zero is the first state.
"""

from __future__ import annotations

import enum
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Generic, NoReturn, TypeVar

from .control import Elif, If
from .expressions import Condition, Expr, Variable
from .program import current
from .state import Field, Reading, State

E = TypeVar("E", bound=enum.IntEnum)

MAX_STATES = 16
NUMBER_MASK = MAX_STATES - 1


def _bit(state: int) -> int:
    return MAX_STATES << state - 1 if state else 0


class StateMachine(Field, Generic[E]):
    """Is in one of `states`, which are numbered from 0."""

    def __init__(self, states: type[E]) -> None:
        if list(states) != list(range(len(states))) or len(states) > MAX_STATES:
            raise ValueError(
                f"{states.__name__} must number its states 0, 1, 2 and so on, up to {NUMBER_MASK}"
            )
        self.states = states

    def readings(self, name: str, address: int) -> Iterator[tuple[str, Reading]]:
        names = tuple(state.name.lower() for state in self.states)
        yield name, Reading(address, choices=names, mask=NUMBER_MASK)

    def __get__(self, state: State, owner: type) -> Machine[E]:
        return Machine(self.states, Variable(self.cell(state)))

    def __set__(self, state: State, value: object) -> NoReturn:
        raise TypeError(f"`{self.name}` is a state machine, and changes only through `go`")


class Machine(Generic[E]):
    """One instance's `StateMachine`."""

    __slots__ = ("_states", "_word")

    def __init__(self, states: type[E], word: Variable) -> None:
        self._states, self._word = states, word

    def go(self, state: E) -> None:
        """Enter a state, at once."""
        self._check(state)
        self._word.set(_bit(state) | state)

    def is_in(self, *states: E) -> Condition:
        self._check(*states)
        if set(states) == {0}:
            return self._word == 0
        if 0 in states:
            return self._word & sum(_bit(s) for s in self._states if s not in states) == 0
        return self._word & sum(map(_bit, set(states))) != 0

    @property
    def number(self) -> Expr:
        """The state's value in its enum, as a register with those choices holds it."""
        return self._word & NUMBER_MASK

    @contextmanager
    def cases(self) -> Iterator[Callable[..., AbstractContextManager[None]]]:
        """Gives `case(*states)`, which opens a block. At most one block runs, even if it moves."""
        code, seen = current().code, set[E]()
        length = len(code)

        @contextmanager
        def case(*states: E) -> Iterator[None]:
            nonlocal length
            condition = self.is_in(*states)
            if len(code) != length:
                raise SyntaxError("within `cases`, every equation belongs in a `case`")
            if twice := seen.intersection(states):
                raise SyntaxError(f"{min(twice).name} already has a case")
            with (Elif if seen else If)(condition):
                yield
            seen.update(states)
            length = len(code)

        yield case

    def __eq__(self, other: object) -> NoReturn:
        raise TypeError("ask for a state machine's state with `is_in`")

    def _check(self, *states: E) -> None:
        for state in states or [None]:
            if not isinstance(state, self._states):
                known = ", ".join(f"{self._states.__name__}.{s.name}" for s in self._states)
                raise TypeError(f"{state!r} is not one of this machine's states: {known}")
