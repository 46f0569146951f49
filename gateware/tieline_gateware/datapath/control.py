"""Choosing and sharing equations: conditions, routines and fixed repetition."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar, cast

from .expressions import Condition, Expr, Number, Variable, let
from .program import Label, Op, Routine, current

if TYPE_CHECKING:
    from .state import Array, S

F = TypeVar("F", bound=Callable[..., Any])


@contextmanager
def _branch(condition: Condition, end: Label) -> Iterator[None]:
    otherwise = Label(end)
    condition.skip(otherwise, when=False)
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
    return functools.reduce(Condition.__and__, conditions)


def any_of(conditions: Iterable[Condition]) -> Condition:
    return functools.reduce(Condition.__or__, conditions)


def leave() -> None:
    """Leave the routine."""
    current().emit(Op.RETURN)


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
    def call(*arguments: Any) -> Variable | None:
        program = current()
        key = (function, *((a.fraction,) if isinstance(a, Expr) else a for a in arguments))
        if key not in program.compiled:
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
                    result.compute()
            program.compiled[key] = body, passed, result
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
    program, body = current(), Routine("repeat")
    with program.writing(body):
        yield
    for _ in range(times):
        program.emit(Op.CALL, body)


@contextmanager
def for_each(array: Array[S]) -> Iterator[S]:
    """Run a block for each element, with one copy of its steps. `leave` goes on to the next."""
    program, body = current(), Routine("for_each")
    with program.writing(body):
        program.emit(Op.STORE, array.pointer)
        yield array.chosen
    for element in array:
        Number(element.address).compute()
        program.emit(Op.CALL, body)
