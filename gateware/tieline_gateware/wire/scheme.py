"""The registers of the contact inputs and the scheme logic."""

import enum

from ..formats import MILLISECOND
from .register import Register

Q16 = 2**16
CONTACT_INPUTS = 8


class Function(enum.IntEnum):
    """What a contact input means while it is on."""

    NONE = 0
    BREAKER_A = 1  # 52a: the pole is closed
    BREAKER_B = 2
    BREAKER_C = 3
    BREAKER = 4
    CUT_OUT = 5
    TEST = 6
    TRANSFER = 7
    STUB = 8
    START_BREAKER_FAILURE = 9
    RESET = 10


class Mode(enum.IntFlag):
    """The state of one end's scheme logic, as every end shows it."""

    OPEN_A = 1 << 0  # by its contact, and it carries no current
    OPEN_B = 1 << 1
    OPEN_C = 1 << 2
    CLOSED = 1 << 3  # all three poles, by their contacts
    CUT_OUT = 1 << 4
    TEST = 1 << 5
    INJECTING = 1 << 6
    STUB = 1 << 7
    TRANSFER = 1 << 8  # it sends a direct transfer trip
    BREAKER_FAILURE = 1 << 9


_FUNCTIONS = tuple(function.name.lower() for function in Function)
MODES = tuple(str(mode.name).lower() for mode in Mode)
_NUMBERS = range(1, CONTACT_INPUTS + 1)

# fmt: off
SCHEME_SETTINGS = [
    *(Register(f"input_{n}", f"What contact input {n} means while it is on", "none",
               choices=_FUNCTIONS, needs=("inputs",)) for n in _NUMBERS),
    Register("stub_pickup_pu", "Phase current that trips while the `stub` input is on", 2.0,
             (0.05, 100), Q16, needs=("inputs",)),
    Register("breaker_failure_ms", "How long current may outlast a trip. 0 for no breaker failure",
             0.0, (0, 5000), MILLISECOND, needs=("breaker_failure",)),
    Register("breaker_failure_pickup_pu", "Current that shows a pole to be still closed", 0.1,
             (0.02, 10), Q16, needs=("breaker_failure",)),
    Register("differential_alarm_pu", "Differential that raises an alarm after 10 s. 0 takes the "
             "shunt allowance and the charging current that is not compensated", 0.0, (0, 4), Q16),
]

SCHEME_STATUS = [
    Register("inputs", "The contact inputs that are on", flags=tuple(map(str, _NUMBERS))),
    Register("modes", "The state of this end's scheme logic", flags=MODES),
    Register("far_modes", "The same at the first link's far end", flags=MODES),
    Register("second_far_modes", "The same at the second link's", flags=MODES),
]
# fmt: on
