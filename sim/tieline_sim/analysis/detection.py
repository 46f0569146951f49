"""When there was a fault. Load, charging, swings and open poles are none."""

from typing import NamedTuple

import numpy as np

from ..recordings.cycles import Phasors
from ..recordings.recording import Floats, runs
from .event import Event
from .phasors import CYCLE, Mask, change, later, sequences

#: The least fault that is seen: in the differential, and in the unbalance of one end's currents.
_DIFFERENTIAL_PU, _UNBALANCE_PU = 0.07, 0.1
#: What the CTs, and a line that is not transposed, add to those for each pu that passes.
_DIFFERENTIAL_SLOPE, _UNBALANCE_SLOPE = 0.06, 0.15
#: No line draws more charging current, and none carries more load.
_MOST_SHUNT_PU, _MOST_LOAD_PU = 1.0, 2.2
_SAGGING_PU = 0.8
#: The voltage's changes count as much as this many times the current's.
_VOLTS_WEIGHT = 3.0
#: Noise keeps a change from one cycle to the next below this.
_QUIET_PU = 0.005


class Spell(NamedTuple):
    """The first window that holds a fault, and the first that no longer does."""

    first: int
    stop: int


def find_spells(event: Event, is_open: Mask) -> list[Spell]:
    """A balanced change unbalances the windows that straddle it, but for less than a cycle."""
    sizes = np.abs(event.currents)
    unbalanced = _unbalanced(event.currents, event.rotation)
    load = _load_pu(sizes, unbalanced)[:, None]
    any_open = is_open.reshape(-1, event.count).max(axis=0)
    switching = any_open | later(any_open, CYCLE)

    # A pole that is open at an end with no record unbalances the load too, but barely raises it.
    # A fault may lower the load as well, where that leaves the line, but seldom starves a phase.
    starved = switching | (sizes.min(axis=1) < 0.4 * np.median(sizes, axis=1))
    least = 1.1 * load[:, 0] * np.logical_or.accumulate(any_open)
    least = np.where(starved, 1.4 * load[:, 0] + _UNBALANCE_PU, least)
    faulted = np.any(unbalanced & (sizes.max(axis=1) > least), axis=0)
    for end in range(len(sizes)):
        faulted |= _three_phase(sizes[end].min(axis=0), np.abs(event.voltages[end]).max(axis=0))
    if len(sizes) > 1:
        differential = event.currents.sum(axis=0)
        passing = sizes.max(axis=0)
        zero, _, negative = np.abs(sequences(differential, event.rotation))
        least = _DIFFERENTIAL_PU + _DIFFERENTIAL_SLOPE * passing.max(axis=0)
        faulted |= ~switching & (1.5 * (zero + negative) > least)
        beyond = np.abs(differential) > least_differential_pu(event, passing)
        faulted |= np.any(
            beyond & np.any(sizes > 1.1 * load + _DIFFERENTIAL_PU / 2, axis=0), axis=0
        )

    spells: list[Spell] = []
    for first, stop in runs(faulted):
        if spells and first - spells[-1].stop < CYCLE // 2:
            spells[-1] = Spell(spells[-1].first, stop)
        elif stop - first > 1.1 * CYCLE:
            spells.append(Spell(first, stop))
    return spells


def least_differential_pu(event: Event, passing_pu: Floats) -> Floats:
    """Less than this may be the CTs' errors, or what the healthy line draws."""
    drawn = np.abs(event.currents.sum(axis=0)).min(axis=0)
    known = np.isfinite(drawn)
    flowing = np.abs(event.currents).max(axis=0).min(axis=0) > _DIFFERENTIAL_PU / 2
    live = known & (flowing | np.any(np.abs(event.voltages).min(axis=1) > _SAGGING_PU, axis=0))
    shunt_pu = 0.0
    if live.any():
        # A line that is energised during the record may first carry a fault, or a transient.
        shunt_pu = drawn[live][0] if live[known.argmax()] else np.median(drawn[live])
    return _DIFFERENTIAL_PU + _DIFFERENTIAL_SLOPE * passing_pu + 1.5 * min(shunt_pu, _MOST_SHUNT_PU)


def is_abnormal(amps: Phasors, volts: Phasors, rotation: str) -> bool:
    """Whether phasors that are clear of any offset, by end and phase, cannot be a load's."""
    overloaded = np.abs(amps).max() > _MOST_LOAD_PU or np.any(np.abs(volts) < _SAGGING_PU)
    return bool(overloaded or _unbalanced(amps, rotation).any())


def _unbalanced(amps: Phasors, rotation: str) -> Mask:
    zero, positive, negative = np.abs(sequences(amps, rotation, axis=1))
    return zero + negative > _UNBALANCE_PU + _UNBALANCE_SLOPE * positive


def _load_pu(sizes: Floats, unbalanced: Mask) -> Floats:
    """By end and sample, the highest steady and balanced load up to two cycles before."""
    loads = []
    for level, upset in zip(np.median(sizes, axis=1), unbalanced, strict=True):
        opening = level[np.isfinite(level).argmax()]
        healthy = ~upset & (level < max(_MOST_LOAD_PU, 1.5 * opening))
        steady = healthy & (np.abs(level - later(level, -CYCLE)) < 0.1 * level + _QUIET_PU)
        loads.append(later(np.maximum.accumulate(np.where(steady, level, opening)), 2 * CYCLE))
    return np.array(loads)


def _three_phase(amps: Floats, volts: Floats) -> Mask:
    """From a sudden rise to more than any load, or with a sag, for as long as that lasts."""
    earlier = later(amps, CYCLE)
    abnormal = (amps > _MOST_LOAD_PU) | (volts < _SAGGING_PU)
    mask = np.zeros(len(amps), bool)
    for first, _ in runs(abnormal & (amps > 1.3 * earlier + 2 * _UNBALANCE_PU)):
        lasts = abnormal[first:] & (amps[first:] > 1.2 * earlier[first] + _UNBALANCE_PU)
        mask[first : first + int(np.argmin(np.append(lasts, False)))] = True
    return mask


def changes_pu(currents_pu: Floats, voltages_pu: Floats) -> Floats:
    """At each sample, the largest change from the cycle before in any channel."""
    amps, volts = (
        change(x).reshape(-1, x.shape[-1]).max(axis=0) for x in (currents_pu, voltages_pu)
    )
    return np.maximum(amps, _VOLTS_WEIGHT * volts)


def inception(event: Event, first: int) -> int | None:
    """The sample at which a fault began that shows in this window. None if it grew gradually."""
    start = max(first - 2 * CYCLE, 0)
    part = np.s_[..., start : first + 9 * CYCLE // 4]
    currents_pu, voltages_pu = event.currents_pu[part], event.voltages_pu[part]
    differential_pu = currents_pu.sum(axis=0)
    # The differential is quieter while a load settles.
    for changes in changes_pu(currents_pu, voltages_pu), change(differential_pu).max(axis=0):
        earliest = max(first - start - CYCLE // 4, CYCLE + CYCLE // 4)
        if not (rising := changes[earliest:]).size:
            return None
        clear = earliest + int(np.argmax(rising > 0.2 * rising.max()))
        noise = changes[max(0, clear - CYCLE) : clear - CYCLE // 4].max() + _QUIET_PU
        if changes[clear : clear + CYCLE // 2].max() > 3 * noise:
            quiet = changes[:clear] < max(1.2 * noise, 0.01 * rising.max())
            return start + int(np.flatnonzero(quiet)[-1])
    return None


def extinction(samples_pu: Floats, stop: int) -> int | None:
    """The sample at which these channels settled, near the end of a spell. None if unrecorded."""
    start = max(0, stop - CYCLE)
    ahead = samples_pu[:, start : stop + 2 * CYCLE + CYCLE // 4]
    step = np.abs(ahead[:, CYCLE:] - ahead[:, :-CYCLE]).max(axis=0)
    step = step[: int(np.argmin(np.append(np.isfinite(step), False)))]
    if len(step) <= CYCLE + CYCLE // 8:
        return None
    loud = np.flatnonzero(step > 0.15 * step.max())
    return start + int(loud[-1]) + 1 if loud.size else stop
