"""A program under construction: its steps, its routines, its ports and its RAM."""

from __future__ import annotations

import enum
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any


class Op(enum.IntEnum):
    """What a step does with the accumulator `a` and its operand `m`."""

    NOTHING = 0
    LOAD = 1
    ADD = 2  # sums wrap
    SUBTRACT = 3
    SUBTRACT_FROM = 4  # m − a
    AND = 5
    OR = 6
    MINIMUM = 7
    MAXIMUM = 8
    ABSOLUTE = 9  # m − a if a is negative; m is 0
    MULTIPLY_0 = 10  # a·m, wrapped
    MULTIPLY_16 = 11  # a·m / 2^16, rounded and saturated
    MULTIPLY_32 = 12  # a·m / 2^32, rounded
    INDEX = 13  # later indexed operands lie m words further on
    INPUT = 14
    OUTPUT = 15
    STORE = 16  # from here on, a word holds these apart from its `op`
    SKIP = 17  # skips go forward only
    SKIP_IF_ZERO = 18
    SKIP_IF_NONZERO = 19
    SKIP_IF_NEGATIVE = 20
    SKIP_IF_NONNEGATIVE = 21
    CALL = 22
    RETURN = 23
    BEGIN = 24  # go to the start of the set-up, or of a pass
    TURN = 25  # takes no word: marks where a `Turn` has come


#: An audit checks so many words of each memory.
AUDIT_WORDS = 32

MULTIPLIES = {0: Op.MULTIPLY_0, 16: Op.MULTIPLY_16, 32: Op.MULTIPLY_32}


@dataclass(frozen=True)
class Cell:
    """A word of RAM. With a `pointer`, it lies that cell's value further on."""

    address: int
    pointer: Cell | None = None


@dataclass(frozen=True)
class Temporary(Cell):
    """A word that nothing outside the program reads. `address` only tells it from the others."""


@dataclass(frozen=True)
class Accumulator:
    """As an operand, the accumulator itself."""


@dataclass(frozen=True)
class Constant:
    """A word of the table of constants, unsigned."""

    word: int


@dataclass(eq=False)
class Port:
    """A way in or out. With a `wait` it is a stream, and stalls for at most that many clocks."""

    name: str
    is_input: bool
    wait: int | None
    width: int = 32
    init: int = 0


@dataclass(eq=False)
class Label:
    """Where a skip lands. The label that ends an `If`'s body knows the `end` of its chain."""

    end: Label | None = None


@dataclass(frozen=True)
class Passes:
    """One pass in `every`: those whose number leaves the remainder `at`."""

    every: int
    at: int


@dataclass(frozen=True)
class Step:
    op: Op
    operand: Any = None


Code = list[Step | Label]


def steps_of(code: Code) -> list[Step]:
    return [item for item in code if isinstance(item, Step)]


@dataclass(eq=False)
class Routine:
    name: str
    code: Code = field(default_factory=list)


RETURN = Step(Op.RETURN)

_current: ContextVar[Program] = ContextVar("program")


def current() -> Program:
    """The program that equations are being added to."""
    try:
        return _current.get()
    except LookupError:
        raise RuntimeError("equations must be written inside `with Program():`") from None


def is_writing() -> bool:
    """Whether the set-up or the pass of some program is open."""
    program = _current.get(None)
    return program is not None and bool(program.open_routines)


class Program:
    """Equations in two parts: `setup()` runs once, then `each_pass()` runs for ever.

    Declare state and ports, and write both parts, inside `with program:`. The first `reserved`
    words of RAM are left for variables at fixed addresses.
    """

    def __init__(self, reserved: int = 0) -> None:
        self.setup_routine = Routine("set-up")
        self.pass_routine = Routine("pass")
        self.ports: list[Port] = []
        self.audit = Port("audit", is_input=False, wait=AUDIT_WORDS + 1)
        self.words = reserved
        self.states: list[Any] = []
        self.temporaries: set[Cell] = set()
        self.compiled: dict[Hashable, Any] = {}
        self.open_routines: list[Routine] = []

    def __enter__(self) -> Program:
        self._token = _current.set(self)
        return self

    def __exit__(self, *exception: object) -> None:
        _current.reset(self._token)

    @contextmanager
    def setup(self) -> Iterator[None]:
        with self.writing(self.setup_routine, Step(Op.BEGIN, self.pass_routine)):
            yield

    @contextmanager
    def each_pass(self) -> Iterator[None]:
        with self.writing(self.pass_routine, Step(Op.BEGIN, self.pass_routine)):
            yield

    @contextmanager
    def writing(self, routine: Routine, last: Step = RETURN) -> Iterator[None]:
        """Send the steps of a block to `routine`."""
        self.open_routines.append(routine)
        yield
        self.open_routines.pop().code.append(last)

    @property
    def code(self) -> Code:
        """The steps of the routine being written."""
        if not self.open_routines:
            raise RuntimeError("equations must be written inside `setup()` or `each_pass()`")
        return self.open_routines[-1].code

    def emit(self, op: Op, operand: Any = None) -> None:
        self.code.append(Step(op, operand))

    def add_port(self, port: Port) -> Port:
        if any(other.name == port.name for other in self.ports):
            raise ValueError(f"there is already a port `{port.name}`")
        self.ports.append(port)
        return port

    def allocate(self, words: int = 1) -> int:
        """The address of new words of RAM."""
        self.words += words
        return self.words - words

    def temporary(self) -> Cell:
        cell = Temporary(len(self.temporaries))
        self.temporaries.add(cell)
        return cell

    @contextmanager
    def scratch(self) -> Iterator[Cell]:
        """A temporary for one block. The compiler shares their places by itself."""
        yield self.temporary()
