"""What 1 pu is in a file's own amperes and volts, and in primary ones."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..recordings.channels import ct_ratio, is_nominal, rated_amps
from ..recordings.ends import End
from ..recordings.recording import Channel
from ..recordings.traces import Trace
from .line import Line

#: No CT's secondary is rated higher, or carries a higher peak. No line's voltage is lower.
_MOST_SECONDARY_AMPS, _MOST_SECONDARY_PEAK_AMPS, _LEAST_PRIMARY_VOLTS = 10.0, 200.0, 2000.0
#: With no rating at all, a record's highest peak is taken to be this many pu.
_USUAL_PEAK_PU = 15.0
#: A line's voltage is within this of its nominal, as a standard deviation.
_NOMINAL_DOUBT = 0.03


class Scale(NamedTuple):
    own: float
    primary: float | None
    doubt: float = 0.0


def amps_scale(end: End, amps: Sequence[Trace], given: float | None, line: Line | None) -> Scale:
    """Secondary amperes with no ratio are rated as the line's `base_amps` are."""
    channel = end.channels[0]
    peak = max(float(np.abs(trace.pu).max()) for trace in amps)
    ratio = ct_ratio(channel) or 1.0
    if given is None and not rated_amps(channel):
        if peak < _MOST_SECONDARY_PEAK_AMPS:
            return Scale(max(1.0, peak / _USUAL_PEAK_PU), None)
        base = line.data.base_amps if line else max(100.0, peak / _USUAL_PEAK_PU)
        return Scale(base, base)
    own = end.base_amps(given)
    if own > _MOST_SECONDARY_AMPS or (channel.is_secondary and not is_nominal(channel)):
        return Scale(own, own * ratio)
    return Scale(own, line.data.base_amps * ratio if line else None)


def volts_scale(channel: Channel, usual: float, given: float | None, line: Line | None) -> Scale:
    """1 pu is the usual voltage. Without the VT's ratio, that is found from the line's `kv`."""
    if channel.is_secondary and 0 < channel.secondary < channel.primary:
        return Scale(usual, usual * channel.primary / channel.secondary)
    if usual > _LEAST_PRIMARY_VOLTS or not line:
        return Scale(usual, usual if usual > _LEAST_PRIMARY_VOLTS else None)
    nominal = line.data.base_volts
    if given:
        return Scale(usual, usual * nominal / given)
    # The file's own rating, kilovolts with no unit, or per unit.
    for rating in channel.secondary, nominal / 1e3, 1.0:
        if math.isclose(usual, rating, rel_tol=0.15):
            return Scale(usual, usual * nominal / rating)
    return Scale(usual, nominal, _NOMINAL_DOUBT)
