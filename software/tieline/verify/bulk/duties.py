"""What a relay must do and may do, from the circuit's primary currents. No pin is looked at."""

import functools
import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tieline_gateware.formats import PHASES
from tieline_sim.plant.circuit import Burn, Circuit, PoleMove
from tieline_sim.scenario import Scenario
from tieline_sim.scenario.events import AdcFault, Interruption, OpenCt, Reset, RouteSwitch, Swing
from tieline_sim.scenario.model import Link

from ...characteristic import Characteristic
from .systems import ready_s

#: A fault is clear if its steady differential is this many times the restraint.
CLEAR_RATIO = 1.5
#: The second slope holds a fault that one end feeds to 1.41 times the restraint, however heavy it
#: is. So a heavy one must trip from this ratio on.
HEAVY_RATIO, HEAVY_PU = 1.25, 2.0
LATEST_CYCLES = 5.0
#: A shorter strike of an arc need not fill a window that a slow link sends.
_LEAST_STRIKE_CYCLES = 1.5
#: A channel is good again so long after a route switch's gap.
_RECOVERY_S = 0.05
#: The relays have so long to arm again after an outage or an ADC's fault.
ARMING_AGAIN_S = 0.5
#: With `trip_poles = "single"`, a second faulted phase, or fault, within this time may trip all.
_DEAD_TIME_S = 1.5

Spell = tuple[float, float]


class Duty(NamedTuple):
    """Every end must trip each of these phases, from its own moment on."""

    is_clear: bool
    from_s: dict[str, float]


class Duties:
    def __init__(self, scenario: Scenario, circuit: Circuit) -> None:
        self._scenario, self._circuit = scenario, circuit
        self._characteristic = Characteristic.of(scenario)
        self._burns = circuit.burns
        self._steady_pu = functools.cache(lambda t_s: list(self._steady_states(t_s)))
        self._cycle_s = 1 / scenario.setting("nominal_hz")
        self._window_s = LATEST_CYCLES * self._cycle_s

    @property
    def internal_burns(self) -> list[Burn]:
        return [burn for burn in self._burns if burn.fault.zone == "internal"]

    def faulted_phases(self, t_s: float) -> set[str]:
        """Those that may trip: a fault on the line burns in them, or has only just stopped."""
        burns = (b for b in self.internal_burns if b.from_s <= t_s <= b.to_s + self._window_s)
        return {phase for burn in burns for phase in burn.fault.phases}

    def poles(self, t_s: float) -> set[str]:
        """Those that `trip_poles` lets trip for the faulted phases."""
        faulted, setting = self.faulted_phases(t_s), self._scenario.setting("trip_poles")
        recent = (b for b in self.internal_burns if b.from_s <= t_s <= b.to_s + _DEAD_TIME_S)
        several = sum(len(burn.fault.phases) for burn in recent) > 1
        all_three = setting == "three" or (setting == "single" and several)
        return set(PHASES) if faulted and all_three else faulted

    def sent_s(self, t_s: float) -> float:
        """The earliest that a transfer trip which comes now may have been sent."""
        waits = [*self.bad_channel, *self.out_of_service]
        return min([t_s, *(from_s for from_s, to_s in waits if from_s <= t_s <= to_s)])

    def cycles(self, from_s: float, to_s: float) -> float:
        """The relays' own time between these: less the one-way delay, and any bad channel."""
        bad_s = sum(max(0.0, min(b, to_s) - max(a, from_s)) for a, b in self.bad_channel)
        delay_s = max(self._delay_s(from_s), self._delay_s(to_s))
        return max(0.0, to_s - from_s - bad_s - delay_s) / self._cycle_s

    def _delay_s(self, t_s: float) -> float:
        """The longest of the routes in use."""
        pairs = combinations(self._scenario.numbers, 2)
        routes: list[Link | RouteSwitch] = [self._scenario.link(*pair) for pair in pairs]
        routes += [switch for switch in self._scenario.events_of(RouteSwitch) if switch.at_s <= t_s]
        in_use = {frozenset(route.ends): max(route.delay_ms) for route in routes}
        return max(in_use.values()) / 1e3

    @property
    def bad_channel(self) -> list[Spell]:
        return [
            (switch.at_s, switch.at_s + switch.gap_ms / 1e3 + _RECOVERY_S)
            for switch in self._scenario.events_of(RouteSwitch)
        ]

    @property
    def out_of_service(self) -> list[Spell]:
        """A duty waits for these to end. After a reset a relay has as long as after power-up."""
        scenario = self._scenario
        lasting = [*scenario.events_of(Interruption), *scenario.events_of(AdcFault)]
        spells = [(event.at_s, event.until_s + ARMING_AGAIN_S) for event in lasting]
        for reset in scenario.events_of(Reset):
            ready_at_s = reset.at_s + reset.duration_s + ready_s(scenario.link(1, 2))
            spells.append((reset.at_s, ready_at_s))
        return spells

    def __iter__(self) -> Iterator[Duty]:
        """One for each time that a fault on the line burns clearly, or else heavily."""
        for burn in self.internal_burns:
            if burn.fault.restrike_s and burn.fault.burn_s < _LEAST_STRIKE_CYCLES * self._cycle_s:
                continue
            clear = self._onsets(burn, CLEAR_RATIO, 0.0)
            heavy = self._onsets(burn, HEAVY_RATIO, HEAVY_PU)
            if clear:
                yield Duty(True, clear)
            if heavy := {p: t_s for p, t_s in heavy.items() if t_s < clear.get(p, math.inf)}:
                yield Duty(False, heavy)

    def _onsets(self, burn: Burn, least_ratio: float, least_pu: float) -> dict[str, float]:
        """When each of a fault's phases first draws so much, and would go on doing so."""
        changes_s = {move.t_s for move in self._circuit.pole_moves if move.closed}
        changes_s |= {other.from_s for other in self._burns}
        changes_s |= {other.to_s for other in self._burns if other.fault.zone == "external"}
        changes_s |= {to_s for _, to_s in self.out_of_service}
        blocked = "".join(event.phases for event in self._scenario.events_of(OpenCt))
        onsets: dict[str, float] = {}
        for t_s in sorted(changes_s):
            has_time = self.cycles(t_s, self._scenario.duration_s) > LATEST_CYCLES
            has_time &= not any(a - self._window_s < t_s < b for a, b in self.out_of_service)
            waiting = [phase for phase in burn.fault.phases if phase not in [*onsets, *blocked]]
            if waiting and burn.from_s <= t_s < burn.to_s and has_time:
                states = self._steady_pu(t_s)
                ratios = np.min([self._characteristic.ratio(state) for state in states], axis=0)
                sums_pu = np.min([abs(state.sum(axis=0)) for state in states], axis=0)
                enough = (ratios >= least_ratio) & (sums_pu >= least_pu)
                onsets |= {phase: t_s for phase in waiting if enough[PHASES.index(phase)]}
        return onsets

    def _steady_states(self, t_s: float) -> Iterator[NDArray[np.complex128]]:
        """The currents now, and in the cycles to come if no more trips: by [terminal, phase]."""
        yield self._circuit.phasors_at(t_s).currents_pu

        spans = [
            (one.fault, one.inception_s, one.inception_s + (one.fault.duration_s or math.inf))
            for one in self._circuit.faults
            if one.inception_s > t_s
            or any(b.fault is one.fault and b.from_s <= t_s < b.to_s for b in self._burns)
        ]
        moves = self._moves_under_way(t_s)
        moments_s = [edge_s for _, *edges_s in spans for edge_s in edges_s]
        moments_s += [move.t_s for move in moves]
        if self._scenario.events_of(Swing):
            moments_s += [t_s + k * self._cycle_s for k in range(1, int(LATEST_CYCLES))]
        for then_s in moments_s:
            if t_s < then_s < t_s + self._window_s:
                burning = [fault for fault, from_s, to_s in spans if from_s <= then_s < to_s]
                opened = self._open_poles(t_s, [move for move in moves if move.t_s <= then_s])
                yield self._circuit.phasors(burning, opened, then_s).currents_pu

    def _moves_under_way(self, t_s: float) -> list[PoleMove]:
        """Those to come that no trip from now on can have caused."""
        assert self._scenario.circuit is not None
        soonest_s = t_s + self._scenario.circuit.breaker_ms / 1e3
        moves = self._circuit.pole_moves
        return [move for move in moves if t_s < move.t_s and (move.closed or move.t_s < soonest_s)]

    def _open_poles(self, t_s: float, then: Sequence[PoleMove]) -> dict[int, str]:
        """Those that are open at this time and after these moves."""
        moved = {(move.terminal, move.phase): not move.closed for move in then}

        def is_open(number: int, phase: str) -> bool:
            spells = self._circuit.open_spells(number, phase)
            return moved.get((number, phase), any(a <= t_s < b for a, b in spells))

        return {n: "".join(p for p in PHASES if is_open(n, p)) for n in self._scenario.numbers}
