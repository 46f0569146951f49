"""Security against CT saturation.

A saturating CT makes an external fault look internal. Two things give it away. A CT takes a few
milliseconds to saturate, so through-current rises before any differential does. And the current
that it leaves is distorted, smaller than the true one, and never clearly flows into the line.
"""

from collections.abc import Sequence

from ...datapath import REAL, Condition, Elif, Else, Expr, If, let, maximum, minimum
from ...formats import SAMPLES_PER_CYCLE
from ..state.clock import SAMPLES_PER_BEAT
from ..state.phasor_word import is_distorted
from .phase import End, Phase

#: A phasor that moves by this much in a beat, and by this share, has begun to change. A beat moves
#: it by an eleventh of the change in the instantaneous current.
ONSET_PU = 0.01
ONSET_SHARE = 0.01
#: The through-current that marks an external fault moves it by this much: more than load can.
THROUGH_PU = 0.14
#: |ΔΣI|² over Σ|ΔI|² is 2 for a fault fed from both ends, 1 from one, and 0 beyond the line.
INTERNAL_RATIO = 0.45
EXTERNAL_RATIO = 0.1
#: An internal verdict gives way to through-current when operate is under this share of restraint.
OVERRULING_SHARE = 0.125
#: How long a verdict stands. An external one is renewed while the current stays above HEAVY_PU,
#: for as long as a DC offset can last.
VERDICT_SAMPLES = 3 * SAMPLES_PER_CYCLE
HEAVY_PU = 1.5
OFFSET_SAMPLES = 60 * SAMPLES_PER_CYCLE

#: An end clearly feeds in when it has this share of the others' current, in phase with it.
INFEED_SHARE = 0.15
#: Saturation only ever advances a current. So a far smaller share will do where it is up to 115°
#: ahead of the others': outfeed would have had to fall behind to get there.
LEADING_SHARE = 0.015
#: A saturated CT's |I|² is at most this share of the true one.
SATURATED_SHARE = 1.2
#: After the fault is cleared it gives back its flux, as a current with up to this share of |I|².
SUBSIDENCE_SHARE = 0.1
SUBSIDENCE_SAMPLES = 2 * SAMPLES_PER_CYCLE
#: Once |I|² has fallen to this share, the fault may be clearing.
CLEARING_SHARE = 0.7


def classify(phase: Phase, elapsed: Expr) -> None:
    """Judge from its first two beats whether a disturbance is on the line or beyond it."""
    phase.internal_samples = maximum(phase.internal_samples - elapsed, 0)
    phase.external_samples = maximum(phase.external_samples - elapsed, 0)
    phase.offset_samples = maximum(phase.offset_samples - elapsed, 0)
    faded = phase.recent_largest * (1 - (elapsed / SUBSIDENCE_SAMPLES).converted(REAL))
    phase.recent_largest = maximum(faded, phase.largest)

    is_external = phase.external_samples != 0
    changing = phase.change > phase.largest * ONSET_SHARE**2 + ONSET_PU**2
    looks_internal = (elapsed == SAMPLES_PER_BEAT) & (
        phase.differential_change > phase.change * INTERNAL_RATIO
    )
    looks_external = (phase.change > 2 * THROUGH_PU**2) & (
        phase.differential_change < phase.change * EXTERNAL_RATIO
    )

    overruled = (phase.internal_samples == 0) | (phase.operate < phase.restraint * OVERRULING_SHARE)
    with If(looks_external & overruled):
        phase.internal_samples = 0
        phase.external_samples = VERDICT_SAMPLES
        phase.offset_samples = OFFSET_SAMPLES
    with Elif((phase.offset_samples != 0) & (phase.largest > HEAVY_PU**2) & is_external):
        phase.external_samples = VERDICT_SAMPLES
    with Elif(looks_internal & phase.onset & ~is_external):
        phase.internal_samples = VERDICT_SAMPLES

    with If(changing):
        phase.onset = looks_internal & (phase.quiet_samples == SAMPLES_PER_CYCLE)
        phase.quiet_samples = 0
    with Else():
        phase.onset = False
        phase.quiet_samples = minimum(phase.quiet_samples + elapsed, SAMPLES_PER_CYCLE)


def saturation_explains(phase: Phase, ends: Sequence[End]) -> Condition:
    """Whether some end's CT may have lost the current that is missing from the sum."""
    explained = let(0)
    for end in ends:
        with If(is_distorted(end.packed)):
            others = (phase.differential - end.current).kept()
            through = let(others.squared())
            smaller = end.squared < through * SATURATED_SHARE
            along, ahead = let(end.current.dot(others)), let(end.current.cross(others))
            feeds_in = (along > through * INFEED_SHARE) | (
                (ahead > through * LEADING_SHARE) & (along > -ahead / 2)
            )
            subsiding = phase.operate < phase.recent_largest * SUBSIDENCE_SHARE
            with If((smaller & ~feeds_in) | subsiding):
                explained.set(1)
    return (explained != 0) & (phase.internal_samples == 0) & ~phase.infeed_saturated


def may_be_clearing(phase: Phase) -> Condition:
    """In a window that holds a clearance, a saturated CT's phasor can point anywhere."""
    return phase.largest < phase.recent_largest * CLEARING_SHARE
