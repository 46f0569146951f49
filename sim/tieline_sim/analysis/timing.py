"""Puts an end on the first end's axis of time, whatever its clock says."""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import correlate

from ..recordings.cycles import Phasors
from ..recordings.recording import Floats
from .detection import changes_pu
from .event import Event
from .line import Flow, Line, Model
from .phasors import CYCLE, later, sliding

#: Changes below this are noise.
_QUIET_PU = 0.02
#: A stated time stands if the disturbances match this nearly as well as at the best.
_NEARLY = 0.7
#: Onsets differ by this much through travel, sampling and filters.
_ONSET_DOUBT = CYCLE // 8
_LIVE_PU, _TELLING_LOAD_PU = 0.5, 0.15


class Samples(NamedTuple):
    """One end's, by phase and sample."""

    currents_pu: Floats
    voltages_pu: Floats


def match_onsets(
    near: Samples, far: Samples, stated: Sequence[float | None]
) -> tuple[float, int | None]:
    """How many samples to add to the far end's, and which of the stated numbers that is, if any.

    Every disturbance counts: the inception, each breaker's opening, and a reclose.
    """
    edges = [_edges(end) for end in (near, far)]
    scores = correlate(*edges)
    lags = np.arange(len(scores)) - (len(edges[1]) - 1)
    telling = scores.max() > CYCLE / 8
    for which, lag in enumerate(stated):
        if lag is not None and (close := np.abs(lags - lag) <= _ONSET_DOUBT).any():
            # Triggers are never exact, so they only choose among the matches.
            if not telling or (which == 0 and scores[close].max() > _NEARLY * scores.max()):
                return lag, which
            close = np.abs(lags - lag) <= 2 * CYCLE
            if which and scores[close].max() > _NEARLY * scores.max():
                return float(lags[close][scores[close].argmax()]), None
    return (float(lags[scores.argmax()]), None) if telling else (0.0, len(stated))


def _edges(end: Samples) -> Floats:
    """Pulses where the change from one cycle to the next leaps, as high as its logarithm does."""
    changes = changes_pu(*end) + _QUIET_PU
    now, recent = (
        later(maximum_filter1d(changes, width), width // 2) for width in (CYCLE // 8, CYCLE)
    )
    leaps = np.log(now / later(recent, CYCLE // 4))
    known = np.isfinite(end.currents_pu[0])
    leaps[: int(np.argmax(known)) + CYCLE + CYCLE // 2] = 0
    return np.maximum(leaps - 0.3, 0)


def first_cycle(event: Event) -> tuple[Phasors, Phasors] | None:
    """The voltages and currents of the first cycle that every end recorded."""
    known = np.isfinite(event.currents_pu[:, 0].sum(axis=0))
    first = int(np.argmax(known))
    volts, amps = (
        sliding(x[..., first : first + CYCLE])[..., 0]
        for x in (event.voltages_pu, event.currents_pu)
    )
    return (volts, amps) if known[first : first + CYCLE].sum() == CYCLE else None


def leads(event: Event, line: Line | None, by_load: bool) -> list[float]:
    """For each further end, the samples by which it leads as the record opens, if that shows.

    With the line and its voltages that is exact. Otherwise it is the load's angle, in which
    charging current and a reversed CT have a part, so it only counts within the onsets' doubt.
    """
    count = len(event.names)
    if not (opening := first_cycle(event)):
        return [0.0] * (count - 1)
    volts, amps = opening
    if np.all(np.abs(volts) > _LIVE_PU):
        flows = [Flow(v[None], i[None]) for v, i in zip(volts, amps, strict=True)]
        if line and line.ends == count and event.base_amps and event.base_volts:
            model = Model(line, event.base_amps, event.base_volts, event.hz, lambda _: np.zeros(1))
            volts = np.array(_at_one_place(model, line, flows))
            return [cmath.phase(np.vdot(volts[0], v)) / math.tau * CYCLE for v in volts[1:]]
    if by_load and count == 2 and np.abs(amps).min() > _TELLING_LOAD_PU:
        lead = math.remainder(cmath.phase(np.vdot(*amps)) / math.tau, 0.5) * CYCLE
        return [lead if abs(lead) < _ONSET_DOUBT else 0.0]
    return [0.0] * (count - 1)


def _at_one_place(model: Model, line: Line, flows: Sequence[Flow]) -> list[Phasors]:
    """Each end's idea of the voltage at the tee, or else at the first end."""
    section = max(line.sections(), key=lambda section: section.branch == 3)
    near, far = section.near, section.far._replace(steps=(*section.far.steps, section.length_km))
    paths = [near._replace(steps=near.steps[:-1]), near.steps[-1], far] if line.tee else [near, far]
    return [model.follow(path, flows, False, []).volts[0] for path in paths]  # type: ignore[arg-type]
