"""Which phases a fault involved, and on which side of the CTs it was."""

from typing import Literal

import numpy as np

from ..recordings.cycles import Phasors
from ..recordings.recording import Floats
from .phasors import CYCLE, sequences

Zone = Literal["internal", "external"]

#: The ends' changes add up to less than this share of their sizes if they pass through the line,
#: and to more than the second if they feed it. Between the two, a CT may have saturated.
_PASSING, _FEEDING = 0.3, 0.95
#: No CT that was chosen for the line saturates so soon.
_UNSATURATED = CYCLE // 5


def faulted_phases(
    amps: Phasors, rotation: str, what: Literal["whole", "change", "total"]
) -> tuple[int, ...]:
    """From the fault's whole current, the change of one end's, or one end's total with its load.

    One end's healthy phases carry zero sequence, so its changes are judged between phases.
    """
    sizes = np.abs(amps)
    if what != "change":
        load = sizes.min() * (what == "total" and sizes.max() > 1.2 * sizes.min())
        return tuple(np.flatnonzero(sizes - load > 0.3 * (sizes.max() - load)).tolist())
    across = np.abs(np.roll(amps, -1) - np.roll(amps, -2))  # each is opposite its phase
    _, positive, negative = np.abs(sequences(amps, rotation))
    if across.min() < 0.25 * across.max():
        return (int(across.argmin()),)
    if sizes.max() > 1.6 * np.median(sizes):
        return (int(sizes.argmax()),)
    if negative < 0.25 * positive:
        return 0, 1, 2
    return tuple(phase for phase in range(3) if phase != across.argmax())


def involves_ground(phases: tuple[int, ...], amps: Phasors, volts: Phasors, doubt: float) -> bool:
    """From the changes of the currents, and of each end's voltages. A CT can fake the first."""
    if len(phases) != 2:
        return len(phases) == 1  # three phases send none to ground that could be told from noise
    known = volts[np.isfinite(volts).all(axis=1)]
    by_volts = known.size and np.abs(known.sum(axis=1)).max() > 0.1 * np.abs(known).max()
    return bool(by_volts or abs(amps.sum()) > 0.1 * np.abs(amps).max() + doubt)


def is_forward(amps: Phasors, volts: Phasors) -> bool | None:
    """Whether one end's changes show its own source behind it. None if they do not say."""
    torque = np.vdot(amps * np.exp(1.3j), volts)
    if not abs(torque) > 1e-4 or abs(torque.real) < 0.3 * abs(torque):
        return None
    return bool(torque.real < 0)


def zone_of(amps: Phasors, volts: Phasors, first_changes_pu: Floats) -> Zone:
    """From each end's changes: as phasors, and as the samples with which the fault began."""
    # Healthy phases carry current through the line even while it is faulted.
    sizes = np.abs(amps).sum(axis=0)
    largest = sizes > 0.7 * sizes.max()
    share = np.abs(amps.sum(axis=0))[largest].sum() / sizes[largest].sum()
    if not _PASSING < share < _FEEDING:
        return "internal" if share > _PASSING else "external"
    directions = [is_forward(*end) for end in zip(amps, volts, strict=True)]
    if all(directions):
        return "internal"
    early = first_changes_pu[:, largest, :_UNSATURATED]
    early_share = np.abs(early.sum(axis=0)).sum() / (np.abs(early).sum() or np.nan)
    least = 0.8 if False in directions else 0.55
    return "external" if np.fmin(share, early_share) < least else "internal"


def standing_zone(amps: Phasors) -> Zone:
    """From each end's currents, with no load to take away. The lowest phase stands in for it."""
    sizes = np.abs(amps).max(axis=0)
    fed = np.ptp(sizes) if sizes.max() > 1.2 * sizes.min() else sizes.max()
    differential = np.abs(amps.sum(axis=0))
    unbalanced = np.ptp(differential) > max(0.5 * np.ptp(sizes), 0.1 * sizes.max())
    return "internal" if unbalanced or differential.max() > 0.8 * fed else "external"
