"""A statically scheduled datapath, and the language of equations that it runs.

One adder and one multiplier serve every equation that is not timed to the clock. A program has no
loops but its outermost, no recursion and no interrupts, so its longest pass is known when it is
built, and is checked there against the clocks that a pass may take.
"""

from .arithmetic import Phasor, PhasorField, mean, ratio, root_bound, sine
from .control import (
    Elif,
    Else,
    If,
    Turn,
    all_of,
    any_of,
    audit,
    for_each,
    leave,
    leave_if,
    repeat,
    restart,
    routine,
)
from .core import Datapath
from .expressions import (
    ALWAYS,
    FINE,
    FRACTION,
    REAL,
    Condition,
    Expr,
    Value,
    Variable,
    clamp,
    let,
    maximum,
    minimum,
    total,
    where,
)
from .packing import Packed, pack
from .ports import Input, Output
from .program import Program
from .state import Array, Flag, Parts, Plain, Ring, State, Word
from .state_machine import StateMachine
from .timers import DropoutTimer, PickupTimer

__all__ = [
    "ALWAYS",
    "FINE",
    "FRACTION",
    "REAL",
    "Array",
    "Condition",
    "Datapath",
    "DropoutTimer",
    "Elif",
    "Else",
    "Expr",
    "Flag",
    "If",
    "Input",
    "Output",
    "Packed",
    "Parts",
    "Phasor",
    "PhasorField",
    "PickupTimer",
    "Plain",
    "Program",
    "Ring",
    "State",
    "StateMachine",
    "Turn",
    "Value",
    "Variable",
    "Word",
    "all_of",
    "any_of",
    "audit",
    "clamp",
    "for_each",
    "leave",
    "leave_if",
    "let",
    "maximum",
    "mean",
    "minimum",
    "pack",
    "ratio",
    "repeat",
    "restart",
    "root_bound",
    "routine",
    "sine",
    "total",
    "where",
]
