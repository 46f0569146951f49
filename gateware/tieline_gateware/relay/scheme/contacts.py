"""The contact inputs: debounced, and assigned to functions by the settings."""

import functools
import operator

from ...datapath import Condition, Expr, Parts, Plain, State, let
from ...pins import CONTACT_INPUTS
from ...wire.scheme import Function
from ..state.pin_image import PinImage
from ..state.view import settings, status

#: A change counts once it has been seen in so many scans in a row, which are a beat apart.
DEBOUNCE_SCANS = 6


class Contacts(State):
    """`status.inputs` holds the debounced levels, so they outlast a restart.

    No function is active with its wire open. Inputs that have the same function
    are in parallel.
    """

    earlier = Parts(Plain, DEBOUNCE_SCANS - 1)  # scans, newest first
    assigned = Parts(Plain, len(Function))  # to each function, a bit for each input

    def __init__(self, pins: PinImage) -> None:
        self._pins = pins

    def is_on(self, *functions: Function) -> Condition:
        on: Condition = status.inputs & self._inputs_of(functions) != 0
        return on

    def is_wired(self, *functions: Function) -> Condition:
        return self._inputs_of(functions) != 0

    def start(self) -> None:
        for scan in self.earlier:
            scan.value = status.inputs
        self.follow_settings()

    def follow_settings(self) -> None:
        for function in self.assigned:
            function.value = 0
        for index in range(CONTACT_INPUTS):
            chosen = getattr(settings, f"input_{index + 1}")
            Plain.pointed_at(chosen + self.assigned[0].address).value |= 1 << index

    def debounce(self) -> None:
        scans = [let(self._pins.levels & 2**CONTACT_INPUTS - 1), *(s.value for s in self.earlier)]
        always, ever = (functools.reduce(join, scans) for join in (operator.and_, operator.or_))
        status.inputs = (status.inputs | always) & ever
        for older, newer in reversed(list(zip(self.earlier, scans, strict=False))):
            older.value = newer

    def _inputs_of(self, functions: tuple[Function, ...]) -> Expr:
        return functools.reduce(operator.or_, (self.assigned[f].value for f in functions))
