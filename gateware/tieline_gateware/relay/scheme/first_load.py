"""A reversed CT that shows only when load first comes, after the relays have armed.

To 87L that load is a fault which every end feeds. What gives it away is that the currents add up
to nothing once one end's is turned round, that it is balanced and no larger than load, and that it
came slowly, or came with the closing of the last open end, or is real power at a healthy voltage.
"""

import enum
from collections.abc import Sequence

from ...datapath import (
    REAL,
    Array,
    Condition,
    Elif,
    Else,
    Expr,
    Flag,
    If,
    PickupTimer,
    State,
    StateMachine,
    Word,
    for_each,
    leave_if,
    let,
    maximum,
    minimum,
    routine,
    total,
    where,
)
from ...wire.registers import Alarm
from ..measure.meter import Meter
from ..protection.phase import Phase
from ..protection.trip import Trip
from ..state.clock import SAMPLES_PER_BEAT
from ..state.view import settings, status
from ..sync.wiring import MAX_LOAD_PU

#: So much load tells a CT's polarity.
LOADED_PU = 0.1
#: It is named from so many times the shunt allowance. Less could be turned right round by that
#: and the channel's asymmetry together.
SHUNT_TIMES = 1.25
#: The CTs' and the clocks' errors may leave this share of a current, and noise this much.
ERROR_SHARE, NOISE_PU = 0.12, 0.02
HEALTHY_PU = 0.8
#: The least charging current that shows which end is open.
CHARGING_PU = 0.012
#: The weakest phase of a load has this share of the strongest's |I|², and the second while the
#: window is filling.
BALANCE, EARLY_BALANCE = 1 / 2, 1 / 400
#: A fault's current lags by more than 45°, and by less than 90° and the angle of this tangent.
BEYOND_REACTIVE = 0.27


class Polarity(enum.IntEnum):
    UNPROVEN = 0
    FAULT = 1  # 87L has picked up on something that is not load
    REVERSED = 2
    PROVEN = 3


class FirstLoad(State):
    """Until load has passed through the line, it holds the trips that a reversed CT explains."""

    polarity = StateMachine(Polarity)
    passing = PickupTimer(cycles=3)
    differing = PickupTimer(cycles=3)
    suspect = PickupTimer(cycles=3)
    fed_from_one_end = Flag()  # before the last disturbance, the line was charged from one end
    shunt = Word(REAL)  # |I|² of what has lately been left of the sum, at the best polarities

    def __init__(self, meter: Meter, phases: Array[Phase], ends: int, trip: Trip) -> None:
        self._meter, self._phases, self._ends, self._trip = meter, phases, ends, trip

    @property
    def is_reversed(self) -> Condition:
        return self.polarity.is_in(Polarity.REVERSED)

    @property
    def alarms(self) -> Expr:
        return where(self.is_reversed, Alarm.CT_POLARITY, 0)

    @routine
    def beat(self) -> None:
        trip = self._trip
        trip.held = False
        with If(status.testing):  # in which the CTs' wiring may be changed
            self.polarity.go(Polarity.UNPROVEN)
            self.passing.reset()
        leave_if(self.polarity.is_in(Polarity.PROVEN) | ~status.locked | status.testing)
        weakest, strongest, as_wired, at_best = self._survey()
        allowed = let(strongest * ERROR_SHARE**2 + self.shunt * 2 + NOISE_PU**2)
        loaded = weakest > LOADED_PU**2
        with If(~self._meter.disturbed):
            self.shunt = minimum(at_best, settings.shunt_allowance_pu.squared())
            sizes = [end.squared for end in self._phases[0].ends[: self._ends]]
            most = let(maximum(*sizes))
            self.fed_from_one_end = (most > CHARGING_PU**2) & (total(sizes) - most < most / 16)
        self.passing.update(loaded & (as_wired < weakest / 2), samples=SAMPLES_PER_BEAT)
        self.differing.update(as_wired > LOADED_PU**2 + allowed, samples=SAMPLES_PER_BEAT)
        balance = where(self.differing.has_run(cycles=1), BALANCE, EARLY_BALANCE).converted(REAL)
        is_load = (strongest < MAX_LOAD_PU**2) & (weakest >= strongest * balance)

        with If(self.passing.expired):
            self.polarity.go(Polarity.PROVEN)
        with Elif(self.polarity.is_in(Polarity.UNPROVEN)):
            with If(is_load & (at_best < allowed)):
                trip.held = self._could_be_load()
            picked_up = status.picked_up != 0
            telling = loaded & (weakest > (settings.shunt_allowance_pu * SHUNT_TIMES).squared())
            self.suspect.update(trip.held & telling & picked_up, samples=SAMPLES_PER_BEAT)
            with If(self.suspect.expired):
                self.polarity.go(Polarity.REVERSED)
            with Elif(~trip.held & picked_up & self.differing.has_run(cycles=1.5)):
                self.polarity.go(Polarity.FAULT)
        with Elif(self.is_reversed & is_load & ~self._meter.disturbed & (at_best > weakest)):
            self.polarity.go(Polarity.UNPROVEN)  # a later load shows that it was the clocks
        with Elif(self.polarity.is_in(Polarity.FAULT) & (status.picked_up | status.tripping == 0)):
            self.polarity.go(Polarity.UNPROVEN)

    def _survey(self) -> Sequence[Expr]:
        """As squares: the weakest and the strongest phase, and the most that is left of a sum."""
        weakest = let(MAX_LOAD_PU**2, REAL)
        strongest, as_wired, at_best = (let(0, REAL) for _ in range(3))
        with for_each(self._phases) as phase:
            ends = phase.ends[: self._ends]
            size = let(maximum(*(end.squared for end in ends)))
            weakest.set(minimum(weakest, size))
            strongest.set(maximum(strongest, size))
            as_wired.set(maximum(as_wired, phase.operate))
            turned = [
                sum((other.current for other in ends if other.address != end.address), -end.current)
                for end in ends[: 1 if self._ends == 2 else None]
            ]
            least = minimum(phase.operate, *(current.kept().squared() for current in turned))
            at_best.set(maximum(at_best, least))
        return weakest, strongest, as_wired, at_best

    def _could_be_load(self) -> Condition:
        """By this end's own measurements, which are newer than the window that all ends have."""
        phases, verdict = list(self._meter.phases), let(0)
        with If(~self._meter.disturbed | self.fed_from_one_end):
            verdict.set(1)
        with Else(), If(phases[0].voltage.squared() > HEALTHY_PU**2):
            real = let(total(phase.voltage.dot(phase.current) for phase in phases))
            lagging = let(total(phase.voltage.cross(phase.current) for phase in phases))
            verdict.set((lagging < abs(real)) | (real < lagging * -BEYOND_REACTIVE))
        return verdict != 0
