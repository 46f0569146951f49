"""Internal faults that a saturated CT hides.

When the CT of the end that feeds a fault saturates, what is left of its current can lie inside the
restraint, or look like a saturated outfeed. But a saturated CT never reads high. If it read more
than the other ends carry, and they have come clean while it has not, the fault is on the line.
"""

from collections.abc import Sequence

from ...datapath import Expr, If, let, maximum, total
from ...formats import SAMPLES_PER_CYCLE
from ..state.phasor_word import is_distorted
from .phase import End, Phase
from .saturation import SATURATED_SHARE, VERDICT_SAMPLES

#: A step of current distorts the windows of a cycle and a half. Any longer is saturation.
STEP_SAMPLES = 25 * SAMPLES_PER_CYCLE // 16
#: What is left of the restraint. The pickup stays whole.
RESTRAINT_SHARE = 0.125


def eased_restraint(phase: Phase, pickup: Expr) -> Expr:
    return maximum(phase.restraint * RESTRAINT_SHARE, pickup)


def watch_for_saturated_infeed(
    phase: Phase, ends: Sequence[End], window: Expr, pickup: Expr
) -> None:
    """Set `infeed_saturated` from the last evaluation, which was of the count `window`."""
    with If(phase.distorted_ends == 0):
        phase.distorted_since = window
        for end in ends:
            end.was_larger = False
    phase.distorted_ends = total(let(is_distorted(end.packed)) for end in ends)

    phase.infeed_saturated = False
    samples = let(window - phase.distorted_since)
    for end in ends:
        through = (phase.differential - end.current).squared()
        larger = end.squared > through * SATURATED_SHARE
        with If(larger & (phase.operate > eased_restraint(phase, pickup))):
            end.was_larger = True
        alone = is_distorted(end.packed) & (phase.distorted_ends == 1)
        lasting = (samples >= STEP_SAMPLES) & (samples <= VERDICT_SAMPLES)
        with If(end.was_larger & alone & lasting & (phase.external_samples == 0)):
            phase.infeed_saturated = True
