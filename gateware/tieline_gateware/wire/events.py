"""The event log: a ring of the terminal's state, with an entry for each change of it."""

from amaranth.lib import data

from .registers import RECORD_ADDRESS, Alarm

#: A field whose name is a plural counts, and wraps. Any change of it is an event.
EVENT_STATE = data.StructLayout(
    {
        "alarms": 16,
        "picked_up": 3,
        "tripping": 3,
        "element": 3,
        "locked": 1,
        "armed": 1,
        "route_switches": 2,
        "starts": 1,
        "commits": 1,
        "stores": 1,
    }
)

EVENT_ENTRY = data.StructLayout(
    {
        "state": EVENT_STATE,
        "at": 32,  # the sample's time, in ticks
        "half_wraps": 32,  # of that time since power-up, give or take one
        # This end's |I|², in pu² with 16 fraction bits. In an entry for a commit, which has no
        # pickup and no trip, a bit for each word of the settings that it changed.
        "squared": data.ArrayLayout(32, 3),
    }
)
ENTRY_WORDS = EVENT_ENTRY.size // 32

#: What released hosts do not know of lies in a second ring, in step with the first.
LATER_STATE = data.StructLayout(
    {
        "alarms": 12,  # from bit 16 of the register on
        "element": 5,  # as its `Overflow` has it
        "time_origin": 2,
        "testing": 1,
        "keyed": 1,
        "erased": 1,  # the last change of the flash emptied it
        "inputs": 8,
    }
)
if len(Alarm) > EVENT_STATE["alarms"].width + LATER_STATE["alarms"].width:
    raise ValueError(f"the event log has no room for {len(Alarm)} alarms")
#: That state, a second of the line's time of day, and the true ticks from its start.
ANNEX_WORDS = 3

#: Once the ring has wrapped, its oldest entry only says what the next one changed.
LOG_ENTRIES = 266
LOG_ADDRESS = RECORD_ADDRESS - LOG_ENTRIES * ENTRY_WORDS
ANNEX_ADDRESS = LOG_ADDRESS - LOG_ENTRIES * ANNEX_WORDS
