"""The protection's rules by name, so that a test build can show what each one is for."""

import enum
from weakref import WeakSet

from ...datapath import ALWAYS, Condition, Program
from ...datapath.program import current
from .view import settings

#: A switchable build has no network. It takes this setting as the number of the rule that is off.
SWITCH = "ip_address"

_switchable: WeakSet[Program] = WeakSet()


class Rule(enum.IntEnum):
    """`docs/protection.md` says what each does, and gives its name in brackets."""

    OFFSET = enum.auto()
    OFFSET_MEMORY = enum.auto()
    INTERNAL_ONSET = enum.auto()
    EXTERNAL_ONSET = enum.auto()
    EXTERNAL_HOLD = enum.auto()
    EXTERNAL_BY_DIRECTION = enum.auto()
    BLIND = enum.auto()
    DOUBTFUL_DELAY = enum.auto()
    DIRECTION = enum.auto()
    WEAK_INFEED = enum.auto()
    WEAK_END = enum.auto()
    LIGHT_DISTORTION = enum.auto()
    INFEED = enum.auto()
    SATURATED_INFEED = enum.auto()
    SUBSIDENCE = enum.auto()
    INRUSH = enum.auto()
    MISALIGNMENT = enum.auto()
    SKEWED_LAG = enum.auto()
    SKEWED_SATURATION = enum.auto()
    SILENT_END = enum.auto()
    SEQUENCE_EXTERNAL = enum.auto()
    SEQUENCE_DOUBT = enum.auto()
    DEAD_PHASE = enum.auto()
    OPEN_CT_PATTERN = enum.auto()
    VT_FUSE = enum.auto()
    BUS_FAULT = enum.auto()
    HELD_TRANSFER = enum.auto()
    SKEWED_ONSET = enum.auto()

    @property
    def applies(self) -> Condition:
        """Always, and at no cost, unless the build is switchable."""
        if current() not in _switchable:
            return ALWAYS
        condition: Condition = getattr(settings, SWITCH) != self.value
        return condition


def make_switchable() -> None:
    """For the program that is being written."""
    _switchable.add(current())
