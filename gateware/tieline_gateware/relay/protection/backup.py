"""Backup overcurrent, which needs no channel."""

import math

from ...datapath import (
    REAL,
    Array,
    Condition,
    Else,
    Expr,
    If,
    Phasor,
    PhasorField,
    State,
    Word,
    clamp,
    leave,
    leave_if,
    let,
    minimum,
    ratio,
    routine,
    where,
)
from ...formats import TICK_HZ
from ...wire.curves import CURVES, LARGEST_MULTIPLE
from ...wire.registers import UNHEALTHY, Element
from ..measure.magnitude import magnitude
from ..measure.meter import Meter
from ..state.clock import SAMPLES_PER_BEAT, SampleClock
from ..state.view import settings, status
from .trip import ALL_POLES, Trip

#: The three phases and 3·I0 take turns, a beat each, so each has four turns a cycle.
_TIMERS = _TURNS_PER_CYCLE = 4
#: `ratio` gives at most ½, so rates are taken in this unit, per second.
_RATE_UNIT = 32
_TRAVEL_PER_TMS = TICK_HZ * _TURNS_PER_CYCLE / _RATE_UNIT


class _Timer(State):
    travel = Word()  # ∫dt/t at a TMS of 1


class Backup(State):
    """Inverse-time phase and ground elements, and an instantaneous stage for the phases.

    They have no direction, so their trips are not sent to the other ends. 3·I0 does not tell which
    phase is faulted, so the ground element trips all three.
    """

    per_pickup = Word(REAL)
    per_ground_pickup = Word(REAL)
    multiple = PhasorField()  # of its pickup, in the element whose turn it is
    timing = Word()  # a bit for each timer

    def __init__(self, clock: SampleClock, meter: Meter, trip: Trip) -> None:
        self._clock, self._meter, self._trip = clock, meter, trip
        self._timers = Array(_Timer, _TIMERS)

    @property
    def picked_up(self) -> Expr:
        return minimum(self.timing, ALL_POLES)

    @property
    def _in_service(self) -> Condition:
        wanted = settings.chose("backup", "always") | (
            settings.chose("backup", "unarmed") & ~status.armed
        )
        sound = (status.alarms & UNHEALTHY == 0) | status.injecting
        condition: Condition = wanted & sound & self._clock.awake
        return condition

    def follow_settings(self) -> None:
        """A call has time for one division, so the two take turns."""
        with If(~settings.chose("backup", "off")):
            with If(self._clock.count & SAMPLES_PER_BEAT == 0):
                self.per_pickup = ratio(1 / 64, settings.backup_pickup_pu) * 64
            with Else():
                self.per_ground_pickup = ratio(1 / 64, settings.backup_ground_pickup_pu) * 64

    @routine
    def beat(self) -> None:
        with If(~self._in_service):
            self.timing = 0
            leave()
        self._watch_instantly()

        turn = let((self._clock.count / SAMPLES_PER_BEAT).converted(0) & _TIMERS - 1)
        bit, timer = let(1 << _TIMERS - 1), _Timer.pointed_at(turn + self._timers[0].address)
        a, b, c = (phase.current for phase in self._meter.phases)
        self.multiple = (a + b + c) * self.per_ground_pickup
        for index, current in enumerate((a, b, c)):
            with If(turn == index):
                bit.set(1 << index)
                self.multiple = current * self.per_pickup
        parts = self.multiple.re, self.multiple.im
        self.multiple = Phasor(*(clamp(x, -LARGEST_MULTIPLE, LARGEST_MULTIPLE) for x in parts))

        squared = let(minimum(self.multiple.squared(), LARGEST_MULTIPLE**2))
        with If(self.timing & bit == 0):
            timer.travel = 0
        self.timing |= bit
        with If(squared <= 1):
            self.timing -= bit
            leave()
        end = let(settings.backup_tms * _TRAVEL_PER_TMS, 0)
        step = self._rate(squared) * self._clock.period.converted(0)
        timer.travel = minimum(timer.travel + let(step, 0), end)
        leave_if(timer.travel != end)
        element = where(bit > ALL_POLES, Element.BACKUP_GROUND, Element.BACKUP_PHASE)
        self._trip.demand(minimum(bit, ALL_POLES), element)

    def _watch_instantly(self) -> None:
        least, phases = let(settings.backup_instant_pu.squared()), let(0)
        for index, phase in enumerate(self._meter.phases):
            with If(phase.squared > least):
                phases.set(phases | 1 << index)
        with If((least != 0) & (phases != 0)):
            self._trip.demand(phases, let(Element.BACKUP_INSTANT))

    def _rate(self, squared: Expr) -> Expr:
        """1/t = x / (k + c·x), where x = M^α − 1. Both parts are scaled to keep their precision."""
        excess, k, c, alpha = let(squared - 1), let(0, REAL), let(0, REAL), let(0)
        for name, curve in CURVES.items():
            with If(settings.chose("backup_curve", name)):
                k.set(_RATE_UNIT * curve.k / min(curve.alpha, 1))
                c.set(_RATE_UNIT * curve.c)
                alpha.set(int(curve.alpha))
        with If(alpha == 1):  # M − 1 = (M² − 1) / (M + 1), where a rough M will do
            k.set(k * (minimum(magnitude(self.multiple) * 1.01, LARGEST_MULTIPLE) + 1))
        with Else(), If(alpha == 0):  # (M^0.02 − 1) / 0.02, by its series in ln M
            ln = let(_logarithm(squared) / 2)
            excess.set(ln * (ln * 0.01 + 1))
        return ratio(excess, let(k + c * excess))


def _logarithm(x: Expr) -> Expr:
    """ln x within 0.3 %, for x from 1 to 1024."""
    rest, whole = let(x), let(0, REAL)
    for factor in (32, 8, 4, 2):
        with If(rest > factor):
            rest.set(rest / factor)
            whole.set(whole + math.log(factor))
    u = let(rest - 1)
    return whole + (((u * -0.0588 + 0.2257) * u - 0.4713) * u + 0.9975) * u
