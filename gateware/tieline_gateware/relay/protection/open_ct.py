"""Open-CT detection."""

from ...datapath import REAL, Condition, Elif, Else, Expr, If
from ...formats import SAMPLES_PER_CYCLE
from .phase import Phase

#: |ΣI|² over the largest |I|² at which current is missing, well before the element picks up.
MISSING_SHARE = 0.1
MIN_LOAD_PU = 0.1
MAX_LOAD_PU = 2.5
#: A fault would have raised some end's |I|² by more than this, over its recent mean.
RISE = 1.3
USUAL_SAMPLES = 2 * SAMPLES_PER_CYCLE
CONFIRM_SAMPLES = 3 * SAMPLES_PER_CYCLE // 2


def watch_for_open_ct(phase: Phase, collapsed: Condition, elapsed: Expr) -> None:
    """An open CT takes one end's current away, and adds none at any other end.

    `open_samples` runs while that is how things look. If it lasts, `ct_open` stands until load
    passes through the phase again.
    """
    missing = phase.operate > phase.largest * MISSING_SHARE
    loaded = phase.largest > MIN_LOAD_PU**2
    only_load = (phase.largest < phase.usual_largest * RISE) & (phase.largest < MAX_LOAD_PU**2)
    with If(phase.ct_open):
        with If(loaded & ~missing):
            phase.ct_open = False
    with Elif(collapsed & missing & loaded & only_load):
        phase.open_samples += elapsed
        phase.ct_open = phase.open_samples > CONFIRM_SAMPLES
    with Else():
        phase.open_samples = 0
        share = (elapsed / USUAL_SAMPLES).converted(REAL)
        phase.usual_largest += (phase.largest - phase.usual_largest) * share
