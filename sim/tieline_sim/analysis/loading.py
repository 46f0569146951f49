"""From a user's files and options to an `Event`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tieline_gateware.errors import BadInput

from ..recordings import advice, alignment, diagnosis
from ..recordings.channels import CURRENT, named_like, phase_sets, volts_per_unit, vt_match
from ..recordings.coverage import SHORTEST_SPAN_S
from ..recordings.ends import End, choose_end, read_currents
from ..recordings.recording import MAX_REPLAY_S, Floats
from ..recordings.traces import Span, Stretch, Trace, overlaps, shared_spans, summed
from ..recordings.voltages import ROLES, choose_voltages, usual_rms
from .event import Event
from .line import Line
from .phasors import CYCLE, sequences
from .scales import Scale, amps_scale, volts_scale
from .timing import Samples, first_cycle, leads, match_onsets

#: Faster records are averaged over each sample of the analysis, by at most so many points.
_MOST_AVERAGED = 16
_CLOCKS = ("its start time", "its trigger", "its first sample, for want of anything better")


class EndChoice(NamedTuple):
    """An end as the options give it. With no `file`, it is in the first end's."""

    file: Path | None = None
    currents: Sequence[str] | None = None
    voltages: Sequence[str] | None = None
    inverted: bool = False
    shift_ms: float | None = None


@dataclass
class _Traces:
    """One end's, in pu, on its own clock."""

    currents: list[Trace]
    voltages: list[Trace]
    shift_s: float = 0.0

    def __post_init__(self) -> None:
        spans = [span for span in shared_spans(self.currents) if span.length_s >= SHORTEST_SPAN_S]
        if not spans:
            raise BadInput("the currents hold no unbroken waveform of two cycles")
        self.stretches = [Stretch(self.currents, span) for span in spans]
        spans = overlaps(spans, shared_spans(self.voltages)) if self.voltages else []
        self.voltage_stretches = [
            Stretch(self.voltages, s) for s in spans if s.length_s >= SHORTEST_SPAN_S
        ]

    @property
    def span(self) -> Span:
        first, last = self.stretches[0].span, self.stretches[-1].span
        return Span(first.from_s + self.shift_s, last.to_s + self.shift_s)

    def sampled(self, span: Span, hz: float) -> Samples:
        if span.length_s > MAX_REPLAY_S:
            raise BadInput(
                f"{span.length_s:.0f} s is over the limit of {MAX_REPLAY_S:g} s; choose a part "
                "with --window FROM,TO"
            )
        step_s = 1 / (CYCLE * hz)
        t_s = np.arange(*span, step_s) - self.shift_s
        return Samples(
            *(_sampled(one, t_s, step_s) for one in (self.stretches, self.voltage_stretches))
        )


def _sampled(stretches: Sequence[Stretch], t_s: Floats, step_s: float) -> Floats:
    """Each value is a mean under a triangle, so that a line's ringing does not alias."""
    values = np.full((3, len(t_s)), np.nan)
    for stretch in stretches:
        inside = slice(*np.searchsorted(t_s, stretch.span))
        count = min(_MOST_AVERAGED, math.ceil(step_s / stretch.step_s))
        places = np.arange(1 - count, count) / count
        weights = (1 - np.abs(places)) / count
        gain = weights @ np.cos(2 * np.pi * places / CYCLE)
        parts = (
            w * stretch(t_s[inside] + p * step_s) for p, w in zip(places, weights, strict=True)
        )
        values[:, inside] = sum(parts) / gain
    return values


def load_event(
    choices: Sequence[EndChoice],
    line: Line | None = None,
    *,
    base_amps: float | None = None,
    base_volts: float | None = None,
    window_s: tuple[float, float] | None = None,
    voltages: bool = True,
) -> Event:
    """The arguments are those of `tieline analyse`. Raises `BadInput` with the cause."""
    _check(choices, line, base_volts, window_s, voltages)
    notes: list[str] = []
    warnings: list[str] = []
    ends = _ends(choices)
    currents, amps = _currents(ends, choices, base_amps, line, notes, warnings)
    sets = choose_voltages(ends, [c.voltages for c in choices], False, notes) if voltages else {}
    asked = any(choice.voltages for choice in choices)
    volts_by_end, volts = _voltages(sets, base_volts, line, asked, notes, warnings)
    traces = [_Traces(one, volts_by_end.get(n, [])) for n, one in enumerate(currents)]

    surveys = [diagnosis.survey(end.stretches) for end in traces]
    surveys += [diagnosis.survey(end.voltage_stretches) for end in traces if end.voltages]
    # Voltages give the frequency best, and the currents' rotation is the one that matters.
    hz = next((grid.hz for grid in [*surveys[len(ends) :], *surveys] if grid.hz), None)
    if hz is None:
        warnings.append("the currents hold no steady wave from 40 to 70 Hz")
        hz = diagnosis.declared_hz(ends[0].recording)
    rotations = [grid.rotation for grid in surveys if grid.rotation]
    if len({grid.rotation for grid in surveys[: len(ends)]} - {None}) > 1:
        warnings.append("the ends have opposite phase rotations; check the order of the channels")
    for number, found in sets.items():
        if number in volts_by_end and (lag_s := _lag_s(ends[number], found, traces[number], hz)):
            delayed = [trace.later(lag_s) for trace in volts_by_end[number]]
            traces[number] = _Traces(currents[number], delayed)
            notes.append(f"{ends[number]} were recorded {1e3 * lag_s:.2f} ms after their voltages.")

    def build() -> Event:
        span = Span(min(end.span.from_s for end in traces), max(end.span.to_s for end in traces))
        if not (spans := overlaps([span], [Span(*window_s or span)])) or spans[0].length_s < 2 / hz:
            raise BadInput(
                f"--window holds under two cycles of {span.from_s:.4f} to {span.to_s:.4f} s"
            )
        currents_pu, voltages_pu = np.swapaxes([end.sampled(spans[0], hz) for end in traces], 0, 1)
        grid = spans[0].from_s, hz, next(iter(rotations), "abc")
        scales = amps.primary, volts.primary, volts.doubt
        event = Event(tuple(map(str, ends)), currents_pu, voltages_pu, *grid, *scales)
        return _with_sound_voltages(event, warnings)

    clocks = {
        number: _align(ends[0], end, traces[0], traces[number], hz)
        for number, (end, choice) in enumerate(zip(ends, choices, strict=True))
        if end.recording is not ends[0].recording and choice.shift_ms is None
    }
    for end, choice in zip(traces, choices, strict=True):
        end.shift_s += 1e-3 * (choice.shift_ms or 0)
    event = build()
    if clocks:
        trusted = clocks.get(1) == _CLOCKS[0]
        for number, lead in enumerate(leads(_mended(event, []), line, by_load=not trusted), 1):
            traces[number].shift_s += lead / (CYCLE * hz) * (number in clocks)
        event = build()
    notes += [
        f"The {ROLES[number]} end is aligned by {how}: {1e3 * traces[number].shift_s:.2f} ms is "
        "added to its times."
        for number, how in clocks.items()
    ]
    mended = _mended(event, warnings)
    if len(ends) == 2 and mended is event and (not line or line.ends == 2):
        warnings += _advice(event, traces, choices[1])
    return replace(mended, notes=tuple(notes), warnings=tuple(dict.fromkeys(warnings)))


def _check(
    choices: Sequence[EndChoice],
    line: Line | None,
    base_volts: float | None,
    window_s: tuple[float, float] | None,
    voltages: bool,
) -> None:
    if line and len(choices) > line.ends:
        raise BadInput(f"there are {len(choices)} ends, and the line has {line.ends} terminals")
    if base_volts is not None and not 0 < base_volts < math.inf:
        raise BadInput(f"--base-volts must be more than 0, not {base_volts:g}")
    if not all(math.isfinite(choice.shift_ms or 0) for choice in choices):
        raise BadInput("--shift-ms must be a number")
    if window_s and not window_s[0] < window_s[1]:
        raise BadInput(f"--window must run forward, not from {window_s[0]:g} to {window_s[1]:g} s")
    if not voltages and (base_volts or any(choice.voltages for choice in choices)):
        raise BadInput("--no-volts cannot go with an option that chooses or scales voltages")


def _ends(choices: Sequence[EndChoice]) -> list[End]:
    """Those that are named come first, so that a file's only other set is left for the rest."""
    assert choices[0].file
    first = read_currents(choices[0].file)
    ends: dict[int, End] = {}
    for number, choice in sorted(enumerate(choices), key=lambda one: one[1].currents is None):
        recording = read_currents(choice.file) if number and choice.file else first
        taken = tuple(channel for end in ends.values() for channel in end.all_channels)
        besides = taken if recording is first else ()
        ends[number] = choose_end(recording, choice.currents, f"--{ROLES[number]}", besides)
    return [ends[number] for number in sorted(ends)]


def _currents(
    ends: Sequence[End],
    choices: Sequence[EndChoice],
    base_amps: float | None,
    line: Line | None,
    notes: list[str],
    warnings: list[str],
) -> tuple[list[list[Trace]], Scale]:
    amps = []
    for role, end, choice in zip(ROLES, ends, choices, strict=False):
        warnings += [*end.recording.warnings, *end.probe_warnings()]
        amps.append(summed(end.currents(ends[0].channels[0], 1 - 2 * choice.inverted, warnings)))
        notes.append(f"{role.capitalize()} currents: {end}{', inverted' * choice.inverted}.")
    scale = amps_scale(ends[0], [trace for end in amps for trace in end], base_amps, line)
    primary = f", or {scale.primary:g} A primary" if scale.primary else ", on an unknown ratio"
    notes.append(f"1 pu is {scale.own:g} A{primary * (scale.primary != scale.own)}.")
    return [[Trace(t.t_s, t.pu / scale.own) for t in end] for end in amps], scale


def _voltages(
    sets: dict[int, End],
    base_volts: float | None,
    line: Line | None,
    asked: bool,
    notes: list[str],
    warnings: list[str],
) -> tuple[dict[int, list[Trace]], Scale]:
    volts: dict[int, list[Trace]] = {}
    scale = Scale(1.0, None)
    for number, found in sets.items():
        first = sets[next(iter(volts), number)].channels[0]
        try:
            traces = found.traces(
                [volts_per_unit(channel) * vt_match(first, channel) for channel in found.channels],
                warnings,
            )
            if not (usual := usual_rms(traces, shared_spans(traces))):
                raise BadInput(f"{found} are dead")
        except BadInput as error:
            if asked:
                raise
            warnings.append(f"voltages are left out: {error}")
            continue
        if not volts:
            scale = volts_scale(first, usual, base_volts, line)
        volts[number] = [Trace(trace.t_s, trace.pu / scale.own) for trace in traces]
        notes.append(f"{ROLES[number].capitalize()} voltages: {found}.")
    if scale.doubt:
        warnings.append(
            "the file gives no VT ratio, so its usual voltage is taken to be the line's nominal; "
            "--base-volts gives the voltage that is truly nominal, and a surer place"
        )
    if line and scale.primary and not 0.8 < scale.primary / line.data.base_volts < 1.2:
        warnings.append(
            f"the record is of {math.sqrt(3) * scale.primary / 1e3:.3g} kV and the line of "
            f"{line.data.kv:g} kV; check the line, the VT ratio, and whether the values "
            "were divided by √2"
        )
    return volts, scale


def _lag_s(end: End, voltages: End, traces: _Traces, hz: float) -> float:
    """A differential relay may record its currents both with its voltages and as it sent them."""
    for found in phase_sets(end.recording, CURRENT):
        if found != end.channels and named_like(voltages.channels, found):
            try:
                twins = End(end.recording, found).currents(end.channels[0], -1, [])[0]
            except BadInput:
                continue
            ours = traces.stretches[0]
            size = max(t.peak_pu(ours.span) for t in twins) / max(
                t.peak_pu(ours.span) for t in traces.currents
            )
            theirs = Stretch([Trace(t.t_s, t.pu / (size or 1)) for t in twins], ours.span)
            lead = alignment.find_lead(ours, theirs, hz)
            if lead and lead.through_ratio and not lead.allows(0):
                return lead.s
    return 0.0


def _align(near: End, far: End, first: _Traces, other: _Traces, hz: float) -> str:
    """Sets the other end's shift, and says how it was found."""
    files, rate = (near.recording, far.recording), CYCLE * hz
    apart_s = first.span.from_s - other.span.from_s
    stated_s = alignment.stated_shift_s(*files), alignment.trigger_shift_s(*files)
    lag, which = match_onsets(
        first.sampled(first.span, hz),
        other.sampled(other.span, hz),
        [None if s is None else (s - apart_s) * rate for s in stated_s],
    )
    other.shift_s = apart_s + lag / rate
    return "the onsets of its disturbances" if which is None else _CLOCKS[which]


def _with_sound_voltages(event: Event, warnings: list[str]) -> Event:
    """Voltages that are never balanced are not to ground, or are in the wrong order."""
    zero, positive, negative = np.abs(sequences(event.voltages, event.rotation, axis=1))
    unsound = np.any(positive >= 0, axis=1) & ~np.any(zero + negative < positive / 2, axis=1)
    warnings += [
        f"the {ROLES[end]} voltages are left out: they are not three phases to ground in the "
        "currents' order"
        for end in np.flatnonzero(unsound)
    ]
    kept_pu = np.where(unsound[:, None, None], np.nan, event.voltages_pu)
    return replace(event, voltages_pu=kept_pu) if unsound.any() else event


def _mended(event: Event, warnings: list[str]) -> Event:
    """Two ends' voltages prove a reversed CT, or values that were divided by √2."""
    if len(event.names) != 2 or not (opening := first_cycle(event)):
        return event
    volts, amps = opening
    factors = np.ones((2, 2))  # voltage and current, by end
    levels = np.abs(volts).mean(axis=1)
    if levels.min() > 0.5 and math.isclose(levels.max() / levels.min(), math.sqrt(2), rel_tol=0.08):
        factors[:, levels.argmin()] = math.sqrt(2)
        warnings.append(
            f"the two ends' scales differ by 1.41, so the {ROLES[levels.argmin()]} end's values "
            "are taken to have been divided by √2"
        )
    near, far = np.sum(volts * amps.conj(), axis=1).real / 3 * factors.prod(axis=0)
    if abs(near) > 0.05 and 0.8 < far / near < 1.25:
        factors[1, 1] *= -1
        warnings.append(
            "the same power enters the line at both ends, so the remote currents are taken to be "
            "inverted"
        )
    if np.all(factors == 1):
        return event
    by_volts, by_amps = factors[..., None, None]
    # 1 pu stays the first end's usual voltage.
    return replace(
        event,
        voltages_pu=event.voltages_pu * by_volts / factors[0, 0],
        currents_pu=event.currents_pu * by_amps,
        base_volts=event.base_volts and event.base_volts * factors[0, 0],
    )


def _advice(event: Event, traces: Sequence[_Traces], far: EndChoice) -> list[str]:
    local, remote = ([trace.later(end.shift_s) for trace in end.currents] for end in traces)
    spans = [s for s in shared_spans(local + remote) if s.length_s >= SHORTEST_SPAN_S]
    if not (spans and (opening := first_cycle(event))):
        return ["the two ends do not overlap in time, so each is analysed by itself"]
    volts, amps = (phasors.ravel() for phasors in opening)
    if advice.standing_fault(amps):
        return []
    pair = advice.Pair(
        local, remote, spans[0], event.hz, event.rotation, amps, volts[np.isfinite(volts)]
    )
    return list(pair.warnings(1e3 * traces[1].shift_s, far.inverted))
