"""A fault from its inception to its end: its stages, and the phasors that locate it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..recordings.recording import runs
from .detection import Spell, extinction, inception, is_abnormal, least_differential_pu
from .event import Event
from .location import Evidence, Window
from .phasors import CYCLE, Mask, fit, later
from .poles import Opening
from .stage import Onset, Stage, measure_stage

#: A fault that is noticed as it grows may have been there for so long.
_GROWING = 10 * CYCLE
#: An end that feeds less than this share has no say in when the fault was cleared.
_FEEDING_SHARE = 0.03


def find_stages(event: Event, spell: Spell, openings: Sequence[Opening]) -> Iterator[Stage]:
    begins, onset, before = _beginning(event, spell)
    # A record that opens late is waited for, unless the fault is over by then.
    opens = np.isfinite(event.currents[:, 0]).argmax(axis=1)
    all_open = int(opens[opens < spell.stop - CYCLE].max(initial=0))
    while True:
        first = max(begins, all_open)
        stop = min(_steady_until(event, first, spell.stop, openings), first + 2 * CYCLE)
        young = measure_stage(event, begins, range(first, stop), spell.stop, onset, before)
        if not young or not _is_fault(event, young):
            return
        spreads = _spreads_at(event, young)
        sharp = spreads and inception(event, spreads)
        following = spreads and max(sharp or spreads + CYCLE // 2, first + CYCLE)
        until = _passes_until(event, young)
        stop = min(_steady_until(event, first, until, openings), following or event.count)
        stage = measure_stage(event, begins, range(first, stop), until, onset, before) or young
        if onset == "sharp":
            # The first cycles say what a sudden fault was. Those that follow may say better where.
            stage = replace(stage, phases=young.phases, ground=young.ground, zone=young.zone)
        yield stage
        if not following:
            return
        begins, onset = following, "sharp" if sharp else "gradual"
        if begins > until + 2 * CYCLE:
            before = _before(event, begins, begins)


def _beginning(event: Event, spell: Spell) -> tuple[int, Onset, Window | None]:
    """When and how a fault began, and the phasors before it."""
    known, earlier = np.isfinite(event.currents[:, 0]), spell.first - CYCLE // 8
    if earlier < 0 or not np.any(known[:, spell.first] & known[:, earlier]):
        return spell.first, "unseen", None
    if begins := inception(event, spell.first):
        return begins, "sharp", _before(event, min(begins, spell.first + CYCLE), begins)
    begins = spell.first + CYCLE // 2
    return begins, "gradual", _before(event, begins - _GROWING, begins)


def _is_fault(event: Event, stage: Stage) -> bool:
    """A swing is balanced and gradual. A load that is switched on is unbalanced by its offset."""
    volts, amps = (part.phasors[list(stage.ends)] for part in stage.main)
    swinging = len(stage.phases) == 3 and stage.onset == "gradual"
    return stage.zone == "internal" or (is_abnormal(amps, volts, event.rotation) and not swinging)


def _before(event: Event, stop: int, begins: int) -> Window | None:
    """Up to two cycles before `stop`, or else the first recorded, if that precedes the fault."""
    samples = np.concatenate([event.currents_pu, event.voltages_pu])[:, 0, : begins + 1]
    known = np.isfinite(samples[np.isfinite(samples[:, -1])]).all(axis=0)
    recorded = len(known) - int(np.argmin(np.append(known[::-1], False)))
    first = max(stop - 2 * CYCLE - CYCLE // 16, recorded)
    window = range(first, max(stop - CYCLE // 16, first + CYCLE))
    if window.stop > min(begins + CYCLE // 2, event.count):
        return None
    return Window(fit(event.voltages_pu, window), fit(event.currents_pu, window))


def _passes_until(event: Event, stage: Stage) -> int:
    """The first window without a through fault's current. A CT may go on subsiding for longer."""
    if stage.zone != "external":
        return stage.until
    sizes = np.abs(event.currents[np.ix_(stage.ends, stage.phases)]).max(axis=(0, 1))
    usual = np.abs(stage.before.amps.phasors[list(stage.ends)]).max() if stage.before else 0
    sizes = sizes[stage.begins : stage.until]
    over = np.append(sizes > usual + 0.15 * (np.nanmax(sizes, initial=0) - usual), False)
    return stage.begins + int(np.flatnonzero(over)[-1]) + 1 if over.any() else stage.until


def _steady_until(event: Event, begins: int, until: int, openings: Sequence[Opening]) -> int:
    """When a pole first opens, the fault goes out, or a record that holds it ends."""
    known = np.isfinite(event.currents_pu[:, 0, begins:])
    known = known[known[:, : CYCLE + CYCLE // 4].all(axis=1)]
    recorded = begins + int(np.argmin(np.append(known.all(axis=0), False)))
    out = extinction(np.nan_to_num(event.currents_pu[..., :recorded]).reshape(-1, recorded), until)
    opened = [one.opened for one in openings if one.opened and one.opened > begins + CYCLE]
    return min(recorded, min([out or recorded, *opened]) - CYCLE // 16)


def _spreads_at(event: Event, stage: Stage) -> int | None:
    """The first window in which the fault has taken another phase, or has come into the zone."""
    first = stage.begins + CYCLE // 2
    currents = event.currents[list(stage.ends), :, first : stage.until]
    # A decaying offset leaks into windows half a cycle apart with opposite signs.
    steady = sum(later(currents.sum(axis=0), shift) for shift in (-CYCLE // 4, CYCLE // 4)) / 2
    sizes, differential = np.abs(currents), np.abs(steady)
    healthy = ~np.isin(range(3), stage.phases)[:, None]
    if stage.zone == "external":
        passing = sizes.max(axis=0)
        # A saturated CT leaves most of its own phase's current, and some in its neighbours.
        left = np.where(healthy, 0.2 * np.ptp(passing, axis=0), 0.9 * sizes.sum(axis=0))
        spread = differential > least_differential_pu(event, passing) + left
    else:
        watched = differential if stage.zone else sizes[0]
        usual = np.abs(stage.main.amps.phasors[list(stage.ends)].sum(axis=0))[:, None]
        faulted = np.fmax.accumulate(np.fmax(watched[list(stage.phases)].max(axis=0), usual.max()))
        spread = healthy & (watched > 1.5 * usual + 0.3 * faulted)
    lasting = [start for start, stop in runs(spread.any(axis=0)) if stop - start > 1.25 * CYCLE]
    return first + lasting[0] if lasting else None


def cleared_at(event: Event, stage: Stage, openings: Sequence[Opening]) -> int | None:
    """When the last end stopped feeding the fault. None if a record ends before that."""
    fed = np.abs(stage.changes)
    times = []
    for end in stage.ends:
        for phase in stage.phases:
            if fed[end, phase] < _FEEDING_SHARE * np.nanmax(fed):
                continue
            opened = [
                one.opened
                for one in openings
                if one[:2] == (end, phase)
                and stage.begins < (one.opened or 0) < stage.until + CYCLE
            ]
            times.append(
                opened[0] if opened else extinction(event.currents_pu[end, [phase]], stage.until)
            )
    return None if None in times else max(filter(None, times), default=None)


def evidence_of(stage: Stage, ends: int, is_open: Mask) -> Evidence | None:
    """What locates a fault on a line of so many ends. None if no end that feeds it has voltages."""
    volts, amps = (part.phasors for part in stage.main)
    phases = list(stage.phases)
    fed = np.abs(amps[:, phases]).max(axis=1)
    idle = fed < _FEEDING_SHARE * np.nanmax(fed)
    # Behind an open breaker, a VT may be the bus's. Such a one does not see the fault.
    steps = np.abs(volts - (stage.before.volts.phasors if stage.before else np.nan)).max(axis=1)
    cut_off = idle & (is_open[:, phases, stage.begins + CYCLE // 2].any(axis=1) | (steps < 0.005))
    usable = [end for end in stage.ends if np.isfinite(volts[end]).all() and not cut_off[end]]
    if len(usable) < ends:
        usable = [end for end in usable if not idle[end]][:1]
    if not usable:
        return None
    alone = len(stage.ends) == ends and np.count_nonzero(~idle) == 1
    healthy_before = bool(
        stage.before
        and stage.onset != "unseen"
        and np.abs(stage.before.volts.phasors[usable]).min() > 0.7
        and not is_open[..., max(0, stage.begins - CYCLE)].any()
    )
    return Evidence(stage.phases, tuple(usable), stage.before, stage.windows, healthy_before, alone)
