"""The clock at the time input, checked against this terminal's crystal."""

from ...datapath import (
    Condition,
    DropoutTimer,
    Elif,
    Else,
    Expr,
    Flag,
    If,
    PickupTimer,
    State,
    Word,
    leave,
    leave_if,
    let,
    routine,
    where,
)
from ...formats import MICROSECOND, MILLISECOND, TICK_HZ
from ...wire.time import Health
from ..state.pin_image import PinImage
from ..state.view import settings
from .irig import IrigDecoder

#: A second must be as long as the last within this: three times the jitter of a poor clock.
STEP = 3 * MICROSECOND
#: And the first must be as long as the crystal's within this.
CRYSTAL_ERROR = MILLISECOND
#: A pulse is missing when it is this late. IRIG-B's is known only at the end of its marker.
OVERDUE = 50 * MILLISECOND
#: IRIG-B's worst `quality` that will do: within 1 µs.
WORST_QUALITY = 4


class OutsideClock(State):
    """Takes only the pulses that come when they are due, so that noise does no harm.

    A clock that misses two has gone, stepped or changed its rate. If it is still there, nobody
    knows whether it was right before or after. So it is shunned for an hour, or until it is
    unplugged.
    """

    rose_at = Word()
    looked_at = Word()  # the last pulse, whether it was due or not
    pulses = Word()  # that were due: 0, 1, or 2 for more
    pulse_at = Word()  # of the last of those, or when it should have come
    period = Word()
    missed = Flag()

    source = Word()  # the setting that all this rests on
    searching = PickupTimer(cycles=300)  # for two pulses, before the first alarm
    silent = PickupTimer(cycles=128)
    shunned = DropoutTimer(cycles=216_000)

    unlocked = Flag()
    is_named = Flag()
    second = Word()  # that begins at `pulse_at`
    last_jump = Word()  # how far from that the last frame was

    def __init__(self, pins: PinImage, now: Expr) -> None:
        self._pins, self._now, self._irig = pins, now, IrigDecoder()

    @property
    def is_usable(self) -> Condition:
        """The first pulse has yet to be checked."""
        return (self.pulses != 0) & ~self.missed & ~self.shunned.running & ~self.unlocked

    @property
    def health(self) -> Expr:
        health: Expr | Health = Health.GOOD
        for condition, otherwise in (  # the last that holds counts
            (self.unlocked, Health.UNLOCKED),
            (self.pulses < 2, where(self.searching.expired, Health.LOST, Health.WAITING)),
            (self.missed, Health.LOST),
            (self.shunned.running & ~self.silent.has_run(cycles=90), Health.STEPPED),
            (self.source == 0, Health.OFF),
        ):
            health = where(condition, otherwise, health)
        assert isinstance(health, Expr)
        return health

    def beat(self) -> None:
        pins = self._pins
        with If(pins.edge_is_new):
            with If(pins.edge_rose):
                self.rose_at = pins.edge_at
            with Else():
                self._irig.take_cell(self.rose_at, pins.edge_at)

    @routine
    def cycle(self) -> None:
        with If(self.source != settings.time_source):
            for word in self.all_words():
                word.set(0)
            self.source = settings.time_source
            self._irig.began_at = 0
        leave_if(self.source == 0)
        is_irig = settings.chose("time_source", "irig-b")
        pulse = let(where(is_irig, self._irig.began_at, self.rose_at))
        self.searching.advance(cycles=1)
        self.shunned.advance(cycles=1)
        self.silent.update(pulse == self.looked_at, cycles=1)
        self.looked_at = pulse
        with If(self.silent.expired):
            self.shunned.stop()
        with Elif(~self.silent.running):
            self._take(pulse)
        with If((self.pulses != 0) & (self._now - self.pulse_at > TICK_HZ + OVERDUE)):
            self._miss()
        with Elif(is_irig & self._irig.is_whole):
            self._irig.is_whole = False
            self._read_frame()

    @routine
    def _take(self, pulse: Expr) -> None:
        period = let(pulse - self.pulse_at)
        with If(self.pulses == 2):
            leave_if(abs(period - self.period) > STEP)
        with Else():
            is_second = (self.pulses == 1) & (abs(period - TICK_HZ) < CRYSTAL_ERROR)
            self.pulses = where(is_second, 2, 1)
        self.pulse_at, self.period, self.missed = pulse, period, False
        self.second += 1

    def _miss(self) -> None:
        with If(self.pulses == 1):
            self.pulses = 0
        with Elif(self.missed):
            self._shun()
        with Else():
            self.pulse_at, self.missed = self.pulse_at + self.period, True
            self.second += 1

    @routine
    def _shun(self) -> None:
        self.pulses = 0
        self.missed = self.is_named = False
        self.searching.expire()
        self.shunned.start()

    @routine
    def _read_frame(self) -> None:
        """Two frames in a row must agree on a new time. Only a leap second may change it."""
        irig = self._irig
        leave_if(irig.began_at != self.pulse_at)
        self.unlocked = irig.field("quality") > WORST_QUALITY
        year = let(irig.field("year"))
        with If(self.unlocked | (year == 0)):  # with no year, it is as good as 1PPS
            self.is_named = False
            leave()
        jump = let(irig.unix_second(year) - self.second)
        with If((jump == self.last_jump) & (self.pulses == 2)):
            with If(self.is_named & (jump != 0)):
                is_midnight = irig.field("hour") + irig.field("minute") == 0
                with If((abs(jump) != 1) | ~is_midnight):
                    self._shun()
                    leave()
            self.second += jump
            self.is_named = True
            jump.set(0)
        self.last_jump = jump
