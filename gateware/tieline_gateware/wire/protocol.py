"""The host protocol: requests and replies in the frames of `link.frames`.

A board answers each request with the same `command`, `tag` and `address`, or with `REFUSED`. It
takes one request, or sends one streamed reply, every fourth sample.
"""

import enum

from amaranth.lib import data

HOST_VERSION = 1
HOST_BIT_RATE = 1_000_000
DATA_WORDS = 7

HOST_UDP_PORT = 8787
SYNC_UDP_PORT = 8788

#: Injection and streaming end when the host has sent nothing for this long, by the board's clock.
HOST_TIMEOUT_S = 2.0

#: In data[1] of STREAM, it asks for more than the first place of the status.
WHOLE_STATUS = 1
#: In data[1] of COMMIT, it asks for a refusal unless `settings_revision` is still data[2].
IF_UNCHANGED = 1
#: The most replies that one READ from the network brings.
NETWORK_BURST = 32
#: The `address` of INJECT is an angle, with so many counts to the turn.
ANGLE_COUNTS = 2**14


class Command(enum.IntEnum):
    """What a request asks for."""

    #: Seven words from `address`. Then data[0] more replies, each with the next seven words.
    #: data[1] chooses a fault record, as `wire.record` says.
    READ = 1
    #: The status block every data[0] cycles, as replies of seven words. 0 stops it.
    STREAM = 2
    #: Seven words into the staging block, from `address` within it: a multiple of seven.
    STAGE = 3
    #: Check the staged settings and apply them all. data[0] is the wrapping sum of the block.
    COMMIT = 4
    #: Start or change test injection. The data are the `INJECTION` registers.
    INJECT = 5
    #: End test injection.
    RELEASE = 6
    #: Clear what the `Clear` flags in data[0] name. Unless data[1] is 0 or equals `records`, the
    #: recorder is left as it is.
    CLEAR = 7
    #: Begin to keep the settings in the flash. `storing` says how that goes.
    STORE = 8
    #: Begin to empty the stored settings. `storing` says how that goes.
    ERASE = 9
    #: Set the time of day: the second data[0] began at data[1], in ticks, within the last few.
    SET_TIME = 10
    #: Only in replies. data[0] is a `Refusal`, and data[1] the index of the value at fault.
    REFUSED = 15


class Refusal(enum.IntEnum):
    """Why a request had no effect."""

    VERSION = 1
    COMMAND = 2
    ADDRESS = 3
    RANGE = 4
    CHECKSUM = 5
    LOCKED = 6  # it came from the network, and the unlock input was not held
    BUSY = 7  # the settings are being stored
    NO_FLASH = 8
    SETTINGS_LOST = 9  # so there are none to store
    STALE = 10  # another host has changed the settings meanwhile


class Clear(enum.IntFlag):
    """What `CLEAR` clears."""

    TARGETS = 1
    RECORDER = 2


HOST_FRAME = data.StructLayout(
    {
        "version": 4,
        "sender": 4,  # 0: where a sync frame has its terminals
        "command": 4,
        "tag": 6,  # the host's own, to pair a reply with its request
        "address": 14,
        "data": data.ArrayLayout(32, DATA_WORDS),
        "sent_at": 32,  # in a reply, the board's time in ticks
    }
)
