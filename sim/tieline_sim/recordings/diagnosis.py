"""What the currents say about the grid, and about options that the user may have got wrong."""

import cmath
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tieline_gateware.formats import COUNTS_PER_PU_CURRENT

from .coverage import SHORTEST_SPAN_S
from .cycles import LIVE_PU, Cycle, positive_sequence, steady_hz
from .recording import Floats
from .traces import Span, Stretch, Trace, shared_spans

FULL_SCALE_PU = 2**15 / COUNTS_PER_PU_CURRENT

_PLACES_SURVEYED = 40
_SURVEY_STEP_S = 0.03
#: Ends that differ by less than both of these may do so through charging current or CT error.
_NORMAL_DEGREES = 5.0
NORMAL_DIFFERENTIAL_PU = 0.04
#: A change from one cycle to the next of this share of the largest such change starts a fault.
_ONSET_SHARE = 0.25


class Grid(NamedTuple):
    """None stands for what the currents do not show."""

    hz: float | None
    rotation: str | None


def _rotations(cycle: Cycle) -> Iterator[str | None]:
    """For each end, the rotation in which one sequence clearly outweighs the other."""
    for phasors in cycle.phasors_pu.reshape(-1, 3):
        size = {rotation: abs(positive_sequence(phasors, rotation)) for rotation in ("abc", "acb")}
        weaker, stronger = sorted(size, key=size.__getitem__)
        yield stronger if size[stronger] > max(LIVE_PU / 2, 2 * size[weaker]) else None


def survey(stretches: Sequence[Stretch]) -> Grid:
    """The frequency and the phase rotation where each first shows clearly."""
    places = [
        (stretch, at_s)
        for stretch in stretches
        for at_s in np.arange(*stretch.span, _SURVEY_STEP_S)
    ]
    grid_hz = None
    for stretch, at_s in places[:: len(places) // _PLACES_SURVEYED + 1]:
        if hz := steady_hz(stretch, at_s):
            grid_hz = grid_hz or hz
            cycle = Cycle.of(stretch, at_s, 1, hz)
            if rotation := next(filter(None, _rotations(cycle)), None):
                return Grid(grid_hz, rotation)
    return Grid(grid_hz, None)


def opening_warnings(stretch: Stretch, opening: Cycle, grid: Grid) -> Iterator[str]:
    if grid.hz is None:
        yield "the currents hold no steady wave from 40 to 70 Hz; are these the right channels?"
    elif np.abs(opening.phasors_pu).max() > 0.2 and not steady_hz(stretch, opening.edge_s):
        yield "the recording does not open with a steady wave, so the lead-in may not suit it"


def disagreement_pu(traces: Sequence[Trace]) -> float:
    """How far two ends are from through-current as they open, whichever way the CTs are wired."""
    spans = [span for span in shared_spans(traces) if span.length_s >= SHORTEST_SPAN_S]
    if not spans:
        return math.inf
    first = Span(spans[0].from_s, spans[0].from_s + SHORTEST_SPAN_S)
    local, remote = np.split(Stretch(traces, first)(np.linspace(*first, 64)), 2)
    return float(min(np.std(local + remote), np.std(local - remote)))


def range_warnings(peak_pu: float, base_amps: float) -> Iterator[str]:
    peak = f"the currents peak at {peak_pu * base_amps:.4g} A"
    if peak_pu > FULL_SCALE_PU:
        yield (
            f"{peak}, beyond the ADC's range of {FULL_SCALE_PU * base_amps:.4g} A at this base, "
            f"and are clipped; use --base-amps {_round_up(base_amps * peak_pu / FULL_SCALE_PU):g} "
            "or more"
        )
    elif peak_pu < 0.1:
        yield f"{peak}, only {peak_pu:.2g} pu, so the relay sees next to nothing; check --base-amps"


def _round_up(value: float) -> float:
    """To two significant digits."""
    unit = 10 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / unit) * unit


def remote_warnings(
    stretch: Stretch, opening: Cycle, rotation: str, shift_ms: float, inverted: bool
) -> Iterator[str]:
    """Load flows through a healthy line, so the ends should agree as the recording opens."""
    if set(_rotations(opening)) == {"abc", "acb"}:
        yield "the two ends have opposite phase rotations; check the order of --remote"
        return
    local, remote = np.split(opening.phasors_pu, 2)
    entering, leaving = positive_sequence(local, rotation), -positive_sequence(remote, rotation)
    smaller, larger = sorted((abs(entering), abs(leaving)))
    if larger > 1.5 * smaller and larger - smaller > 0.2:
        yield (
            f"the recording opens with {abs(entering):.2f} pu at the local end and "
            f"{abs(leaving):.2f} pu at the remote; check --remote and the CT ratios"
        )
    if smaller < LIVE_PU or larger > 1.5 * smaller:
        return

    degrees = math.degrees(cmath.phase(leaving / entering))
    askew = abs(degrees) > _NORMAL_DEGREES and abs(entering - leaving) > NORMAL_DIFFERENTIAL_PU
    # The angle gives the shift within a cycle, and the onset of the fault the whole cycles.
    turns = degrees / 360
    turns += round(_onset_lead_s(stretch, opening.hz) * opening.hz - turns)
    shift = f"--shift-ms {shift_ms + 1e3 * turns / opening.hz:.2f}"
    if abs(degrees) > 150:
        mend = "leave out --invert-remote" if inverted else "try --invert-remote"
        yield (
            f"the remote currents look inverted ({abs(degrees):.0f}° from through-current); "
            f"{mend}, or {shift} if the ends were recorded at different times"
        )
    elif askew or abs(turns) > 0.75:
        rolled = ", or check the order of --remote" if abs(abs(degrees) - 120) < 10 else ""
        yield (
            f"the remote currents look shifted, {1e3 * abs(turns) / opening.hz:.2f} ms "
            f"{'early' if turns > 0 else 'late'}; try {shift}{rolled}"
        )


def _onset_lead_s(stretch: Stretch, hz: float) -> float:
    """How much sooner a fault shows at the remote end than at the local; 0 if either has none."""
    per_cycle = 16
    t_s = np.arange(*stretch.span, 1 / (per_cycle * hz))
    pu = stretch(t_s)
    local, remote = map(_onset, np.split(np.abs(pu[:, per_cycle:] - pu[:, :-per_cycle]), 2))
    return 0.0 if local is None or remote is None else (local - remote) / (per_cycle * hz)


def _onset(change_pu: Floats) -> int | None:
    """The first clear change of any phase from its cycle before."""
    largest_pu = change_pu.max(axis=0, initial=0)
    if largest_pu.max(initial=0) < 0.5:
        return None
    return int(np.argmax(largest_pu > min(0.5, _ONSET_SHARE * largest_pu.max())))
