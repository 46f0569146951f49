"""From a user's files and options to the currents and voltages that the two terminals see."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tieline_gateware.errors import BadInput
from tieline_gateware.formats import CURRENT_ON_VOLTAGE_INPUT

from . import advice, alignment, diagnosis, startup
from .channels import ratio_match
from .coverage import playable_spans, require_two_cycles
from .ends import End, choose_ends
from .recording import Floats
from .traces import Span, Stretch, Trace, overlaps, shared_spans, summed
from .voltages import Voltages, load_voltages
from .waveform import Waveform

#: Less is not worth a note.
_LEAST_SHUNT_PU = 0.01


@dataclass(frozen=True)
class Playback:
    """A recording made ready to replay. Its times are the first file's, from its first sample."""

    waveform: Waveform
    span: Span  # the part that was recorded; before it comes the lead-in
    two_ended: bool  # whether the far end has currents of its own
    nominal_hz: int
    phase_rotation: str
    base_amps: float
    notes: tuple[str, ...]  # what was chosen
    warnings: tuple[str, ...]  # what the user should look into
    base_volts: float | None = None
    voltage_terminals: tuple[int, ...] = ()  # from 0; their traces follow the currents
    #: The current through the line as it opens, unless a warning already finds fault with it.
    opening: advice.Opening | None = None
    #: By terminal from 0, the last summand of currents that were given as a sum: the second
    #: breaker's three phases. They are already part of that terminal's currents.
    second_breakers: Mapping[int, Waveform] = field(default_factory=dict)
    second_ct: bool = False  # the voltage inputs are for those breakers

    def __call__(self, t_s: Floats) -> Floats:
        """Instantaneous pu by terminal, ADC input and time."""
        sets = iter(self.waveform(t_s).reshape(-1, 3, len(t_s)))
        inputs = np.zeros((2, 6, len(t_s)))
        inputs[0, :3] = next(sets)
        inputs[1, :3] = next(sets) if self.two_ended else -inputs[0, :3]
        for terminal in self.voltage_terminals:
            inputs[terminal, 3:] = next(sets)
        if not self.two_ended:
            inputs[1, 3:] = inputs[0, 3:]
        if self.second_ct:
            inputs[:, 3:] = 0
            for terminal, waveform in self.second_breakers.items():
                second = waveform(t_s)
                inputs[terminal, :3] -= second
                inputs[terminal, 3:] = second * CURRENT_ON_VOLTAGE_INPUT
        return inputs


def load_playback(
    file: Path,
    remote_file: Path | None = None,
    *,
    local: Sequence[str] | None = None,
    remote: Sequence[str] | None = None,
    invert_remote: bool = False,
    base_amps: float | None = None,
    shift_ms: float | None = None,
    window_s: tuple[float, float] | None = None,
    local_volts: Sequence[str] | None = None,
    remote_volts: Sequence[str] | None = None,
    base_volts: float | None = None,
    voltages: bool = True,
) -> Playback:
    """The arguments are those of `tieline replay`. Raises `BadInput` with the cause."""
    near, far = choose_ends(file, remote_file, local, remote)
    if not far and (invert_remote or shift_ms):
        raise BadInput("--invert-remote and --shift-ms need remote currents: FILE2 or --remote")
    if shift_ms is not None and not math.isfinite(shift_ms):
        raise BadInput(f"--shift-ms must be a number, not {shift_ms}")
    if not voltages and (local_volts or remote_volts or base_volts is not None):
        raise BadInput("--no-volts cannot go with an option that chooses or scales voltages")
    base_is_given, base_amps = base_amps is not None, near.base_amps(base_amps)
    notes: list[str] = []
    warnings: list[str] = []
    summands, shift_s = _currents(near, far, base_amps, invert_remote, shift_ms, notes, warnings)
    currents = [trace for sets in summands for trace in summed(sets)]

    spans = playable_spans(currents, window_s, near.last_s, warnings)
    from_rest = _pass_start_up(currents, spans, window_s is not None, warnings)
    volts = Voltages()
    if voltages:
        ends, wanted = [near, far] if far else [near], (local_volts, remote_volts)
        volts = load_voltages(ends, wanted, base_volts, shift_s, spans, notes, warnings)
    if volts.traces:
        spans = overlaps(spans, shared_spans(volts.traces))

    stretches = [Stretch(currents + volts.traces, span) for span in spans]
    grid = diagnosis.survey(stretches)
    nominal_hz = 50 if (grid.hz or diagnosis.declared_hz(near.recording)) < 55 else 60
    require_two_cycles(near.recording.path, sum(span.length_s for span in spans), nominal_hz)
    rotation = grid.rotation or "abc"
    waveform = Waveform(stretches, grid.hz or nominal_hz, from_rest)

    played = Span(spans[0].from_s, spans[-1].to_s)
    warnings += diagnosis.range_warnings(max(t.peak_pu(played) for t in currents), base_amps)
    warnings += diagnosis.opening_warnings(stretches[0], waveform.opening, grid)
    phasors_pu = waveform.opening.phasors_pu
    opening, faulted = None, advice.standing_fault(phasors_pu[:6]) if far else []
    if faulted:
        waveform.open_healthy(faulted, rotation)
        warnings.append(
            f"a fault on the line, in phase {' and '.join('ABC'[p] for p in faulted)}, was already "
            "there as the recording opens; the lead-in is a healthy line, so a trip is timed from "
            "the first sample and not from the inception"
        )
    elif far:
        ends_pu = phasors_pu[:6], phasors_pu[6:]
        pair = advice.Pair(
            currents[:3], currents[3:], spans[0], waveform.opening.hz, rotation, *ends_pu
        )
        faults = list(pair.warnings(1e3 * shift_s, invert_remote))
        warnings += faults
        opening = None if faults else advice.Opening.of(phasors_pu[:6], rotation)
    second_breakers = {
        terminal: Waveform([Stretch(sets[-1], s) for s in spans], grid.hz or nominal_hz, from_rest)
        for terminal, sets in enumerate(summands)
        if len(sets) > 1
    }
    for second in second_breakers.values() if faulted else ():
        second.open_healthy(faulted, rotation)
    if not base_is_given:
        load_pu = float(np.abs(waveform.opening.phasors_pu[:3]).min())
        warnings += diagnosis.rating_warnings(near, far, load_pu)
    if opening and opening.shunt_pu >= _LEAST_SHUNT_PU:
        notes.append(
            f"As the recording opens, {opening.shunt_pu:.3f} pu enters the line and does not "
            "leave it. That is taken to be charging current (charging_pu)."
        )
    return Playback(
        waveform,
        played,
        bool(far),
        nominal_hz,
        rotation,
        base_amps,
        tuple(notes),
        tuple(warnings),
        volts.base_volts,
        volts.terminals,
        opening,
        second_breakers,
    )


def _currents(
    near: End,
    far: End | None,
    base_amps: float,
    invert_remote: bool,
    shift_ms: float | None,
    notes: list[str],
    warnings: list[str],
) -> tuple[list[list[list[Trace]]], float]:
    """Traces by end, summand and phase, and the seconds that were added to the far end's times."""

    def traces(end: End, pu_per_amp: float) -> list[list[Trace]]:
        warnings.extend(w for w in end.recording.warnings if w not in warnings)
        warnings.extend(end.probe_warnings())
        return end.currents(near.channels[0], pu_per_amp, warnings)

    notes.append(f"Local currents: {near}; 1 pu is {base_amps:g} A.")
    local = traces(near, 1 / base_amps)
    if not far:
        notes.append(
            "No remote currents: the local current is taken to flow through the line, "
            "so the far end sees its negative."
        )
        return [local], 0.0

    match = ratio_match(near.channels[0], far.channels[0])
    scaled = "" if math.isclose(match, 1) else f", times {match:.4g} to match the CT ratios"
    notes.append(f"Remote currents: {far}{', inverted' * invert_remote}{scaled}.")
    remote = traces(far, (-1 if invert_remote else 1) / base_amps)
    shift_s = 1e-3 * (shift_ms or 0)
    if shift_ms is None and far.recording is not near.recording:
        files = near.recording, far.recording
        shift_s, note = alignment.align_files(*files, summed(local), summed(remote))
        notes += [note] * bool(note)
    return [local, [[trace.later(shift_s) for trace in part] for part in remote]], shift_s


def _pass_start_up(
    currents: Sequence[Trace], spans: list[Span], keep: bool, warnings: list[str]
) -> bool:
    """Cut a solver's start-up off the first span. Returns whether that still starts from rest."""
    span = spans[0]
    first = Stretch(currents, Span(span.from_s, min(span.to_s, span.from_s + startup.LONGEST_S)))
    if not startup.starts_from_rest(first):
        return False
    settled_s = None if keep else startup.settled_s(first, diagnosis.survey([first]).hz or 50)
    if settled_s is None:
        return True
    spans[0] = Span(settled_s, span.to_s)
    warnings.append(
        f"{span.from_s:.4f} to {settled_s:.4f} s is left out: the currents start up from zero, as "
        f"a solver's do; --window 0,{spans[-1].to_s:.4f} replays it, after a dead line"
    )
    return False
