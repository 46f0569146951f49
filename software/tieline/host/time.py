"""A board's time of day, which it shares with the other ends of its line."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from tieline_gateware.errors import BadInput, Unavailable
from tieline_gateware.formats import TICK_HZ
from tieline_gateware.wire.protocol import Command
from tieline_gateware.wire.time import MARK_SECONDS, OLDEST_S, TIME

from .board import Board
from .fields import wrap

#: Of so many readings, the one that comes back soonest is paired with this computer's clock.
_READINGS = 5
#: Each origin's own error, and how fast that grows once nothing renews it. A host's allows for its
#: port and a plain crystal. IRIG-B leaves the crystal measured, so only its temperature matters.
_ERRORS = {"host": (20e-3, 100e-6), "pps": (3e-6, 0.0), "irig-b": (3e-6, 10e-6)}


@dataclass(frozen=True)
class LineTime:
    """What a board's clock read at `host_time`, by this computer's.

    `origin` is "none", "host", "pps" or "irig-b". `leader` is the terminal that the board takes its
    time from, if it is another. `within_s` bounds the error against the origin's own clock.
    `age_s` is the time since the origin named it. Either is None if it is not known.
    """

    time: datetime
    host_time: datetime
    origin: str
    leader: int | None
    age_s: int | None
    within_s: float | None
    outside_clock: str

    @property
    def is_set(self) -> bool:
        return self.origin != "none"


def moment(second: int, ticks: float) -> datetime:
    """So many true ticks after the start of a second of the registers."""
    return datetime.fromtimestamp(second % 2**32, UTC) + timedelta(seconds=ticks / TICK_HZ)


def has_time(board: Board) -> bool:
    return "time" in board.identity.features


def read_time(board: Board) -> LineTime:
    """Raises `Unavailable` if the board is of a release with no time of day."""
    words, sent_at, host_time = _quickest_reading(board)
    now = TIME.decode(words)
    ticks = wrap(sent_at - now["second_at"]) / (1 + now["crystal_ppm"] / 1e6)
    age_s, within_s = wrap(now["second"] - now["set_second"]), None
    is_dated = now["origin"] != "none" and age_s < OLDEST_S - 2 * MARK_SECONDS
    if is_dated or now["origin"] == "pps":
        error_s, growth = _ERRORS[now["origin"]]
        is_renewed = now["outside_clock"] == "good" and not now["leader"]
        within_s = error_s + (0 if is_renewed else growth * age_s)
        if now["leader"]:
            within_s += board.status().alignment_bound_us / 1e6
    return LineTime(
        time=moment(now["second"], ticks),
        host_time=host_time,
        origin=now["origin"],
        leader=now["leader"] or None,
        age_s=age_s if is_dated else None,
        within_s=within_s,
        outside_clock=now["outside_clock"],
    )


def set_time(board: Board, time: datetime | None = None) -> None:
    """Set the whole line's time to this computer's, or to `time`, which must have a zone.

    Raises `BadInput` while IRIG-B gives the time, since that would at once take over again.
    """
    if time and not (time.tzinfo and 0 <= time.timestamp() < 2**32 - 1):
        raise BadInput(f"the time must have a zone, and lie between 1970 and 2106, not {time}")
    called_at = datetime.now(UTC)
    before = read_time(board)
    if before.origin == "irig-b" and before.age_s is not None and before.age_s <= 2 * MARK_SECONDS:
        raise BadInput(f"the line of {board.port} takes its time from IRIG-B, so it cannot be set")
    _, sent_at, host_time = _quickest_reading(board)
    then = (host_time + (time - called_at) if time else host_time).timestamp()
    second_at = sent_at - round(then % 1 * TICK_HZ)
    board.connection.request(Command.SET_TIME, data=[int(then), second_at % 2**32])


def _quickest_reading(board: Board) -> tuple[list[int], int, datetime]:
    """The registers, and when they were sent: in ticks, and by this computer's clock."""
    if not has_time(board):
        raise Unavailable(f"{board.port} has no time of day; build and load the board again")
    readings = []
    for _ in range(_READINGS):
        asked = datetime.now(UTC)
        reply = board.connection.request(Command.READ, TIME.address)
        taken = datetime.now(UTC) - asked
        readings.append((taken, list(reply.data), reply.sent_at, asked + taken / 2))
    return min(readings)[1:]
