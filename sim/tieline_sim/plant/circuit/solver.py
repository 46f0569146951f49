"""Calls the network's solver. `solver.cpp` says what the functions do."""

import copy
import ctypes
import functools
import math
import weakref
from collections.abc import Iterable, Sequence
from enum import IntEnum
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ...toolchain import compile_native, load_library
from ..grid import Floats
from ..line import WAVEFORM_STEP_S as STEP_S

Complexes = NDArray[np.complex128]

GROUND = 0
#: A terminal's channels: primary amperes, line-side volts, and the CTs' outputs in pu.
#: The second breakers' CTs are there only if some end has one.
AMPS, VOLTS, SECONDARY, SECOND_CT = slice(0, 3), slice(3, 6), slice(6, 9), slice(9, 12)

_PROTOTYPES = {
    "create": "p di",
    "duplicate": "p p",
    "destroy": "- p",
    "add_bus": "i p",
    "add_inductor": "- piiddddid",
    "add_load": "- piddd",
    "add_capacitor": "- piiddd",
    "add_wave": "- piiiddd",
    "add_pole": "i piiidii",
    "add_arc": "i piiiidii",
    "add_transformer": "- pddddddd",
    "add_second_breaker": "- pdddddddd",
    "add_tone": "- pip",
    "settle": "i pdppipp",
    "continue_steadily": "- piip",
    "run": "i piippip",
    "copy_moves": "- pp",
}


class Action(IntEnum):
    """A switch opens at a current zero. From a trip to its release, a pole does not close."""

    OPEN = 0
    CLOSE = 1
    TRIP = 2
    RELEASE = 3


class Order(NamedTuple):
    step: int
    switch: int
    action: Action


class Move(NamedTuple):
    t_s: float
    switch: int
    closed: bool


def step_after(t_s: float) -> int:
    """The first step that lies wholly after this time. Step k ends at k·Δt."""
    return math.ceil(t_s / STEP_S - 1e-6) + 1


@functools.cache
def _library() -> ctypes.CDLL:
    folder = Path(__file__).parent
    sources = [folder / "solver.cpp", *sorted(folder.glob("*.h"))]
    return load_library(compile_native("circuit", sources), _PROTOTYPES)


class Solver:
    """A network and its state. A copy goes its own way.

    A `drive` is the amplitude of all emfs, the angle of each in radians, and the tapped load in pu.
    """

    #: Of the steady state: peak phasors by [terminal, channel] and [bus, phase], and whether
    #: every source, varistor and CT stays within its limit.
    channels: Complexes
    buses: Complexes
    is_linear: bool

    def __init__(self, terminals: int, second_breakers: bool = False) -> None:
        self._channels = SECOND_CT.stop if second_breakers else SECONDARY.stop
        self._terminals, self._last_bus = terminals, GROUND
        self.moves: Sequence[Move] = ()
        self._own(_library().create(STEP_S, terminals))

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        twin._own(self.call("duplicate"))
        return twin

    def _own(self, pointer: int) -> None:
        self._pointer = pointer
        weakref.finalize(self, _library().destroy, pointer).atexit = False

    def call(self, function: str, *arguments: Any) -> Any:
        passed = (a.ctypes.data if isinstance(a, np.ndarray) else a for a in arguments)
        return getattr(_library(), function)(self._pointer, *passed)

    def add_bus(self) -> int:
        self._last_bus = self.call("add_bus")
        return self._last_bus

    def settled(self, hz: float, drive: Floats, closed: Iterable[int]) -> Self:
        """A copy of a network at rest, in the steady state with these switches closed."""
        twin, switches = copy.copy(self), np.fromiter(closed, np.int64)
        twin.channels = np.empty((self._terminals, self._channels), complex)
        twin.buses = np.empty((self._last_bus + 1, 3), complex)
        given = 2 * math.pi * hz, np.ascontiguousarray(drive), switches, len(switches)
        twin.is_linear = bool(twin.call("settle", *given, twin.channels, twin.buses))
        return twin

    def continue_steadily(self, steps: range) -> Floats:
        """[terminal, channel, step] at so many steps from the steady state, by phasors alone."""
        out = np.empty((self._terminals, self._channels, len(steps)))
        self.call("continue_steadily", steps.start, len(steps), out)
        return out

    def run(self, first: int, drives: Floats, orders: Sequence[Order] = ()) -> Floats:
        """Take a step for each drive, and give [terminal, channel, step]."""
        out = np.empty((self._terminals, self._channels, len(drives)))
        given = np.ascontiguousarray(drives), np.array(orders, np.int64), len(orders)
        count = self.call("run", first, len(drives), *given, out)
        if count > len(self.moves):
            moves = np.empty((count, 3), np.int64)
            self.call("copy_moves", moves)
            new = moves[len(self.moves) :].tolist()
            self.moves = (*self.moves, *(Move((k - 1) * STEP_S, s, bool(c)) for k, s, c in new))
        return out
