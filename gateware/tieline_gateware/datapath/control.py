"""Choosing and sharing equations: conditions, routines and fixed repetition."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

from .expressions import Condition, Expr, Number, Variable, as_condition, described, let
from .program import RETURN, Label, Op, Passes, Routine, current
from .state import Array, S

F = TypeVar("F", bound=Callable[..., Any])


class Turn(Condition):
    """Holds in one pass of `every`, a power of two, by a `counter` of the passes.

    What an `If` on it guards is counted in those passes alone by `Schedule.clocks_of`.
    """

    def __init__(self, counter: Expr, every: int, at: int = 0) -> None:
        if every & every - 1 or not 0 <= at < every:
            raise ValueError(f"a Turn is one of a power of two, from 0, not {at} of {every}")
        self.passes, self._condition = Passes(every, at), counter & every - 1 == at

    def skip(self, to: Label, when: bool) -> None:
        self._condition.skip(to, when)


@contextmanager
def _branch(condition: Condition, end: Label) -> Iterator[None]:
    otherwise = Label(end)
    as_condition(condition).skip(otherwise, when=False)
    if isinstance(condition, Turn):
        current().emit(Op.TURN, condition.passes)
    yield
    current().code.extend([otherwise, end])


def _reopen() -> Label:
    """Continue the chain that has just closed, and return its end."""
    program = current()
    match program.code[-2:]:
        case [Label(end=Label() as end) as otherwise, last] if last is end:
            del program.code[-2:]
            program.emit(Op.SKIP, end)
            program.code.append(otherwise)
            return end
    raise SyntaxError("Elif and Else must follow an If")


@contextmanager
def If(condition: Condition) -> Iterator[None]:
    with _branch(condition, Label()):
        yield


@contextmanager
def Elif(condition: Condition) -> Iterator[None]:
    with _branch(condition, _reopen()):
        yield


@contextmanager
def Else() -> Iterator[None]:
    end = _reopen()
    yield
    current().code.append(end)


def all_of(conditions: Iterable[Condition]) -> Condition:
    return functools.reduce(Condition.__and__, map(as_condition, conditions))


def any_of(conditions: Iterable[Condition]) -> Condition:
    return functools.reduce(Condition.__or__, map(as_condition, conditions))


def leave() -> None:
    """Leave the routine."""
    program = current()
    if program.open_routines[-1:] in ([program.setup_routine], [program.pass_routine]):
        raise SyntaxError("there is nothing to leave here: put these equations in a @routine")
    program.emit(Op.RETURN)


def leave_if(condition: Condition) -> None:
    with If(condition):
        leave()


def restart() -> None:
    """Run the set-up again."""
    program = current()
    program.emit(Op.BEGIN, program.setup_routine)


def audit() -> None:
    """Have a guarded datapath check the next few words of its memories, used or not."""
    program = current()
    if program.audit not in program.ports:
        program.ports.append(program.audit)
    program.emit(Op.OUTPUT, program.audit)


def routine(function: F) -> F:
    """Keep one copy of a function's steps, however often it is called.

    Arguments that are expressions are passed at run time. Any others, `self` among them, are
    fixed, and each choice of them makes a copy. The function may return an expression.
    """

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Variable | None:
        program, name = current(), f"the routine `{function.__name__}`"
        if keywords:
            raise TypeError(f"{name} takes its arguments by position")
        key = (function, *((a.fraction,) if isinstance(a, Expr) else a for a in arguments))
        try:
            is_new = key not in program.compiled
        except TypeError:
            raise TypeError(f"{name} cannot take a list, or expressions within a tuple") from None
        if is_new:
            program.compiled[key] = None
            body = Routine(function.__qualname__)
            parameters = [
                Variable(program.temporary(), a.fraction) if isinstance(a, Expr) else a
                for a in arguments
            ]
            with program.writing(body):
                # The last argument, like the result, travels in the accumulator.
                if passed := [p for p in parameters if isinstance(p, Variable)]:
                    program.emit(Op.STORE, passed[-1].cell)
                if (result := function(*parameters)) is not None:
                    if not isinstance(result, Expr):
                        raise TypeError(f"{name} may return an expression, not {described(result)}")
                    if RETURN in body.code:
                        raise SyntaxError(f"{name} returns a value, so it cannot `leave` early")
                    result.compute()
            program.compiled[key] = body, passed, result
        if program.compiled[key] is None:
            raise RecursionError(f"{name} calls itself, so its time would have no bound")
        body, passed, result = program.compiled[key]
        values = [a for a in arguments if isinstance(a, Expr)]
        for parameter, value in zip(passed[:-1], values[:-1], strict=True):
            parameter.set(value)
        if values:
            values[-1].compute()
        program.emit(Op.CALL, body)
        return None if result is None else let(_Accumulator(result.fraction))

    return cast(F, call)


class _Accumulator(Expr):
    def __init__(self, fraction: int) -> None:
        self.fraction = fraction

    def compute(self) -> None:
        pass


@contextmanager
def repeat(times: int) -> Iterator[None]:
    """Run a block a fixed number of times."""
    program, body, turns = current(), Routine("repeat"), range(times)
    with program.writing(body):
        yield
    for _ in turns:
        program.emit(Op.CALL, body)


@contextmanager
def for_each(array: Array[S]) -> Iterator[S]:
    """Run a block for each element, with one copy of its steps. `leave` goes on to the next."""
    if not isinstance(array, Array):
        raise TypeError(f"for_each takes an Array: use Python's `for` on {described(array)}")
    program, body = current(), Routine("for_each")
    with program.writing(body):
        program.emit(Op.STORE, array.pointer)
        yield array.chosen
    for element in array:
        Number(element.address).compute()
        program.emit(Op.CALL, body)
