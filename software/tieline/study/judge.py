"""Runs cases, and holds the trip pins against what happened on the line.

No setting excuses a fault from tripping. Only `trip_poles` is read, for the poles that may.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from tieline_gateware.formats import PHASES
from tieline_gateware.wire.registers import AFTER_TRIPS
from tieline_sim.engines.build import Engine
from tieline_sim.plant.circuit import Burn, Circuit
from tieline_sim.plant.line import WAVEFORM_STEP_S
from tieline_sim.results import Result
from tieline_sim.scenario import Scenario
from tieline_sim.simulation import simulate

from ..characteristic import Characteristic
from ..verify.bulk.duties import Duties
from ..verify.bulk.trials import run_fast
from .cases import DEADLINE_S, LEAST_INFEED_PU, Case, start_s

_STEPS_APART = 10


class Outcome(NamedTuple):
    """`wrong_trip` and `missed` say what went wrong, if anything did.

    `trip_ms` is from inception to the last pin, for the first fault on the line. `stress` is the
    most that operate reached of restraint, in an external fault.
    """

    case: Case
    wrong_trip: str | None
    missed: str | None
    trip_ms: float | None
    stress: float | None
    alarms: frozenset[str]

    @property
    def failure(self) -> str:
        return "; ".join(filter(None, (self.wrong_trip, self.missed)))


def worst_external(outcomes: Sequence[Outcome]) -> Outcome:
    """The external fault that tripped, or else came nearest to it."""
    external = (outcome for outcome in outcomes if outcome.case.group == "external")
    return max(external, key=lambda outcome: (bool(outcome.wrong_trip), outcome.stress or 0))


def try_cases(engine: Engine, cases: Sequence[Case]) -> list[Outcome]:
    outcomes = []
    for case in cases:
        result = run(case.scenario, engine)
        times_s = list(_trip_times_s(result))
        trip_ms = 1e3 * times_s[0].after_s if times_s and times_s[0].is_in_time else None
        stress = _stress(result) if case.group == "external" else None
        alarms = frozenset(_alarms(result))
        outcomes.append(Outcome(case, wrong_trip(result), missed(result), trip_ms, stress, alarms))
    return outcomes


def run(scenario: Scenario, engine: Engine) -> Result:
    return run_fast(scenario) if engine == "fast" else simulate(scenario, threads=False)


def wrong_trip(result: Result) -> str | None:
    """The first trip of a pole that no fault on the line calls for."""
    assert result.circuit is not None
    duties = Duties(result.scenario, result.circuit)
    for number, phase, t_s in result.trips:
        if phase not in (poles := duties.poles(t_s)):
            which = f"healthy phase {phase.upper()}" if poles else f"phase {phase.upper()}"
            why = "" if poles else ", with no fault on the line"
            return f"terminal {number} tripped {which} at {t_s:.4f} s{why}"
    return None


def missed(result: Result) -> str | None:
    """The first fault on the line whose phases did not all trip at every end in time."""
    for slowest in _trip_times_s(result):
        if not slowest.is_in_time:
            words = f"terminal {slowest.number} did not trip phase {slowest.phase.upper()}"
            armed = [on for t_s, on in result.pin(slowest.number, "armed") if t_s <= slowest.from_s]
            why = "" if armed and armed[-1] else ": it was not armed"
            return f"{words} within {1e3 * DEADLINE_S:g} ms of {slowest.from_s:.4f} s{why}"
    return None


class _Slowest(NamedTuple):
    after_s: float
    number: int
    phase: str
    from_s: float

    @property
    def is_in_time(self) -> bool:
        return self.after_s <= DEADLINE_S


def _trip_times_s(result: Result) -> Iterator[_Slowest]:
    """For each time that a fault on the line burned, the last of the pins that it calls for."""
    assert result.circuit is not None
    burns = [burn for burn in result.circuit.burns if burn.fault.zone == "internal"]
    for burn in burns:
        phases = burn.fault.phases if burn is burns[0] else _fed_again(result.circuit, burn)
        if pins := list(product(result.scenario.numbers, phases)):
            yield max(_Slowest(_after_s(result, burn, *pin), *pin, burn.from_s) for pin in pins)


def _fed_again(circuit: Circuit, burn: Burn) -> str:
    """The phases into which reclosing drove a fault current.

    A pole that opened late recloses late and alone, after the others have locked out.
    """
    closings_s = (move.t_s for move in circuit.pole_moves if move.closed)
    moments_s = {burn.from_s, *(t_s for t_s in closings_s if burn.from_s < t_s < burn.to_s)}
    sums_pu = [abs(circuit.phasors_at(t_s).currents_pu.sum(axis=0)) for t_s in moments_s]
    most_pu = dict(zip(PHASES, np.max(sums_pu, axis=0), strict=True))
    return "".join(phase for phase in burn.fault.phases if most_pu[phase] >= LEAST_INFEED_PU)


def _after_s(result: Result, burn: Burn, number: int, phase: str) -> float:
    for (from_s, pins), (to_s, _) in pairwise([*result.pin(number, "trip"), (math.inf, 0)]):
        if pins >> PHASES.index(phase) & 1 and to_s > burn.from_s:
            return max(0.0, from_s - burn.from_s)
    return math.inf


def _alarms(result: Result) -> Iterator[str]:
    """Those that neither start-up nor a route switch's gap explains."""
    assert result.circuit is not None
    excused_s = [
        (0.0, start_s(result.scenario)),
        *Duties(result.scenario, result.circuit).bad_channel,
    ]
    for _, name, t_s in result.alarms:
        if name not in AFTER_TRIPS and not any(from_s <= t_s <= to_s for from_s, to_s in excused_s):
            yield name


def _stress(result: Result) -> float:
    """Of the static characteristic, on one-cycle phasors of what the CTs and the VTs gave."""
    scenario = result.scenario
    assert result.circuit is not None
    cycle_s = 1 / scenario.setting("nominal_hz")
    first, last = (
        int(t_s / WAVEFORM_STEP_S) for t_s in (start_s(scenario) - cycle_s, result.end_s)
    )
    t_s = np.arange(first, last, dtype=np.float64) * WAVEFORM_STEP_S
    sums = np.cumsum(result.circuit(t_s) * np.exp(-2j * np.pi * t_s / cycle_s), axis=-1)
    window = round(cycle_s / WAVEFORM_STEP_S)
    phasors = (
        (sums[..., window::_STEPS_APART] - sums[..., :-window:_STEPS_APART]) * math.sqrt(2) / window
    )

    scales = [scenario.settings_of(number).get("ct_scale", 1.0) for number in scenario.numbers]
    currents = phasors[:, :3] * np.reshape(scales, (-1, 1, 1))
    if all(terminal.vt for terminal in scenario.terminals):
        currents -= 1j * scenario.setting("charging_pu") / len(scales) * phasors[:, 3:]
    return float(Characteristic.of(scenario).ratio(currents).max())
