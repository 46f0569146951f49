"""Security against CT saturation, which makes an external fault look internal.

- The onset. A CT takes a few milliseconds to saturate, so a disturbance's first frames are true.
- The direction. What a saturated CT gives is distorted and too small. Neither it nor its change
  flows into the line together with the other ends'.
- The size. A CT that stays distorted is saturated, and the true current is no smaller than it says.
- The secure mode. DC can keep a CT saturated long after its cause, and all elements restrain more.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

from ...datapath import (
    REAL,
    Condition,
    Elif,
    Else,
    Expr,
    If,
    Phasor,
    let,
    maximum,
    minimum,
    total,
    where,
)
from ...formats import SAMPLES_PER_CYCLE
from ..state.clock import SAMPLES_PER_BEAT
from ..state.phasor_word import is_distorted
from .open_ct import MAX_LOAD_PU
from .phase import End, Phase

#: A phasor that moves by this much in a frame, and by this share, has begun to change. A beat moves
#: it by an eleventh of the change in the instantaneous current.
ONSET_PU = ONSET_SHARE = 0.01
#: The through-current that marks an external fault moves it by this much: more than load can.
THROUGH_PU = 0.14
#: |ΔΣI|² over Σ|ΔI|² is 2 for a fault fed from both ends, 1 from one, and 0 beyond the line.
INTERNAL_RATIO, EXTERNAL_RATIO = 0.45, 0.1
#: Ends that are far apart see an onset within so long, and the later one opposes it under the first
#: ratio. With less skew, or later, opposition is under the second.
SKEW_SAMPLES, LATE_RATIO, OPPOSED_RATIO = SAMPLES_PER_CYCLE // 4, 0.8, 0.6
#: A differential is little if operate is under this share of restraint.
LITTLE_SHARE = 0.125
VERDICT_SAMPLES = 3 * SAMPLES_PER_CYCLE
#: A step of current distorts the windows of a cycle and a half. Any longer is saturation.
STEP_SAMPLES = 25 * SAMPLES_PER_CYCLE // 16
LASTING_SAMPLES = 2 * SAMPLES_PER_CYCLE

#: The secure mode follows an external fault of more than load, or an offset that outlasts a step.
SECURE_SAMPLES = 60 * SAMPLES_PER_CYCLE
HEAVY_PU, OFFSET_PU = 1.5, 0.15
#: An end with under this share of the largest current is bypassed.
BYPASSED_SHARE = 0.25
#: At the currents of a load it doubles the restraint, but adds no more than this. It adds all of
#: this to a distorted window just after an external fault, whose direction an offset can reverse.
SECURE_PU = 1.0

#: An end feeds in when it has this share of the others' current, in phase with it. Saturation only
#: ever advances a current, so a far smaller share will do from 55° behind to 115° ahead.
INFEED_SHARE, LEADING_SHARE = 0.15, 0.015
#: Where ends may be far apart, it may be behind only by the angle with this tangent.
SKEWED_LAG = 0.4
#: Its change feeds in when ΔI·ΔΣI, summed over about so many samples, exceeds these shares of |ΔI|²
#: and |ΔΣI|² by the last share of the restraint for each sample between frames.
INFEED_SAMPLES = 3 * SAMPLES_PER_CYCLE // 4
OWN_SHARE, ALL_SHARE, LEAST_SHARE = 1.125, 0.02, 0.001
#: A saturated CT's |I|² is at most this share of the true one.
SATURATED_SHARE = 1.2
#: After the fault is cleared it gives back its flux, as a current with up to this share of |I|².
SUBSIDENCE_SHARE = 0.1
SUBSIDENCE_SAMPLES = 2 * SAMPLES_PER_CYCLE
#: An offset that it cuts off leaves as much as a current so many times its size, and up to this.
OFFSET_WEIGHT, MOST_OFFSET_PU = 2, 1.6


class Pace(NamedTuple):
    """What the time since the last evaluation means for every phase's `infeed`."""

    kept: Expr
    least_share: Expr

    @classmethod
    def of(cls, elapsed: Expr) -> Self:
        kept = maximum(1 - (elapsed / INFEED_SAMPLES).converted(REAL), 0)
        return cls(let(kept), let(elapsed * LEAST_SHARE, REAL))


def follow_changes(
    phase: Phase, ends: Sequence[End], changes: Sequence[Phasor], pace: Pace
) -> None:
    """A new fault changes the current at every end, and saturation only what one CT gives."""
    together = sum(changes[1:], changes[0]).kept()
    squares = [let(change.squared()) for change in changes]
    phase.change, phase.differential_change = total(squares), together.squared()
    common = let(phase.differential_change * ALL_SHARE)
    for end, change, square in zip(ends, changes, squares, strict=True):
        end.infeed = end.infeed * pace.kept + change.dot(together) - square * OWN_SHARE - common
    phase.least_infeed = phase.restraint * pace.least_share + ONSET_PU**2
    phase.is_fed = minimum(*(end.infeed for end in ends)) > phase.least_infeed


def judge_onset(phase: Phase, elapsed: Expr, far_apart: Condition) -> None:
    """Find from its first frames whether a disturbance is on the line or beyond it."""
    phase.internal_samples = maximum(phase.internal_samples - elapsed, 0)
    phase.external_samples = maximum(phase.external_samples - elapsed, 0)

    little = phase.operate < phase.restraint * LITTLE_SHARE
    with If(_passes_through(phase, EXTERNAL_RATIO) & ((phase.internal_samples == 0) | little)):
        phase.internal_samples = 0
        phase.external_samples = VERDICT_SAMPLES

    follows_onset = let(phase.onset)
    phase.onset = False
    with If(phase.change <= phase.largest * ONSET_SHARE**2 + ONSET_PU**2):
        phase.quiet_samples = minimum(phase.quiet_samples + elapsed, SAMPLES_PER_CYCLE)
    with Else():
        late = far_apart & (phase.internal_samples > VERDICT_SAMPLES - SKEW_SAMPLES)
        fast = elapsed == SAMPLES_PER_BEAT  # within a slow frame a CT may saturate
        with If(late & (phase.differential_change < phase.change * LATE_RATIO)):
            phase.internal_samples = 0
        with Elif(fast & (phase.differential_change > phase.change * INTERNAL_RATIO)):
            phase.onset = phase.quiet_samples == SAMPLES_PER_CYCLE
            with If((follows_onset != 0) & (phase.external_samples == 0)):
                phase.internal_samples = VERDICT_SAMPLES
        phase.quiet_samples = 0


def judge_opposition(phase: Phase, skewed: Condition) -> None:
    """Each beat. Skewed ends may never show an external fault's change as plainly as that."""
    phase.opposed_samples = maximum(phase.opposed_samples - SAMPLES_PER_BEAT, 0)
    with If(skewed & _passes_through(phase, OPPOSED_RATIO)):
        phase.opposed_samples = VERDICT_SAMPLES
        phase.internal_samples = 0


def follow_size(phase: Phase) -> None:
    """Each beat. The offset is this end's, and on a healthy line the others carry it too."""
    weighted = (minimum(abs(phase.offset), MOST_OFFSET_PU) * OFFSET_WEIGHT).squared()
    faded = phase.recent_largest * (1 - SAMPLES_PER_BEAT / SUBSIDENCE_SAMPLES)
    phase.recent_largest = maximum(faded, phase.largest + weighted)


def judge_distortion(phase: Phase, ends: Sequence[End], pickup: Expr, far_apart: Condition) -> None:
    """A saturated CT never reads high. So if it read more than the others, it feeds a fault.

    Skew also makes one end read more, at an onset. Then the others must carry no more than load.
    """
    distorted = let(total(let(is_distorted(end.packed)) for end in ends))
    samples = phase.distorted_samples
    lasting = (samples >= STEP_SAMPLES) & (samples < VERDICT_SAMPLES)
    heavy = phase.largest > MAX_LOAD_PU**2
    # At the current of a load, an offset can also make a CT read high.
    plain = (phase.operate > phase.restraint) & (phase.secure_samples == 0)
    telling = let((phase.largest > HEAVY_PU**2) | plain) != 0
    phase.infeed_saturated = False
    for end in ends:
        with If(~phase.distorted):
            end.was_larger = False
        with Elif(phase.operate > _eased_restraint(phase, pickup)):
            others = (phase.differential - end.current).squared()
            with If((end.squared > others * SATURATED_SHARE) & telling):
                end.was_larger = True
        with If(end.was_larger & is_distorted(end.packed) & (distorted == 1) & lasting):
            phase.infeed_saturated = (phase.external_samples == 0) & ~(far_apart & heavy)


def run_secure_mode(phase: Phase, disturbed: Condition) -> None:
    """Each beat. It renews an external verdict for as long as the current stays heavy."""
    phase.secure_samples = maximum(phase.secure_samples - SAMPLES_PER_BEAT, 0)
    with If((abs(phase.offset) < OFFSET_PU) | (phase.operate > phase.restraint)):
        phase.offset_samples = 0
    with Elif(phase.offset_samples < STEP_SAMPLES):
        phase.offset_samples += SAMPLES_PER_BEAT
    with Else():
        phase.secure_samples = SECURE_SAMPLES
    with If((phase.external_samples != 0) & (phase.largest > HEAVY_PU**2)):
        with If(disturbed):
            phase.secure_samples = SECURE_SAMPLES
        with If(phase.secure_samples != 0):
            phase.external_samples = VERDICT_SAMPLES


def assume_offset(phase: Phase, armed: Condition) -> None:
    """Each beat. A tap that a through-current passes by cannot see whether it has an offset."""
    bypassed = phase.ends[0].squared < phase.largest * BYPASSED_SHARE**2
    with If((phase.external_samples != 0) & bypassed & armed):
        phase.secure_samples = SECURE_SAMPLES


def adapt_restraint(phase: Phase, pickup: Expr) -> None:
    with If(phase.infeed_saturated):
        phase.restraint = _eased_restraint(phase, pickup)
    with Else():
        with If((phase.secure_samples != 0) & (phase.largest < MAX_LOAD_PU**2)):
            cut_off = phase.distorted & (phase.external_samples != 0) & ~phase.is_fed
            phase.restraint += where(cut_off, SECURE_PU**2, minimum(phase.restraint, SECURE_PU**2))
        with If(phase.distorted & (phase.internal_samples == 0) & ~phase.is_fed):
            phase.restraint = maximum(phase.restraint, phase.recent_largest * SUBSIDENCE_SHARE)


def saturation_explains(phase: Phase, ends: Sequence[End], far_apart: Condition) -> Condition:
    """Whether some end's CT may have lost the current that is missing from the sum."""
    explained = let(0)
    for end in ends:
        with If(is_distorted(end.packed) & (end.infeed <= phase.least_infeed)):
            others = (phase.differential - end.current).kept()
            through = let(others.squared())
            along, ahead = let(end.current.dot(others)), let(end.current.cross(others))
            feeds_in = (along > through * INFEED_SHARE) | (
                (along + ahead * 0.7 > through * LEADING_SHARE) & (along > -ahead / 2)
            )
            feeds_in &= ~far_apart | (along * SKEWED_LAG + ahead > 0)
            with If((end.squared < through * SATURATED_SHARE) & ~feeds_in):
                explained.set(1)
    return (explained != 0) & (phase.internal_samples == 0) & ~phase.infeed_saturated


def note_saturation(phase: Phase) -> None:
    """Once it has explained a differential for longer than a step could, the fault is external."""
    with If(phase.distorted_samples >= LASTING_SAMPLES):
        phase.external_samples = VERDICT_SAMPLES


def _passes_through(phase: Phase, ratio: float) -> Condition:
    return (phase.change > 2 * THROUGH_PU**2) & (phase.differential_change < phase.change * ratio)


def _eased_restraint(phase: Phase, pickup: Expr) -> Expr:
    return maximum(phase.restraint * LITTLE_SHARE, pickup)
