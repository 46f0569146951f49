"""Open-CT detection.

An open CT takes one end's current away, so that a differential appears, and leaves the other ends'
as they were. A breaker leaves the differential as it was, and a fault raises some current.
"""

from __future__ import annotations

import enum
from typing import TYPE_CHECKING

from ...datapath import (
    REAL,
    Array,
    Condition,
    Elif,
    Else,
    Expr,
    If,
    PickupTimer,
    State,
    StateMachine,
    Word,
    all_of,
    any_of,
    for_each,
    leave_if,
    let,
    maximum,
    minimum,
    total,
    where,
)
from ..measure.fuse import STEADY
from ..state.clock import BEATS_PER_CYCLE
from ..state.rules import Rule
from ..state.view import settings
from .characteristic import CHARGING_MARGIN, Characteristic
from .currents import Currents

if TYPE_CHECKING:
    from .phase import Phase

#: An open CT is noticed between these loads. No load is larger.
MIN_LOAD_PU, MAX_LOAD_PU = 0.1, 2.5
#: The recent mean of a current must be slower than the cycle in which a phasor falls.
USUAL_BEATS = 2 * BEATS_PER_CYCLE


class Circuit(enum.IntEnum):
    CLOSED = 0
    SUSPECT = 1  # a current is leaving the window, or filling it again
    OPEN = 2


class OpenCt(State):
    """Of one phase."""

    circuit = StateMachine(Circuit)
    settling = PickupTimer(cycles=1.5)  # a window, and a slow frame
    usual_operate = Word(REAL)

    @property
    def is_open(self) -> Condition:
        return self.circuit.is_in(Circuit.OPEN)

    @property
    def acts(self) -> Condition:
        """Whether `ct_open_action` is in force."""
        condition: Condition = ~settings.chose("ct_open_action", "trip")
        return ~self.circuit.is_in(Circuit.CLOSED) & condition

    def step(
        self, now: Currents, count: int, collapsed: Condition, elapsed: Expr, limits: Characteristic
    ) -> None:
        """`collapsed` if some end says that a current has just vanished."""
        ends, circuit = now.ends[:count], self.circuit
        risen = maximum(*(end.squared - end.usual * STEADY for end in ends)) > MIN_LOAD_PU**2 / 2
        missing = (
            (now.operate > self.usual_operate * STEADY + MIN_LOAD_PU**2)
            & (self.usual_operate < limits.pickup)
            & (now.largest < MAX_LOAD_PU**2)
        )
        with If(self.is_open):
            with If(any_of(end.is_open & (end.squared > limits.vanished) for end in ends)):
                circuit.go(Circuit.SUSPECT)
                self.settling.reset()
        with Elif((collapsed | circuit.is_in(Circuit.SUSPECT)) & missing & ~risen):
            circuit.go(Circuit.SUSPECT)
            self.settling.advance(samples=elapsed)
        with Else():
            circuit.go(Circuit.CLOSED)
            self.settling.reset()
            with If(risen):  # so that it is not taken for missing once the rise has become usual
                self.usual_operate = maximum(
                    self.usual_operate, minimum(now.operate, limits.pickup)
                )

    def beat(self, now: Currents, count: int, limits: Characteristic) -> None:
        """Keep the recent means. What an open CT should carry is the differential."""

        def followed(usual: Expr, new: Expr) -> Expr:
            return usual + (minimum(new, MAX_LOAD_PU**2) - usual) / USUAL_BEATS

        ends = now.ends[:count]
        with self.circuit.cases() as case:
            with case(Circuit.CLOSED):
                self.usual_operate = followed(self.usual_operate, now.operate)
                for end in ends:
                    end.usual, end.is_open = followed(end.usual, end.squared), False
            with case(Circuit.SUSPECT), If(self.settling.expired):
                self._confirm(now, count, limits)
            with case(Circuit.OPEN):
                for end in ends:
                    end.usual = followed(end.usual, where(end.is_open, now.operate, end.squared))

    def _confirm(self, now: Currents, count: int, limits: Characteristic) -> None:
        ends = now.ends[:count]
        for end in ends:
            end.is_open = end.squared * STEADY + MIN_LOAD_PU**2 / 2 < end.usual
        gone = any_of(end.is_open & (end.squared < limits.vanished) for end in ends)
        beyond_charging = now.operate > (limits.charging_pu * CHARGING_MARGIN).squared()
        live = now.largest > limits.dead
        with If(gone & live & beyond_charging & (total(end.is_open for end in ends) == 1)):
            self.circuit.go(Circuit.OPEN)
        with Else():
            self.circuit.go(Circuit.CLOSED)
            self.usual_operate = now.operate


def recognise_open_cts(
    phases: Array[Phase], count: int, told: Condition, limits: Characteristic
) -> None:
    """For a CT that opened unseen, as before a restart or on a line with no load.

    A phase is dead at one end, while the other ends carry balanced load. That end's other phases
    must pass their load on, unless an end that saw all three open has `told` of it.
    """
    balanced, loaded = [], []
    least_load = let(limits.vanished * 4 + MIN_LOAD_PU**2)
    for index in range(count):
        sizes = [phase.ends[index].squared for phase in phases]
        most = let(maximum(*sizes))
        loaded.append(let(told | (most > least_load)) != 0)
        alike = most < minimum(*sizes) * STEADY + limits.vanished
        balanced.append(let(alike & (most < MAX_LOAD_PU**2)) != 0)
    healthy = let(where(told, 0, minimum(*(phase.operate for phase in phases))))
    standing = let(maximum(healthy, (limits.charging_pu * CHARGING_MARGIN).squared()))
    least = let(standing * STEADY + least_load)

    with for_each(phases) as phase:
        leave_if(~Rule.OPEN_CT_PATTERN.applies | phase.open_ct.is_open | phase.distorted)
        leave_if((phase.operate < least) | (healthy > limits.pickup))
        ends = phase.ends[:count]
        for index, end in enumerate(ends):
            others = all_of(is_so for k, is_so in enumerate(balanced) if k != index)
            with If((end.squared < limits.vanished) & others & loaded[index]):
                end.is_open = True
                phase.open_ct.circuit.go(Circuit.OPEN)
                phase.open_ct.usual_operate = healthy
