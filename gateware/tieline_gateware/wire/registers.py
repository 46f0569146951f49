"""The one definition of the registers. Gateware, host library and the docs' tables come from it.

A register is a signed 32-bit word of the datapath's RAM. Its address follows from its place in its
block. So a new setting, status value, alarm or element is one entry at the end of its table.
"""

import enum
from typing import Any

from amaranth.lib import data

from ..formats import MICROSECOND, MILLISECOND, SAMPLES_PER_CYCLE
from .curves import CURVES
from .features import FEATURES
from .frames import FAST_BIT_RATE, NEEDS_VERSION_2, SLOW_BIT_RATE
from .link_settings import LINK_KEY, carrier_settings
from .metering import METERING_WORDS
from .register import Block, Gap, Overflow, Register
from .scheme import SCHEME_SETTINGS, SCHEME_STATUS

MAGIC = 0x4C454954  # "TIEL"
Q16 = 2**16


class Alarm(enum.IntFlag):
    """The bits of `alarms`. Users see the names in lower case."""

    CHANNEL_DOWN = 1 << 0
    LOOPBACK = 1 << 1
    WRONG_PEER = 1 << 2
    SETTINGS_MISMATCH = 1 << 3
    ASYMMETRY = 1 << 4
    CT_POLARITY = 1 << 5
    PHASES_ROLLED = 1 << 6
    PHASE_ORDER = 1 << 7
    CT_OPEN = 1 << 8
    ADC_FAULT = 1 << 9
    PEER_UNFIT = 1 << 10
    NOT_LOCKED = 1 << 11
    SELF_TEST = 1 << 12
    SETTINGS_LOST = 1 << 13
    AUTHENTICATION = 1 << 14
    ROUTE_DOWN = 1 << 15
    DIFFERENTIAL = 1 << 16
    CUT_OUT = 1 << 17
    STUB = 1 << 18
    BREAKER_CONTACT = 1 << 19
    TIME_SOURCE = 1 << 20
    VT_FUSE = 1 << 21
    RECORDER_FULL = 1 << 22


#: With any of these the relay itself has failed.
UNHEALTHY = Alarm.ADC_FAULT | Alarm.SETTINGS_LOST
#: These follow from a trip, and are no sign of trouble.
AFTER_TRIPS = ("recorder_full",)
#: These can be the reason for not being armed. The others only advise.
DISARMING = (
    UNHEALTHY
    | Alarm.CHANNEL_DOWN
    | Alarm.LOOPBACK
    | Alarm.WRONG_PEER
    | Alarm.SETTINGS_MISMATCH
    | Alarm.ASYMMETRY
    | Alarm.CT_POLARITY
    | Alarm.PHASES_ROLLED
    | Alarm.PHASE_ORDER
    | Alarm.PEER_UNFIT
    | Alarm.NOT_LOCKED
    | Alarm.SELF_TEST
    | Alarm.AUTHENTICATION
    | Alarm.CUT_OUT
    | Alarm.STUB
)


class Element(enum.IntEnum):
    """What made a trip."""

    NONE = 0
    DIFFERENTIAL = 1
    GROUND = 2
    NEGATIVE_SEQUENCE = 3
    TRANSFER = 4
    BACKUP_PHASE = 5
    BACKUP_GROUND = 6
    BACKUP_INSTANT = 7
    TRANSFER_INPUT = 8
    STUB = 9
    BREAKER_FAILURE = 10


ELEMENT_BITS = max(Element).bit_length()


class Storing(enum.IntEnum):
    """How the last request to keep the settings in the flash has gone."""

    IDLE = 0
    BUSY = 1
    DONE = 2
    FAILED = 3


class Source(enum.IntEnum):
    """What the loop filter takes its phase from."""

    HOLDOVER = 0
    STAMPS = 1
    CURRENTS = 2


class LinkState(enum.IntEnum):
    """How far a link has come. `relay.peers.life` has the moves."""

    SILENT = 0
    HEARD = 1
    JOINED = 2
    LOCKED = 3
    HOLDING = 4


class Route(enum.IntEnum):
    """Where the frames of the first link go."""

    PINS = 0
    SERIAL = 1
    NETWORK = 2


class Recording(enum.IntEnum):
    """What the fault recorder is doing."""

    WAITING = 0
    TRIGGERED = 1
    FULL = 2


def _names(members: Any) -> tuple[str, ...]:
    return tuple(member.name.lower() for member in members)


_NO_YES = (False, True)
_ABC = ("a", "b", "c")

# fmt: off
IDENTITY = Block(
    0, 7,
    Register("magic", "The letters TIEL"),
    Register("clock_hz", "The core's clock"),
    Register("max_terminals", "How many terminals this build can serve"),
    Register("has_network", "Whether this build has Ethernet", choices=_NO_YES),
    Register("settings_words", "How many words of settings it has. 0 stands for the first 28"),
    Register("status_words", "How many words of status it has. 0 stands for the first 56"),
    Register("features", "What it was built with", flags=tuple(FEATURES)),
)

SETTINGS = Block(
    7, 28,
    Register("terminal_id", "This terminal's number", 1, (1, 3), restarts=True),
    Register("terminals", "Ends of the line", 2, (2, 3), shared=True, restarts=True),
    Register("nominal_hz", "The frequency that the clock starts at", 60, choices=(50, 60),
             shared=True, restarts=True),
    Register("phase_rotation", "Order of the phases", "abc", choices=("abc", "acb"),
             shared=True, restarts=True),
    Register("bit_rate", "Of the first link, in bit/s", FAST_BIT_RATE,
             choices=(FAST_BIT_RATE, SLOW_BIT_RATE), restarts=True),
    Register("second_bit_rate", "Of the second link, in bit/s", FAST_BIT_RATE,
             choices=(FAST_BIT_RATE, SLOW_BIT_RATE), restarts=True),
    Register("link_route", "Where the first link's frames go", "pins", choices=_names(Route),
             restarts=True),
    Register("charging_pu", "The whole line's charging current at 1 pu voltage", 0.0, (0, 1), Q16,
             shared=True),
    Register("max_asymmetry_ms", "The most asymmetry that the channel may have", 10.0, (0, 16),
             MILLISECOND, shared=True),
    Register("pickup_pu", "P of the phase element", 0.2, (0.05, 4), Q16, shared=True),
    Register("slope1", "Restraint below the breakpoint", 0.3, (0.01, 1), Q16, shared=True),
    Register("slope2", "Restraint above the breakpoint", 0.5, (0.01, 1), Q16, shared=True),
    Register("breakpoint_pu", "Where the slopes meet", 1.0, (0, 30), Q16, shared=True),
    Register("ground_enabled", "Whether the ground and negative-sequence elements may trip", True,
             choices=_NO_YES),
    Register("ground_pickup_pu", "Pickup of the ground element, in 3·I0", 0.1, (0.02, 4), Q16),
    Register("ground_delay_ms", "How long the ground element waits", 100.0, (20, 5000),
             MILLISECOND),
    Register("trip_pulse_ms", "The shortest time that a trip pin is high", 100.0, (10, 5000),
             MILLISECOND),
    Register("ct_open_action", "What an open CT does to its phase", "block",
             choices=("block", "trip", "restrain"), shared=True, released=2),
    Register("ip_address", "The board's own; its MAC address follows from it", "192.168.87.1",
             ip_address=True),
    Register("peer_ip_address", "The only source of sync frames on the network", "192.168.87.2",
             ip_address=True),
    Register("ct_phase_error_deg", "By how much the ends' CTs may differ in phase", 0.0, (0, 10),
             Q16, shared=True),
    Gap(7),  # a released host writes zeros here
    Register("shunt_allowance_pu", "Steady current, beyond charging_pu, that may leave the line "
             "unmeasured", 0.2, (0, 2), Q16, shared=True),
    Overflow("ct_open_restrains", "1 for `restrain`", of="ct_open_action"),
    Register("ct_scale", "This end's CT primary over the line's base", 1.0, (0.2, 5), Q16),
    Register("trip_poles", "The faulted poles, all three, or a single one if it is alone",
             "faulted", choices=("faulted", "three", "single")),
    Register("backup", "When the overcurrent elements may trip", "off",
             choices=("off", "unarmed", "always")),
    Register("backup_pickup_pu", "Pickup of the phase overcurrent element", 2.0, (0.05, 100), Q16),
    Register("backup_ground_pickup_pu", "Pickup of the ground overcurrent element, in 3·I0", 0.5,
             (0.05, 100), Q16),
    Register("backup_curve", "The inverse-time curve of both", "iec-normal", choices=tuple(CURVES)),
    Register("backup_tms", "Their time multiplier", 0.1, (0.01, 15), Q16),
    Register("backup_instant_pu", "Phase current that trips at once. 0 for none", 0.0, (0, 100),
             Q16),
    Gap(4),  # and here
    *carrier_settings("", "first"),
    *carrier_settings("second_", "second"),
    Register("spare_route", "With two ends: the second link leads to the same peer", False,
             choices=_NO_YES, restarts=True, needs=("spare_route",)),
    LINK_KEY,
    Register("require_key", "With no link_key, send nothing and raise `authentication`", False,
             choices=_NO_YES, restarts=True, needs=("authentication",)),
    Register("base_amps", "1 pu of current in primary amperes, for metering. 0 if unknown", 0.0,
             (0, 100_000), 256),
    Register("base_volts", "1 pu of voltage in primary volts to neutral. 0 if unknown", 0.0,
             (0, 1_000_000), 256),
    *SCHEME_SETTINGS,
    Register("time_source", "The outside clock at the time input", "none",
             choices=("none", "pps", "irig-b"), needs=("time",)),
    Register("second_ct", "The voltage inputs carry a second breaker's currents", False,
             choices=_NO_YES, restarts=True, needs=("second_ct",)),
    Register("second_ct_scale", "That CT's primary over the line's base", 1.0, (0.2, 5), Q16,
             needs=("second_ct",)),
    further=[(168, 28), (256, 56)],
)


def _link(prefix: str, which: str) -> list[Register]:
    return [
        Register(f"{prefix}round_trip_ms", f"Both delays of the {which} link", scale=MILLISECOND),
        Register(f"{prefix}asymmetry_ms", "Its outward delay less its inward", scale=MILLISECOND),
        Register(f"{prefix}jitter_us", "Mean change of its round trip between frames",
                 scale=MICROSECOND),
        Register(f"{prefix}offset_us", "How far this clock is ahead of its peer's",
                 scale=MICROSECOND),
        Register(f"{prefix}frames_good", "Frames accepted"),
        Register(f"{prefix}frames_lost", "Gaps in the sample numbers, in frames"),
        Register(f"{prefix}frames_late", "Frames overtaken by newer ones, or too old to match"),
        Register(f"{prefix}frames_repeated", "Frames that came again"),
        Register(f"{prefix}frames_corrupt", "Frames with a bad CRC, or cut short"),
        Register(f"{prefix}frames_looped", "This terminal's own frames"),
        Register(f"{prefix}frames_wrong_peer", "Frames from or for another terminal"),
        Register(f"{prefix}frames_mismatched", "Frames of other settings or another version"),
        Register(f"{prefix}route_switches", "Steps of delay booked to the channel"),
    ]


STATUS = Block(
    35, 56,
    Register("locked", "The clocks are within 26 µs, unseen asymmetry aside", choices=_NO_YES),
    Register("armed", "A fault would trip", choices=_NO_YES),
    Register("source", "Where the phase comes from", choices=_names(Source)),
    Register("alarms", "The alarms that stand", flags=_names(Alarm)),
    Register("measured_hz", "The grid's frequency, by this terminal's crystal", scale=Q16),
    Register("error_bound_us", "Bound on the sync error", scale=MICROSECOND),
    Register("testing", "Some end is injecting, so the trip pins are blocked", choices=_NO_YES),
    Register("injecting", "This end is injecting", choices=_NO_YES),
    Register("tripping", "Phases tripping now, whether or not the pins are blocked", flags=_ABC),
    Register("targets", "Phases tripped since the targets were cleared", flags=_ABC),
    Register("tripped_at", "When the first target was set, in ticks"),
    Register("injected_at", "When the injection last changed, in ticks"),
    Register("recorder", "The state of the first fault record", choices=_names(Recording)),
    Register("record_trigger", "The row of the record in which the trip came"),
    Register("record_next", "The row to be written next: once full, the oldest"),
    Register("record_rows", "How many rows hold samples"),
    *(Register(f"i{x}_squared", f"|I{x}|², in pu²", scale=Q16) for x in _ABC),
    *(Register(f"operate_{x}", f"|ΣI{x}|², in pu²", scale=Q16) for x in _ABC),
    *(Register(f"restraint_{x}", f"What operate_{x} must exceed", scale=Q16) for x in _ABC),
    *_link("", "first"),
    *_link("second_", "second"),
    Register("alignment_bound_us", "Bound on the sync error, unseen asymmetry included",
             scale=MICROSECOND),
    Register("unarmed_reason", "Why a fault would not trip",
             choices=("starting", "none", *_names(Alarm)), released=18),
    Register("picked_up", "Phases in which some element is timing or operating", flags=_ABC),
    Register("element", "What made the last trip", choices=_names(Element), released=8),
    Gap(1),
    Overflow("later_unarmed_reason", "Reasons from 18 on, less 17", of="unarmed_reason"),
    Overflow("later_element", "Elements from 8 on, less 7", of="element"),
    Register("off_for_older_peer", "What is off because a peer speaks only sync frames 1",
             flags=NEEDS_VERSION_2),
    Register("link_state", "Of the first link", choices=_names(LinkState)),
    Register("second_link_state", "Of the second link", choices=_names(LinkState)),
    Register("shunt_pu", "The steady current that leaves the line unmeasured, beyond what is "
             "compensated", scale=Q16),
    *SCHEME_STATUS,
    Gap(METERING_WORDS, "metering"),
    Register("records", "Fault records that have been triggered since the recorder was cleared"),
    Register("records_whole", "How many of them have been written to their end"),
    Register("record_room", "How many it can keep"),
    further=[(568, 112)],
)

#: The data of an INJECT request.
INJECTION = Block(
    91, 7,
    Register("frequency_hz", "By the crystal", 60.0, (40, 70), Q16),
    *(Register(f"i{x}_pu", f"Rms current of phase {x}; negative reverses it", 0.0, (-40, 40), Q16)
      for x in _ABC),
    Register("voltage_pu", "Rms of a balanced voltage in phase with them", 0.0, (0, 1.5), Q16),
    Register("mirror", "Stand in for the far end: hear this terminal's own frames", False,
             choices=_NO_YES),
    Register("far_ratio", "The mirrored far current over the local: −1 is load", -1.0, (-1, 1),
             Q16),
)

MEMORY = Block(
    322, 7,
    Register("now", "The time of a recent sample, in ticks"),
    Register("half_wraps", "How often the top bit of that time has changed since power-up"),
    Register("event_count", "Entries that the event log has been given since power-up"),
    Register("event_next", "The entry to be written next"),
    Register("has_flash", "Whether a flash answered at power-up", choices=_NO_YES),
    Register("storing", "How the last `store` has gone", choices=_names(Storing)),
    Register("record_element", "What made the trip in the fault record", choices=_names(Element),
             released=8),
    Overflow("later_record_element", "Elements from 8 on, less 7", of="record_element"),
    Register("settings_revision", "How often the settings have been written since power-up"),
    further=[(329, 14)],
)
# fmt: on

#: Where STAGE puts its words: as many as the places of SETTINGS have.
STAGING_ADDRESS = 98
STAGING_PLACES = [(STAGING_ADDRESS, 56), (512, 56)]
SETTINGS_WORDS = SETTINGS.words

#: The first fault record reads as a ring of rows, one a sample. `wire.record` has the rest.
RECORD_ADDRESS = 8192
RECORD_ROWS = 32 * SAMPLES_PER_CYCLE
RECORD_ROWS_AFTER_TRIP = 21 * SAMPLES_PER_CYCLE
RECORD_ROW = data.StructLayout(
    {
        # ADC counts, in two's complement, of phases a, b and c
        "phases": data.ArrayLayout(data.StructLayout({"current": 16, "voltage": 16}), 3),
        "tripping": 3,
        "armed": 1,
        "locked": 1,
        "testing": 1,
        "sampled_at": 26,  # the time in ticks, without its six lowest bits
    }
)
