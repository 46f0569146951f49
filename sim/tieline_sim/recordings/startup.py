"""Records that start from rest, as a solver's do. Their opening cycle cannot be the lead-in."""

import numpy as np

from .coverage import SHORTEST_SPAN_S
from .cycles import LIVE_PU
from .traces import Stretch

_POINTS_PER_CYCLE = 32
LONGEST_S = 3.0
#: A start-up is over when the rms holds this closely for three cycles.
_SETTLED_SHARE = 0.005
#: A fully offset start peaks at twice its steady peak. More than this is a fault.
_MOST_OVERSHOOT = 2.5
#: A line that settles with more than these is faulted, and not merely loaded.
_MOST_LOAD_PU, _MOST_DIFFERENTIAL_PU = 3.0, 0.5


def starts_from_rest(currents: Stretch) -> bool:
    """Three phases of a steady wave are never near zero together."""
    t_s = currents.span.from_s + np.linspace(0, SHORTEST_SPAN_S, _POINTS_PER_CYCLE)
    size_pu = np.abs(currents(t_s)).max(axis=0)
    growing = size_pu[-_POINTS_PER_CYCLE // 2 :].min() > 4 * size_pu[0]
    return bool(growing and size_pu.max() > LIVE_PU / 10)


def settled_s(currents: Stretch, hz: float) -> float | None:
    """When the start has become a healthy line's steady load. None if a fault comes first."""
    cycles = int(currents.span.length_s * hz)
    t_s = currents.span.from_s + np.arange(cycles * _POINTS_PER_CYCLE) / (_POINTS_PER_CYCLE * hz)
    pu = currents(t_s).reshape(-1, cycles, _POINTS_PER_CYCLE)
    rms_pu = np.sqrt(np.mean(pu**2, axis=(0, 2)))
    for cycle in range(1, cycles - 2):
        level_pu = rms_pu[cycle]
        if level_pu > LIVE_PU and np.ptp(rms_pu[cycle : cycle + 3]) < _SETTLED_SHARE * level_pu:
            steady = pu[:, cycle]
            differential_pu = np.std(steady[:3] + steady[3:], axis=1).max() if len(pu) > 3 else 0
            healthy = (
                level_pu < _MOST_LOAD_PU
                and differential_pu < _MOST_DIFFERENTIAL_PU
                and np.abs(pu[:, :cycle]).max() < _MOST_OVERSHOOT * np.abs(steady).max()
            )
            return float(t_s[cycle * _POINTS_PER_CYCLE]) if healthy else None
    return None
