"""What the currents say about the grid, and about options that the user may have got wrong."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tieline_gateware.errors import BadInput
from tieline_gateware.formats import COUNTS_PER_PU_CURRENT

from .cycles import Cycle, rotation_of, steady_hz
from .ends import End
from .recording import Recording
from .traces import Stretch

FULL_SCALE_PU = 2**15 / COUNTS_PER_PU_CURRENT

#: No CT is loaded beyond this for long, and those of lines are rated in such steps.
_MOST_LOAD_PU, _PRIMARY_STEP_AMPS = 1.5, 25
_PLACES_SURVEYED = 40
_SURVEY_STEP_S = 0.03


class Grid(NamedTuple):
    """None stands for what the currents do not show."""

    hz: float | None
    rotation: str | None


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
            sets = Cycle.of(stretch, at_s, 1, hz).phasors_pu.reshape(-1, 3)
            if rotation := next(filter(None, map(rotation_of, sets)), None):
                return Grid(grid_hz, rotation)
    return Grid(grid_hz, None)


def declared_hz(recording: Recording) -> float:
    """The file's own word, for when its currents show no frequency."""
    hz = recording.nominal_hz or 60
    if not 40 <= hz <= 70:
        raise BadInput(f"{recording.path} is of a {hz:g} Hz system; the relay serves 50 and 60 Hz")
    return hz


def opening_warnings(stretch: Stretch, opening: Cycle, grid: Grid) -> Iterator[str]:
    if grid.hz is None:
        yield "the currents hold no steady wave from 40 to 70 Hz; are these the right channels?"
    elif np.abs(opening.phasors_pu).max() > 0.2 and not steady_hz(stretch, opening.edge_s):
        yield "the recording does not open with a steady wave, so the lead-in may not suit it"


def rating_warnings(near: End, far: End | None, load_pu: float) -> Iterator[str]:
    """Where the file's CT rating is in doubt. Some recorders write 2200:5 as 440:1."""
    channel, base_amps = near.channels[0], near.base_amps(None)
    far_primary = far.channels[0].primary if far else 0.0
    odd = channel.primary % _PRIMARY_STEP_AMPS != 0 or far_primary == 5 * channel.primary
    overloaded = load_pu > _MOST_LOAD_PU
    if channel.secondary == 1 and channel.primary >= 10 and (odd or overloaded):
        yield (
            f"the CT ratio is written {channel.primary:g}:1, so 1 pu is {base_amps:g} A and the "
            f"load is {load_pu:.2f} pu; if the CT is {5 * channel.primary:g}:5, give --base-amps "
            f"{5 * base_amps:g}"
        )
    elif overloaded:
        yield (
            f"the recording opens with {load_pu:.2f} times the CT rating in the file; unless that "
            "is a fault, give the true rating with --base-amps"
        )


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
