"""The host library: a board's status, settings, test source, event log and fault recorder."""

from .bench import Check, run_bench
from .board import Board, Injection
from .commissioning import Finding, check_under_load
from .events import Event, EventLog, read_events
from .keys import load_key, make_key
from .metering import Metering
from .peer import PeerReport, act_as_peer
from .record import Record, read_record, read_records
from .settings import compare_settings, load_settings, save_settings
from .time import LineTime, read_time, set_time
from .values import Identity, Status

__all__ = [
    "Board",
    "Check",
    "Event",
    "EventLog",
    "Finding",
    "Identity",
    "Injection",
    "LineTime",
    "Metering",
    "PeerReport",
    "Record",
    "Status",
    "act_as_peer",
    "check_under_load",
    "compare_settings",
    "load_key",
    "load_settings",
    "make_key",
    "read_events",
    "read_record",
    "read_records",
    "read_time",
    "run_bench",
    "save_settings",
    "set_time",
]
