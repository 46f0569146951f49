"""What a developer who adds an element gets wrong is named, with its file and line."""

import inspect
import math

import pytest
from amaranth.lib import data

from tieline_gateware.datapath import (
    REAL,
    Array,
    DropoutTimer,
    Flag,
    If,
    Output,
    Packed,
    Parts,
    PhasorField,
    Plain,
    Ring,
    State,
    Word,
    for_each,
    leave,
    leave_if,
    pack,
    repeat,
    routine,
    where,
)
from tieline_gateware.datapath.mistakes import EquationError, explained
from tieline_gateware.relay.protection.trip import Trip
from tieline_gateware.relay.state.view import status
from tieline_gateware.terminal import Terminal
from tieline_gateware.wire.registers import Alarm

from .machine import Machine

LAYOUT = data.StructLayout({"locked": 1, "source": 2})


class Element(State):
    level = Word(REAL)
    count = Word()
    high = Flag()
    current = PhasorField()
    parts = Parts(Plain, 2)
    hold = DropoutTimer(cycles=1)

    def __init__(self):
        self.undeclared = 0

    @property
    def broken(self):
        return self.levle


@routine
def endless(x):
    endless(x)


@routine
def pair(x):
    return x, x


@routine
def hasty(x):
    leave_if(x < 0)
    return x


def enter(block):
    with block:
        pass


MISTAKES = {
    "Element has no field `levl`: is it `level`?": lambda e: setattr(e, "levl", 1),
    "Element has no field `cuont`: is it `count`?": lambda e: e.cuont,
    "Element has no field `undeclared`": lambda e: setattr(e, "undeclared", e.count),
    "declare the field `more` in the body of Element": lambda e: setattr(e, "more", Word()),
    "`high` is a Flag": lambda e: setattr(e, "high", e.level),
    "`current` takes a Phasor": lambda e: setattr(e, "current", 0),
    "`parts` has parts": lambda e: setattr(e, "parts", 0),
    "not a value of type Phasor": lambda e: setattr(e, "level", e.current),
    "an expression is needed here, not None": lambda e: e.level * None,
    "a condition is needed: compare it": lambda e: e.high & e.count,
    "not a value of type Dropout": lambda e: where(e.hold, 1, 0),
    "use Python's own `if`": lambda e: e.high | True,
    "with brackets around each comparison": lambda e: e.count > 1 & e.count < 5,
    "or minimum and maximum": lambda e: max(e.level, 1),
    "use `ratio`": lambda e: e.level / e.count,
    "use `squared`": lambda e: e.level**2,
    "has no `//` or `%`": lambda e: e.count % 3,
    "here Python needs a number": lambda e: math.sqrt(e.level),
    "known only at run time, and here": lambda e: Array(Plain, 2)[e.count],
    "a fraction would be lost": lambda e: e.count + e.level * e.level,
    "cannot be held with 16 fraction bits": lambda e: setattr(e, "level", 40_000),
    "by position": lambda e: pair(x=e.level),
    "cannot take a list": lambda e: pair([e.level]),
    "may return an expression, not a value of type tuple": lambda e: pair(e.level),
    "nothing to leave": lambda e: leave(),
    "already a port `sink`": lambda e: Output("sink"),
    "powers of two": lambda e: Ring(Plain, 100, 3),
    "no field `lockd`: is it `locked`?": lambda e: Packed(LAYOUT, [e.count]).lockd,
    "no field `sorce`: is it `source`?": lambda e: list(pack(LAYOUT, sorce=1)),
    "CT_OPN": lambda e: Alarm.CT_OPN,
    "there is no entry 'x'": lambda e: {}["x"],
    "`level` needs brackets": lambda e: type("Bad", (State,), {"level": Word}),
    "`level` has a comma": lambda e: type("Bad", (State,), {"level": (Word(),)}),
    "would overlap": lambda e: type("Bad", (Element, Plain), {}),
    "count of fraction bits": lambda e: Word(0.5),
}
#: These show in a function that the mistake calls.
FURTHER_IN = {
    "no field `levle`": lambda e: e.broken,
    "calls itself": lambda e: endless(e.count),
    "cannot `leave` early": lambda e: hasty(e.count),
    "a condition is needed": lambda e: enter(If(e.count)),
    "for_each takes an Array": lambda e: enter(for_each(e.parts)),
    "Python needs a number": lambda e: enter(repeat(e.count)),
}


@pytest.mark.parametrize(("words", "mistake"), (MISTAKES | FURTHER_IN).items(), ids=lambda _: "")
def test_a_mistake_is_named_with_its_line(words, mistake):
    with pytest.raises(EquationError) as caught, explained(), Machine() as machine:
        element = Element()
        with machine.each_pass():
            mistake(element)
    message, place = str(caught.value), f"{__file__}:{mistake.__code__.co_firstlineno}"
    assert words in message.splitlines()[0]
    assert message.startswith(f"{place}: ") if words in MISTAKES else place in message


def test_a_terminal_shows_the_equation(monkeypatch):
    def start(self):
        status.triping = 0

    monkeypatch.setattr(Trip, "start", start)
    with pytest.raises(EquationError) as caught:
        Terminal()
    first, equation, caller, *_ = str(caught.value).splitlines()
    assert first.startswith(f"{__file__}:{inspect.getsourcelines(start)[1] + 1}: ")
    assert first.endswith("is it `tripping`?") and equation.strip() == "status.triping = 0"
    assert "protection.py:" in caller
