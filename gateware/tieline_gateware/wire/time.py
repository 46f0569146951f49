"""The line's time of day: its registers, its words on the slow channel, and IRIG-B."""

import enum

from amaranth.hdl import signed
from amaranth.lib import data

from .register import Block, Register


class Origin(enum.IntEnum):
    """Where the time of day came from."""

    NONE = 0  # it counts from the power-up of the end that has run longest
    HOST = 1
    PPS = 2  # the host named the second, and a pulse keeps it
    IRIG_B = 3


class Health(enum.IntEnum):
    """What a terminal makes of the clock at its time input."""

    OFF = 0
    WAITING = 1
    GOOD = 2
    LOST = 3
    STEPPED = 4  # or its rate has
    UNLOCKED = 5  # by its own word, in IRIG-B
    DISPUTED = 6  # by the stamps, the currents or the far end's clock


def _names(members: type[enum.IntEnum]) -> tuple[str, ...]:
    return tuple(member.name.lower().replace("_", "-") for member in members)


#: One reply holds it all, so its words always belong together.
# fmt: off
TIME = Block(
    242, 7,
    Register("second", "The nearest whole second of UTC, counted from 1970 and read as unsigned"),
    Register("second_at", "When that second begins, in ticks"),
    Register("crystal_ppm", "How fast this crystal runs, by that time", scale=2**32 / 1e6),
    Register("set_second", "The second in which a host or IRIG-B last named the time"),
    Register("origin", "Where the time came from", choices=_names(Origin)),
    Register("leader", "The terminal that this one takes it from, or 0"),
    Register("outside_clock", "The clock at this end's time input", choices=_names(Health)),
)
# fmt: on

#: A second of the sender's outside clock. That `is_suspect` if one of its links has refuted it.
PULSE = data.StructLayout({"known": 1, "is_suspect": 1, "at": 30})

#: A terminal tells its peers when every fourth second began: a mark.
MARK_SECONDS = 4
#: The three words that describe a mark have one `serial`, from 1 to 3.
TIME_SECOND = data.StructLayout({"serial": 2, "marks": 30})
#: These two take turns in one topic. `at` is the high bits of the sender's ticks.
TIME_MARK = data.StructLayout({"serial": 2, "is_standing": 1, "origin": 2, "at": 27})
#: `age` is the seconds from `set_second` until five after the mark, or 0 while IRIG-B is at the
#: sender's pin. `rate` is the high bits of the sender's `crystal_ppm`.
TIME_STANDING = data.StructLayout({"serial": 2, "is_standing": 1, "age": 17, "rate": signed(12)})
RATE_STEP = 2**11
OLDEST_S = 2 ** TIME_STANDING["age"].width - 1

#: IRIG-B has ten groups of ten cells. A marker ends each group, and a second one begins the frame.
IRIG_GROUPS = 10
IRIG_CELL_MS = 10
IRIG_HIGH_MS = {"zero": 2, "one": 5, "marker": 8}
#: The digits of each field, lowest first: their first cell, and how many cells they have.
IRIG_FIELDS = {
    "second": ((1, 4), (6, 3)),
    "minute": ((10, 4), (15, 3)),
    "hour": ((20, 4), (25, 2)),
    "day": ((30, 4), (35, 4), (40, 2)),
    "year": ((50, 4), (55, 4)),
    "quality": ((71, 4),),
}
