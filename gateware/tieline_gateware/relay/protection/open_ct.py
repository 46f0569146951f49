"""Open-CT detection.

An open CT takes one end's current away, so that a differential appears, and leaves the other ends'
as they were. A breaker leaves the differential as it was, and a fault raises some current.
"""

from collections.abc import Sequence

from ...datapath import Condition, Elif, Else, Expr, If, any_of, maximum, minimum, total, where
from ...formats import SAMPLES_PER_CYCLE
from ..state.clock import BEATS_PER_CYCLE
from .characteristic import CHARGING_MARGIN, Characteristic
from .phase import End, Phase

MIN_LOAD_PU = 0.1
MAX_LOAD_PU = 2.5
#: A current is as it was while its square is within this factor of its recent mean.
STEADY = 1.4
USUAL_BEATS = 2 * BEATS_PER_CYCLE
#: By then a current has left the window, or filled it again.
CONFIRM_SAMPLES = 3 * SAMPLES_PER_CYCLE // 2

_NOISE = MIN_LOAD_PU**2 / 2


def watch_for_open_ct(
    phase: Phase, ends: Sequence[End], collapsed: Condition, elapsed: Expr, limits: Characteristic
) -> None:
    """`open_samples` runs from the first sign, and `ct_open` stands until that end has current."""
    missing = phase.operate > phase.usual_operate * STEADY + MIN_LOAD_PU**2
    risen = maximum(*(end.squared - end.usual * STEADY for end in ends)) > _NOISE
    sign = (collapsed | (phase.open_samples != 0)) & (phase.usual_operate < limits.pickup)
    with If(phase.ct_open):
        with If(any_of(end.is_open & (end.squared > limits.dead) for end in ends)):
            phase.ct_open = False
            phase.open_samples = 1
    with Elif(sign & missing & ~risen & (phase.largest < MAX_LOAD_PU**2)):
        phase.open_samples += elapsed
        with If(phase.open_samples > CONFIRM_SAMPLES):
            _confirm(phase, ends, limits)
    with Else():
        phase.open_samples = 0
        with If(risen):  # so that it is not taken for missing once the rise has become usual
            phase.usual_operate = maximum(
                phase.usual_operate, minimum(phase.operate, limits.pickup)
            )


def follow_load(phase: Phase, ends: Sequence[End]) -> None:
    """Keep the recent means, each beat. What an open CT should carry is the differential."""

    def followed(usual: Expr, now: Expr) -> Expr:
        return usual + (minimum(now, MAX_LOAD_PU**2) - usual) / USUAL_BEATS

    with If(phase.open_samples == 0):
        phase.usual_operate = followed(phase.usual_operate, phase.operate)
        for end in ends:
            end.usual = followed(end.usual, end.squared)
    with Elif(phase.ct_open):
        for end in ends:
            end.usual = followed(end.usual, where(end.is_open, phase.operate, end.squared))


def _confirm(phase: Phase, ends: Sequence[End], limits: Characteristic) -> None:
    for end in ends:
        end.is_open = end.squared * STEADY + _NOISE < end.usual
    gone = any_of(end.is_open & (end.squared < limits.dead) for end in ends)
    beyond_charging = phase.operate > (limits.charging_pu * CHARGING_MARGIN).squared()
    live = phase.largest > limits.dead
    phase.ct_open = gone & live & beyond_charging & (total(end.is_open for end in ends) == 1)
    with If(~phase.ct_open):
        phase.open_samples = 0
        phase.usual_operate = phase.operate
