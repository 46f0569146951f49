"""Breaker failure, 50BF."""

import enum

from ...datapath import (
    REAL,
    Array,
    Condition,
    DropoutTimer,
    Elif,
    Expr,
    Flag,
    If,
    Parts,
    PickupTimer,
    Plain,
    State,
    StateMachine,
    Word,
    clamp,
    for_each,
    let,
    routine,
)
from ...formats import COUNTS_PER_PU_CURRENT
from ...wire.registers import SETTINGS
from ..measure.meter import Meter
from ..state.clock import BEATS_PER_CYCLE, SAMPLES_PER_BEAT, SampleClock
from ..state.view import settings, status
from .contacts import DEBOUNCE_SCANS

_QUARTER = BEATS_PER_CYCLE // 4
#: Far above any pickup, and small enough to square.
_LIMIT_PU = 50
_LONGEST_TICKS = SETTINGS["breaker_failure_ms"].word_limits[1]  # type: ignore[index]


class Stage(enum.IntEnum):
    RESET = 0
    TIMING = 1
    FAILED = 2


class _Pole(State):
    bit = Word()
    samples = Parts(Plain, 3 * _QUARTER + 1)  # one a beat, newest first
    flowing = DropoutTimer(samples=2 * SAMPLES_PER_BEAT)
    flowed = DropoutTimer(cycles=0.75)  # bridges the gaps in what a saturated CT gives
    stage = StateMachine(Stage)
    sealed_in = Flag()
    timer = PickupTimer(ticks=_LONGEST_TICKS)

    def detect_current(self) -> None:
        """From four samples, a quarter of a cycle apart, so it resets in under a cycle.

        (x0 − 2·x1 + x2) / 4 passes half of the fundamental, and neither an offset nor a steady
        slope. So it does not see the subsidence current that a CT gives after its breaker has
        opened. Two such values in quadrature have squares that add up to half of |I|².
        """
        x = [sample.value for sample in self.samples[::_QUARTER]]
        bends = [
            ((x[k] - 2 * x[k + 1] + x[k + 2]) / (4 * COUNTS_PER_PU_CURRENT)).converted(REAL)
            for k in range(2)
        ]
        one, other = (let(clamp(b * settings.ct_scale, -_LIMIT_PU, _LIMIT_PU)) for b in bends)
        pickup = settings.breaker_failure_pickup_pu.squared()
        flows = let((one.squared() + other.squared()) * 2 > pickup) != 0
        self.flowing.update(flows, samples=SAMPLES_PER_BEAT)
        self.flowed.update(flows, samples=SAMPLES_PER_BEAT)
        for older, newer in zip(self.samples[:0:-1], self.samples[-2::-1], strict=True):
            older.value = newer.value


class BreakerFailure(State):
    """Times each pole from its start, for as long as it carries current.

    A trip of this relay is sealed in until the current has ended. The input is not, so that a
    pulse of noise on it cannot clear a bus. Nor is a trip during a test, which opens no breaker.
    """

    operated = Flag()
    was_testing = Flag()

    def __init__(self, clock: SampleClock, meter: Meter) -> None:
        self._clock, self._meter = clock, meter
        self._poles = Array(_Pole, 3)

    def start(self) -> None:
        for index, pole in enumerate(self._poles):
            pole.bit = 1 << index

    @routine
    def beat(self, outside_start: Expr) -> None:
        for pole, phase in zip(self._poles, self._meter.phases, strict=True):
            pole.samples[0].value = phase.sample.wrapped(16)
        beat_ticks = let((self._clock.period / BEATS_PER_CYCLE).converted(0))
        in_service = (settings.breaker_failure_ticks != 0) & (status.testing == self.was_testing)
        self.operated = False
        with for_each(self._poles) as pole:
            pole.detect_current()
            self._step(pole, in_service, outside_start != 0, beat_ticks)
        self.was_testing = status.testing

    def _step(self, pole: _Pole, in_service: Condition, outside: Condition, beat: Expr) -> None:
        tripping = status.tripping & pole.bit != 0
        pole.sealed_in = (pole.sealed_in | tripping) & pole.flowed.running & ~status.testing
        started = in_service & (tripping | pole.sealed_in | outside)
        with If(~started | ~pole.flowed.running):
            pole.stage.go(Stage.RESET)
        with Elif(pole.stage.is_in(Stage.RESET)), If(pole.flowing.running):
            pole.stage.go(Stage.TIMING)
            pole.timer.reset()
            with If(~tripping):
                pole.timer.advance(ticks=beat * (DEBOUNCE_SCANS - 1))
        with If(pole.stage.is_in(Stage.TIMING)):
            with If(pole.timer.has_run(ticks=settings.breaker_failure_ticks)):
                pole.stage.go(Stage.FAILED)
            pole.timer.advance(ticks=beat)
        with If(pole.stage.is_in(Stage.FAILED) & pole.flowing.running):
            self.operated = True
