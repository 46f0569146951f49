"""Keeping all ends to one time of day."""

from ...datapath import (
    Condition,
    Elif,
    Else,
    Expr,
    If,
    Packed,
    State,
    Word,
    clamp,
    leave,
    leave_if,
    let,
    pack,
    routine,
    where,
)
from ...wire.frames import Topic
from ...wire.time import (
    MARK_SECONDS,
    OLDEST_S,
    RATE_STEP,
    TIME_MARK,
    TIME_SECOND,
    TIME_STANDING,
    Origin,
)
from ..peers.link import Link
from ..state.time_of_day import start_of, time, whole_seconds
from ..state.view import settings

_SERIAL = 2 ** TIME_SECOND["serial"].width - 1
_AT_STEP = 2 ** TIME_MARK["at"].offset
_MOST_RATE = 2 ** (TIME_STANDING["rate"].width - 1) - 1
#: An age is counted to this long after its mark, when it is always positive.
_AGED_S = MARK_SECONDS + 1


class Announcement(State):
    """The three words that give this terminal's time. They stand until the next mark or setting."""

    serial = Word()
    second = Word()
    mark = Word()
    standing = Word()
    basis = Word()  # changes when the time is set

    @routine
    def renew(self, is_live: Expr) -> None:
        second = let(time.second - 1 & -MARK_SECONDS)
        age = let(where(is_live != 0, 0, clamp(second + _AGED_S - time.set_second, 1, OLDEST_S)))
        basis = let((age << 2) + time.origin)
        leave_if((second + self.serial == self.second) & (basis == self.basis))
        self.basis, self.serial = basis, where(self.serial < _SERIAL, self.serial + 1, 1)
        self.second = second + self.serial
        [word] = pack(TIME_MARK, origin=time.origin, serial=self.serial)
        self.mark = (start_of(second) + _AT_STEP // 2 & -_AT_STEP) + word
        rate = clamp((time.crystal_ppm / RATE_STEP).converted(0), -_MOST_RATE, _MOST_RATE)
        [self.standing] = pack(TIME_STANDING, serial=self.serial, is_standing=1, age=age, rate=rate)

    def say(self, link: Link, coin: Condition) -> None:
        """By a coin, since taking strict turns could fall in step with the topics' own."""
        link.slow.say(Topic.TIME_SECOND, self.second)
        link.slow.say(Topic.TIME_MARK, where(coin, self.mark, self.standing))


class PeerTime(State):
    """Takes a peer's time if that is the better.

    IRIG-B at the pin comes first, and then the time that was set last. Of times that nobody has
    set, the one that has run longer counts. Between equals, the lower ID leads.
    """

    mark = Word()
    standing = Word()

    def __init__(self, link: Link) -> None:
        self._link = link

    @routine
    def follow(self, is_live: Expr) -> None:
        link, heard = self._link, self._link.slow.heard
        with If(~(link.locked & link.supervisor.up)):
            self.mark = self.standing = 0
            heard[Topic.TIME_MARK].set(0)
            self._let_go()
        with If(Packed(TIME_MARK, [heard[Topic.TIME_MARK]]).is_standing):
            self.standing = heard[Topic.TIME_MARK]
        with Else():
            self.mark = heard[Topic.TIME_MARK]
        serial = let(heard[Topic.TIME_SECOND] & _SERIAL)
        leave_if((serial == 0) | (self.mark & _SERIAL != serial))
        leave_if(self.standing & _SERIAL != serial)

        standing, second = Packed(TIME_STANDING, [self.standing]), heard[Topic.TIME_SECOND] - serial
        age, origin = let(standing.age), let(Packed(TIME_MARK, [self.mark]).origin)
        theirs = let(self.mark & -_AT_STEP)
        at = let(theirs - link.loop.offset_at(theirs))
        set_second = let(second + where(age == 0, 0, _AGED_S - age))
        ahead_s = let(second - time.second + whole_seconds(time.second_at - at))

        merit = let(set_second - ahead_s - time.set_second)
        with If((age == 0) | (is_live != 0)):
            merit.set((age == 0) - is_live)
        with Elif((origin == Origin.NONE) | (time.origin == Origin.NONE)):
            merit.set(where(origin == time.origin, ahead_s, origin - time.origin))
        with Elif((age == OLDEST_S) & (time.second - time.set_second > OLDEST_S - 2 * _AGED_S)):
            merit.set(0)
        with If((merit < 0) | ((merit == 0) & (link.supervisor.peer_id > settings.terminal_id))):
            self._let_go()
        time.second, time.second_at, time.set_second = second, at, set_second
        time.crystal_ppm = standing.rate * RATE_STEP - link.loop.drift.bits
        time.origin, time.leader = origin, link.supervisor.peer_id

    def _let_go(self) -> None:
        """Leaves the routine."""
        with If(time.leader == self._link.supervisor.peer_id):
            time.leader = 0
        leave()
