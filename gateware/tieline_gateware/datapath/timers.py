"""Timers, as fields of a `State`. Each is one word, and a word of zero is a timer at rest.

A timer has no clock of its own: the equations tell it how much time has passed. Its setting and
each step are given by keyword, either in `cycles` and `samples`, or in `ticks`.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NoReturn, TypedDict, Unpack

from ..formats import SAMPLES_PER_CYCLE
from .expressions import Condition, Expr, Value, Variable, maximum, minimum, where
from .state import Field, Reading, State


class Span(TypedDict, total=False):
    """A length of time, as a number or as an expression. Give one of these."""

    cycles: Value
    samples: Value
    ticks: Value


def _counted(span: Span) -> tuple[Value, str]:
    """A span in whole counts, and what it counts."""
    if len(span) != 1 or not span.keys() <= Span.__optional_keys__:
        raise TypeError("a time is given as one of `cycles=`, `samples=` and `ticks=`")
    unit = "ticks" if "ticks" in span else "samples"
    count = span["cycles"] * SAMPLES_PER_CYCLE if "cycles" in span else span[unit]  # type: ignore[literal-required]
    if isinstance(count, Expr):
        return count.converted(0), unit
    if count < 0 or count != int(count):
        raise ValueError(f"a timer counts whole {unit}, and cannot count {count:g}")
    return count, unit


class _Timer(Field):
    def __init__(self, **setting: Unpack[Span]) -> None:
        self.setting, self.unit = _counted(setting)
        [self._set_in] = setting

    def readings(self, name: str, address: int) -> Iterator[tuple[str, Reading]]:
        scale = SAMPLES_PER_CYCLE if self._set_in == "cycles" else 1
        yield name, Reading(address, scale, self._set_in)

    def __set__(self, state: State, value: object) -> NoReturn:
        raise TypeError(f"`{self.name}` is a timer, and changes only through its methods")

    def count(self, span: Span) -> Value:
        count, unit = _counted(span)
        if unit != self.unit:
            raise TypeError(f"`{self.name}` counts {self.unit}, not {unit}")
        return count


class DropoutTimer(_Timer):
    """Runs for its setting after the last `start`."""

    def __get__(self, state: State, owner: type) -> Dropout:
        return Dropout(self, Variable(self.cell(state)))


class PickupTimer(_Timer):
    """Expires once it has been advanced by its setting, with no `reset` in between."""

    def __get__(self, state: State, owner: type) -> Pickup:
        return Pickup(self, Variable(self.cell(state)))


class Dropout:
    """One instance's `DropoutTimer`. `left` is the time that it has still to run."""

    __slots__ = ("_timer", "left")

    def __init__(self, timer: _Timer, left: Variable) -> None:
        self._timer, self.left = timer, left

    def start(self, **time: Unpack[Span]) -> None:
        """Run from now, for the setting or for the time given."""
        self.left.set(self._timer.count(time) if time else self._timer.setting)

    def stop(self) -> None:
        self.left.set(0)

    def advance(self, **step: Unpack[Span]) -> None:
        self.left.set(self._after(step))

    def update(self, condition: Condition, **step: Unpack[Span]) -> None:
        """Start if the condition holds, and advance if it does not."""
        self.left.set(where(condition, self._timer.setting, self._after(step)))

    @property
    def running(self) -> Condition:
        return self.left != 0

    def started_within(self, **time: Unpack[Span]) -> Condition:
        """Whether less than this much of its setting has passed."""
        return self.left > self._timer.setting - self._timer.count(time)

    def _after(self, step: Span) -> Expr:
        return maximum(self.left - self._timer.count(step), 0)


class Pickup:
    """One instance's `PickupTimer`. `elapsed` is the time that it has run, up to its setting."""

    __slots__ = ("_timer", "elapsed")

    def __init__(self, timer: _Timer, elapsed: Variable) -> None:
        self._timer, self.elapsed = timer, elapsed

    def reset(self) -> None:
        self.elapsed.set(0)

    def expire(self) -> None:
        self.elapsed.set(self._timer.setting)

    def advance(self, **step: Unpack[Span]) -> None:
        self.elapsed.set(self._after(step))

    def update(self, condition: Condition, **step: Unpack[Span]) -> None:
        """Advance if the condition holds, and reset if it does not."""
        self.elapsed.set(where(condition, self._after(step), 0))

    @property
    def running(self) -> Condition:
        """Whether it has been advanced since its last reset. It may have expired too."""
        return self.elapsed != 0

    @property
    def expired(self) -> Condition:
        return self.elapsed >= self._timer.setting

    def has_run(self, **time: Unpack[Span]) -> Condition:
        """Whether it has reached an earlier stage than its setting."""
        return self.elapsed >= self._timer.count(time)

    def _after(self, step: Span) -> Expr:
        return minimum(self.elapsed + self._timer.count(step), self._timer.setting)
