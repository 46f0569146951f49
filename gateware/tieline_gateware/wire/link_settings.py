"""The registers of the links' carriers, and of their key."""

import enum
import functools

from .bits import MAX_SLOTS
from .register import Block, Register, Secret


class Carrier(enum.IntEnum):
    """What takes a link's frames to its pins."""

    UART = 0
    SYNCHRONOUS = 1
    C3794 = 2


#: As users write them, in the order of `Carrier`.
CARRIERS = ("uart", "synchronous", "c37.94")
#: What the names of each link's registers begin with.
LINK_PREFIXES = ("", "second_")


# fmt: off
def carrier_settings(prefix: str, which: str) -> list[Register]:
    setting = functools.partial(Register, restarts=True, needs=CARRIERS[1:])
    return [
        setting(f"{prefix}carrier", f"Of the {which} link. Only a UART heeds its bit rate", "uart",
                choices=CARRIERS),
        setting(f"{prefix}slots", "C37.94: its payload, in slots of 64 kbit/s", 1, (1, MAX_SLOTS)),
        setting(f"{prefix}clock_master", "C37.94: send on this crystal, for one end of a bare "
                "fibre", False, choices=(False, True)),
        setting(f"{prefix}clock_edge", "Synchronous: the edge in the middle of a bit", "rising",
                choices=("rising", "falling")),
    ]


LINK_KEY = Secret("link_key", "Seals every sync frame. It can be written, and never read", "",
                  restarts=True, needs=("authentication",))

AUTHENTICATION = Block(
    249, 7,
    Register("frames_rejected", "Frames on the first link that the key has kept out"),
    Register("second_frames_rejected", "The same on the second"),
    Register("epoch", "Of the frames sealed since the last start. 0 while there is none"),
)
# fmt: on
