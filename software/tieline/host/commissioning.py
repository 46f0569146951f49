"""The check under load: what is wrong with the CTs, from the currents of a healthy line.

The currents into a healthy line add up to its shunt current. If they do not, each end's CTs are
tried in every order and polarity, and at the best ratio, until they do.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from tieline_gateware.formats import PHASES

from .board import Board
from .metering import End, Metering, Phasors, sequences
from .values import Status

#: Below this, and half of any shunt current that is allowed for, angles prove nothing.
LEAST_LOAD_PU = 0.05
#: Two sound CTs stay within this.
RATIO_TOLERANCE = 0.05
#: A current this near to leading its voltage by 90° may be the line's own charging current.
_CHARGING_DEG = 15
#: A current with less than this share of its end's largest is missing.
_MISSING = 0.25
#: The part in phase with the voltage gives the ratio, if it is at least this share of the current.
_REAL_SHARE = 0.5
_LOCK_TIMEOUT_S = 3.0


@dataclass(frozen=True)
class Finding:
    """`terminals` are those at one of which the mistake lies.

    For a wrong ratio, `ct_scale` has for each of them the setting that mends it, if it is that one.
    """

    name: str
    text: str
    terminals: tuple[int, ...] = ()
    ct_scale: Mapping[int, float] | None = None


class LoadCheck(NamedTuple):
    findings: list[Finding]
    metering: Metering
    status: Status
    settings: dict[str, Any]


def check_under_load(
    board: Board, duration_s: float = 1.0, bases: Mapping[str, float] | None = None
) -> LoadCheck:
    """Only reads, so protection goes on. `bases` overrides `base_amps` and `base_volts`."""
    settings = board.settings() | dict(bases or {})
    status = board.wait_until(lambda status: status.locked, _LOCK_TIMEOUT_S)
    readings, until_s = [Metering.of(status, settings)], status.time_s + duration_s
    while status.time_s < until_s:
        readings.append(Metering.of(status := board.status(), settings))
    metering = Metering.mean(readings[len(readings) // 2 :])  # the far voltages come slowly
    findings = [*_hindrances(status, metering, settings)] or diagnose(metering, settings)
    if not findings and status.unarmed_reason not in ("none", "cut_out"):
        text = f"The currents agree, but the relay is not armed: {status.unarmed_reason}."
        findings.append(Finding("not_armed", text))
    return LoadCheck(findings, metering, status, settings)


def _hindrances(
    status: Status, metering: Metering, settings: Mapping[str, Any]
) -> Iterator[Finding]:
    if len(metering.ends) < settings["terminals"]:
        alarms = ", ".join(status.alarms) or status.unarmed_reason
        text = f"Not every end is heard and in step ({alarms}), so nothing can be compared."
        yield Finding("no_far_end", text)
    modes = {mode for name in status if name.endswith("modes") for mode in status[name]}
    if unfit := modes & {"injecting", "stub"}:
        text = f"An end's currents are not the line's ({', '.join(sorted(unfit))})."
        yield Finding("not_the_lines_currents", text)


def diagnose(metering: Metering, settings: Mapping[str, Any]) -> list[Finding]:
    """What is wrong at the ends of a loaded line. Nothing, if the list is empty."""
    ends, rotation = metering.ends, metering.rotation
    shunt_pu = settings.get("shunt_allowance_pu", 0) + settings["charging_pu"]
    return (
        [*_too_little_load(ends, shunt_pu)]
        or [*_missing_currents(ends)]
        or [*_wrong_cts(ends, rotation, shunt_pu), *_wrong_vts(ends, rotation)]
    )


def _too_little_load(ends: tuple[End, ...], shunt_pu: float) -> Iterator[Finding]:
    needed_pu = LEAST_LOAD_PU + shunt_pu / 2
    for end in ends:
        if (load_pu := abs(end.currents).max()) < needed_pu:
            text = f"Terminal {end.terminal} carries {load_pu:.3f} pu, and the check needs "
            text += f"{needed_pu:.3f} pu. Try again with more load."
            yield Finding("too_little_load", text, (end.terminal,))
            return
    leads = (abs(np.angle(end.power_pu * 1j, deg=True)) < _CHARGING_DEG for end in ends)
    if all(end.has_voltages for end in ends) and all(leads):
        text = "Every current leads its voltage by 90°, as charging current does. Try with load."
        yield Finding("too_little_load", text)


def _missing_currents(ends: tuple[End, ...]) -> Iterator[Finding]:
    for end in ends:
        sizes = abs(end.currents)
        if phases := _phases(sizes < sizes.max() * _MISSING):
            text = f"Terminal {end.terminal} has no current in {phases}: "
            text += "a CT is open or shorted, or a pole is open."
            yield Finding("missing_current", text, (end.terminal,))


class _Trial(NamedTuple):
    """One end's inputs, taken in this order and with these signs."""

    end: End
    order: tuple[int, ...]
    signs: tuple[int, ...]
    wanted: Phasors  # the current that the other ends take out of the line

    @property
    def currents(self) -> Phasors:
        return np.asarray((self.end.currents * self.signs)[list(self.order)])

    @property
    def misfit(self) -> float:
        """What is left of the sum at the best ratio, in pu. A ratio far from 1 counts a little."""
        ratio = np.linalg.norm(self.wanted) / np.linalg.norm(self.currents)
        scaled, unscaled = (abs(self.currents * k - self.wanted).max() for k in (ratio, 1))
        return float(scaled + unscaled / 2)


def _wrong_cts(ends: tuple[End, ...], rotation: str, shunt_pu: float) -> Iterator[Finding]:
    total = _sum(ends)
    trials = [
        _Trial(end, order, signs, end.currents - total)
        for end in ends
        for order in itertools.permutations(range(3))
        for signs in itertools.product((1, -1), repeat=3)
    ]
    as_wired = [t for t in trials if t.order == (0, 1, 2) and min(t.signs) == 1]
    # A shunt current that is allowed for can turn a light load far, and is no mistake.
    beyond_shunt = abs(total).max() > shunt_pu
    best = min(
        trials if beyond_shunt else as_wired,
        key=lambda t: t.misfit + _unbalance(t.currents, rotation) * abs(t.wanted).max() / 4,
    )
    is_balanced = _unbalance(best.end.currents, rotation) < _MISSING
    # With two ends, a mistake that is alike in all phases looks the same from either.
    suspects = ends if len(ends) == 2 and is_balanced else (best.end,)
    numbers = tuple(sorted(end.terminal for end in suspects))
    where = "at terminal " + " or ".join(map(str, numbers))

    if reversed_phases := _phases(np.array(best.signs) < 0):
        text = f"The CT polarity of {reversed_phases} is reversed {where}."
        if len(suspects) > 1:
            text += " It is the end whose power flows the other way than the station's meters say."
        yield Finding("reversed_ct", text, numbers)
    moved = np.array(best.order) != range(3)
    if moved.all():
        there = PHASES[best.order[0]]
        text = f"The phases are rolled {where}: terminal {best.end.terminal}'s input {there} "
        yield Finding("phases_rolled", text + "carries what is phase a at the other end.", numbers)
    elif moved.any():
        text = f"The currents of {_phases(moved)} are swapped {where}."
        yield Finding("phases_swapped", text, numbers)
    if _unbalance(best.currents, rotation) > 1 / 2:
        text = f"The currents do not turn in the order {rotation} at any end: "
        yield Finding("phase_order", text + "phase_rotation is wrong, or all are swapped alike.")
    mended = [replace(e, currents=best.currents) if e is best.end else e for e in ends]
    if moved.any():  # the currents may now be in step with each other, and not with the voltages
        mended = [replace(end, voltages=end.voltages * 0) for end in mended]
    yield from _wrong_ratio(mended, mended[ends.index(best.end)], shunt_pu)


def _wrong_ratio(ends: list[End], first: End, shunt_pu: float) -> Iterator[Finding]:
    """Of ends whose wiring is sound. No current can tell at which end the ratio is wrong."""
    ratios, wrong = _ratios(ends, first, shunt_pu)
    numbers = tuple(sorted(end.terminal for end in ends))
    left = _sum(ends)
    if wrong.any() and np.ptp(np.log(ratios)) > RATIO_TOLERANCE:
        shares = ", ".join(f"{1 / ratio:.3f}" for ratio in ratios)
        text = f"Terminal {first.terminal} reads {shares} times what it should in phases a, b and "
        yield Finding("wrong_ratio", text + f"c. Check the CTs' taps in {_phases(wrong)}.", numbers)
    elif wrong.any():
        scales = {
            end.terminal: round(end.ct_scale * float(_ratios(ends, end, shunt_pu)[0].mean()), 3)
            for end in sorted(ends, key=lambda end: end.terminal)
            if end.ct_scale
        }
        mends = ", or ".join(f"ct_scale = {scale:g} at terminal {n}" for n, scale in scales.items())
        text = f"The CT ratios differ: terminal {first.terminal} reads {1 / ratios.mean():.3f} "
        text += f"times what the others do. Check the nameplates, and set {mends}."
        yield Finding("wrong_ratio", text, numbers, scales)
    elif abs(left).max() > shunt_pu + RATIO_TOLERANCE * abs(first.currents).max():
        degrees = np.angle(np.vdot(first.currents, first.currents - left), deg=True)
        text = f"A differential of {abs(left).max():.3f} pu is left, with the ends "
        text += f"{abs(degrees):.0f}° apart. Check charging_pu, tapped load and the channel."
        yield Finding("differential", text)


def _ratios(ends: list[End], end: End, shunt_pu: float) -> tuple[Any, Any]:
    """For each phase, what an end's current should be multiplied by, and whether that is a mistake.

    Charging and reactor currents are at right angles to the line's mean voltage, so the parts that
    are in phase with it give the ratio. With no voltages, the load is taken to be mostly real.
    """
    own, wanted = abs(end.currents), abs(end.currents - _sum(ends))
    ratios, doubt = wanted / own, np.hypot(own, shunt_pu) - own
    if all(e.has_voltages for e in ends):
        along = np.exp(-1j * np.angle(sum(e.voltages for e in ends)))
        parts = {e: (e.currents * along).real for e in ends}
        real = 1 - sum(parts.values()) / np.where(parts[end] == 0, np.inf, parts[end])
        is_real = (abs(parts[end]) > _REAL_SHARE * own).all() and (real > 0).all()
        ratios, doubt = (real, np.zeros(3)) if is_real else (ratios, np.full(3, shunt_pu))
    return ratios, abs(np.log(ratios)) > RATIO_TOLERANCE + doubt / np.maximum(own, wanted)


def _wrong_vts(ends: tuple[End, ...], rotation: str) -> Iterator[Finding]:
    for end in ends:
        if end.has_voltages and _unbalance(end.voltages, rotation) > _MISSING:
            text = f"Terminal {end.terminal}'s voltages are not a balanced set in the order "
            text += f"{rotation}: check the VTs' wiring and fuses."
            yield Finding("voltages", text, (end.terminal,))


def _sum(ends: Iterable[End]) -> Phasors:
    return np.asarray(sum(end.currents for end in ends))


def _unbalance(phasors: Phasors, rotation: str) -> float:
    """From 0 for a positive sequence alone, to 1 for none."""
    parts = sequences(phasors, rotation)
    return float(np.linalg.norm(parts[1:]) / np.linalg.norm(parts))


def _phases(chosen: Any) -> str:
    """As in "phases a and c", or empty."""
    *most, last = [phase for phase, flag in zip(PHASES, chosen, strict=True) if flag] or [""]
    return f"phases {', '.join(most)} and {last}" if most else last and f"phase {last}"
