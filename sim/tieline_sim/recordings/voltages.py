"""Which voltages are replayed, and what 1 pu of them is.

Voltages that the user did not ask for never stop a replay: if they are in doubt, they are left out
with a word.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from tieline_gateware.errors import BadInput
from tieline_gateware.formats import COUNTS_PER_PU_VOLTAGE

from .channels import (
    VOLTAGE,
    CurrentSet,
    find_set,
    named_like,
    offered,
    phase_sets,
    volts_per_unit,
    vt_match,
)
from .coverage import TRIFLE_S
from .ends import End
from .traces import Span, Stretch, Trace, overlaps, shared_spans

_FULL_SCALE_PU = 2**15 / COUNTS_PER_PU_VOLTAGE
ROLES = ("local", "remote", "third")
_OPTIONS = [f"--{role}-volts" for role in ROLES]
#: A whole number of cycles at 50 Hz, and near enough to one at 60 Hz for three phases together.
_RMS_S = 0.02
_RMS_POINTS = 32
_MOST_RMS_WINDOWS = 500
#: How closely three phases of mains voltage keep to a sine, in the share of their mean square.
_LEAST_FUNDAMENTAL = 0.8


@dataclass(frozen=True)
class Voltages:
    """Three traces in pu for each terminal that has any."""

    terminals: tuple[int, ...] = ()  # from 0
    traces: list[Trace] = field(default_factory=list)
    base_volts: float | None = None


def load_voltages(
    ends: Sequence[End],
    wanted: Sequence[Sequence[str] | None],
    base_volts: float | None,
    shift_s: float,
    spans: Sequence[Span],
    notes: list[str],
    warnings: list[str],
) -> Voltages:
    """The voltages that go with these ends' currents, over the spans that those are played in."""
    if base_volts is not None and not 0 < base_volts < math.inf:
        raise BadInput(f"--base-volts must be more than 0, not {base_volts:g}")
    if wanted[1] is not None and len(ends) < 2:
        raise BadInput("--remote-volts needs remote currents: FILE2 or --remote")
    asked = base_volts is not None or any(names is not None for names in wanted)

    sets: dict[int, End] = {}
    traces: list[Trace] = []
    for terminal, found in choose_voltages(ends, wanted, asked, notes).items():
        first = next(iter(sets.values()), found).channels[0]
        scales = [volts_per_unit(channel) * vt_match(first, channel) for channel in found.channels]
        try:
            volts = [trace.later(shift_s * terminal) for trace in found.traces(scales, warnings)]
            _require_cover(found, volts, spans)
        except BadInput as error:
            if asked:
                raise
            warnings.append(f"voltages are left out: {error}")
            continue
        sets[terminal] = found
        traces += volts
    if not sets:
        if base_volts is not None:
            raise BadInput("--base-volts is given, but no voltages were found; use --local-volts")
        return Voltages()

    leader = next(iter(sets.values()))
    usual_volts = usual_rms(traces[:3], spans)
    how = ""
    if base_volts is None:
        if usual_volts is None:
            warnings.append(f"voltages are left out: {leader} are dead; or give --base-volts")
            return Voltages()
        base_volts, how = usual_volts, ", as recorded (--base-volts)"
    elif volts_per_unit(leader.channels[0]) == 1e3 and (usual_volts or 0) > 100 * base_volts:
        base_volts, how = 1e3 * base_volts, ", taking --base-volts to be in the file's kV"
    for terminal, found in sets.items():
        unit = f"; 1 pu is {base_volts:.6g} V{how}" if found is leader else ""
        notes.append(f"{ROLES[terminal].capitalize()} voltages: {found}{unit}.")

    for place, found in enumerate(sets.values()):
        level_pu = (usual_rms(traces[3 * place :][:3], spans) or base_volts) / base_volts
        if not 0.7 < level_pu < 1.3:
            clipped = ", and are clipped" * (math.sqrt(2) * level_pu > _FULL_SCALE_PU)
            warnings.append(
                f"the voltages {found} stand at {level_pu:.3g} pu{clipped}; "
                "check --base-volts, which is rms to ground"
            )
    return Voltages(tuple(sets), [Trace(t.t_s, t.pu / base_volts) for t in traces], base_volts)


def choose_voltages(
    ends: Sequence[End], wanted: Sequence[Sequence[str] | None], asked: bool, notes: list[str]
) -> dict[int, End]:
    """Those given; then those named like an end's currents; then a file's only other set."""
    chosen = {
        terminal: find_set(end.recording, names, _OPTIONS[terminal], VOLTAGE)
        for terminal, (end, names) in enumerate(zip(ends, wanted, strict=False))
        if names is not None
    }
    all_sets = {
        id(end.recording): list(filter(_alternates, phase_sets(end.recording, VOLTAGE)))
        for end in ends
    }

    def free(end: End) -> list[CurrentSet]:
        taken = {c for found in (*chosen.values(), *(e.all_channels for e in ends)) for c in found}
        return [found for found in all_sets[id(end.recording)] if taken.isdisjoint(found)]

    for terminal, end in enumerate(ends):
        alike = [found for found in free(end) if named_like(found, end.channels)]
        if terminal not in chosen and len(alike) == 1:
            chosen[terminal] = alike[0]
    for terminal, end in enumerate(ends):
        # A second set in the local file is more often another bus than the far end.
        if terminal in chosen or (terminal and end.recording is ends[0].recording):
            continue
        if len(sets := free(end)) == 1:
            chosen[terminal] = sets[0]
        elif sets:
            choice = (
                f"{end.recording.path.name} has {len(sets)} three-phase voltage sets; "
                f"choose one:{offered(sets, _OPTIONS[terminal])}"
            )
            if asked and not chosen:
                raise BadInput(choice)
            notes.append(f"No {ROLES[terminal]} voltages: {choice}")
    return {n: End(ends[n].recording, chosen[n]) for n in sorted(chosen)}


def _alternates(found: CurrentSet) -> bool:
    """Unused inputs and a relay's own rms values are named like the waveforms beside them."""
    try:
        phases = [channel.read() for channel in found]
    except BadInput:
        return True  # so that its flaw is told
    return any(np.isnan(v).all() or (np.any(v > 0) and np.any(v < 0)) for v in phases)


def _require_cover(found: End, traces: Sequence[Trace], spans: Sequence[Span]) -> None:
    """To cut the currents down to the voltages would hide what the user came to see."""
    own = shared_spans(traces)
    for span in spans:
        shared = overlaps(own, [span])
        if len(shared) != 1 or shared[0].length_s < max(span.length_s - TRIFLE_S, _RMS_S):
            raise BadInput(f"{found} hold no waveform at times when the currents do")


def usual_rms(traces: Sequence[Trace], spans: Sequence[Span]) -> float | None:
    """Where the voltage is first near its highest, which on a live line is as the record opens."""
    offsets_s = np.arange(_RMS_POINTS) * _RMS_S / _RMS_POINTS
    levels = []
    for span in overlaps(shared_spans(traces), spans)[:10]:
        count = min(_MOST_RMS_WINDOWS, max(1, int(span.length_s / _RMS_S)))
        t_s = np.linspace(span.from_s, span.to_s - _RMS_S, count)[:, None] + offsets_s
        volts = Stretch(traces, span)(t_s.ravel()).reshape(3, count, _RMS_POINTS)
        # Space vectors of noise do not turn together, and those of a sine do.
        vector = np.tensordot(np.exp(2j * np.pi / 3 * np.arange(3)), volts, 1)
        power = np.mean(np.abs(vector) ** 2, axis=1)
        steady = np.abs(np.mean(vector[:, 4:] * vector[:, :-4].conj(), axis=1))
        levels += np.sqrt(2 / 9 * power[steady > _LEAST_FUNDAMENTAL * power]).tolist()
    high = [level for level in levels if level > 0.75 * max(levels)]
    return float(np.median(high[:3])) if high else None
