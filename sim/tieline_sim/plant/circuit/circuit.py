"""The circuit as a source of waveforms, whose breakers obey the trip pins."""

import copy
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple, Self

import numpy as np

from tieline_gateware.formats import CURRENT_ON_VOLTAGE_INPUT, PHASES

from ...scenario import Scenario
from ...scenario.events import Breaker, Fault, ReactorSwitch
from ..grid import Floats, Grid
from ..line import blow_fuses, wire
from .network import Network, pole
from .solver import (
    AMPS,
    SECOND_CT,
    SECONDARY,
    STEP_S,
    VOLTS,
    Action,
    Complexes,
    Order,
    Solver,
    step_after,
)
from .sources import Sources
from .switching import (
    Burn,
    Clearing,
    PlacedFault,
    PoleMove,
    State,
    breaker_orders,
    poles_in_service,
    spells,
    states,
)

#: A simulation's tables reach a little beyond its present, and each begins a little before it.
_OVERLAP_STEPS = 8
_MOST_STEPS = 5000  # at a time
#: A steady state that is not linear is stepped for so many cycles, and measured over the last two.
_SETTLING_CYCLES = 6


class Phasors(NamedTuple):
    """Rms, by [terminal, phase], against the grid's angle. Currents are primary, into the line."""

    currents_pu: Complexes
    voltages_pu: Complexes


class Waveforms(NamedTuple):
    """Primary values before the CTs, by [terminal, phase, time]. Voltages are the line side's."""

    t_s: Floats
    amps: Floats
    volts: Floats


class Circuit:
    """A `Source` with a state: it is cheap to ask for times in order, and dear to go back.

    Until something first happens it gives the phasor solution, and takes no steps.
    """

    def __init__(self, scenario: Scenario) -> None:
        if scenario.circuit is None:
            raise ValueError("this scenario has no [circuit]")
        self._scenario, self._data = scenario, scenario.circuit
        self.grid = Grid(scenario)
        #: How far a simulation may run before it must report the trip pins.
        self.horizon_s = self._data.breaker_ms / 1e3 - _OVERLAP_STEPS * STEP_S

        # The steady state comes from the uncut line, so that it owes nothing to faults to come.
        faults, uncut = scenario.events_of(Fault), Network(scenario)
        self._network = Network(scenario, faults) if faults else uncut
        self.sources = Sources(scenario, self.grid, uncut)
        self._closed_at_first = set() if scenario.line.energised_s else poles_in_service(scenario)
        self._closed_at_first |= uncut.reactors_in_service
        self._steady = self._settled(uncut, 0.0, self._closed_at_first)

        self.faults = [
            PlacedFault(fault, site, self._moment_s(fault, site.bus))
            for fault, site in zip(faults, self._network.sites, strict=True)
        ]
        self._orders = tuple(self._breaker_orders())
        self._trips: tuple[tuple[float, int, int], ...] = ()
        self._rewind()

    def __call__(self, t_s: Floats) -> Floats:
        places = t_s / STEP_S
        first, last = math.floor(places.min() + 1e-6), math.ceil(places.max() - 1e-6)
        table = self._table(range(first, last + 1))
        if len(t_s) != table.shape[-1] or abs(places - np.arange(first, last + 1)).max() > 1e-6:
            steps = np.arange(first, last + 1)
            table = np.apply_along_axis(lambda values: np.interp(places, steps, values), 2, table)

        channels = np.zeros((len(table), 6, len(t_s)))
        channels[:, :3] = table[:, SECONDARY]
        for k, terminal in enumerate(self._scenario.terminals):
            if not (second := terminal.second_breaker):
                continue
            if self._scenario.settings_of(k + 1).get("second_ct"):
                channels[k, 3:] = table[k, SECOND_CT] * CURRENT_ON_VOLTAGE_INPUT
            else:  # the two CTs are wired in parallel
                ratings = (ct and ct.primary_amps for ct in (second.ct, terminal.ct))
                own, first = (amps or self._data.base_amps for amps in ratings)
                channels[k, :3] += table[k, SECOND_CT] * (own / first)
        wire(self._scenario, channels[:, :3], t_s)
        for k, terminal in enumerate(self._scenario.terminals):
            if terminal.vt:
                channels[k, 3:] = table[k, VOLTS] / self._data.base_volts
        blow_fuses(self._scenario, channels[:, 3:], t_s)
        return channels

    def __deepcopy__(self, memo: object) -> Self:
        twin = copy.copy(self)
        twin._running = copy.copy(self._running)
        return twin

    def set_trip_pins(self, t_s: float, number: int, pins: int) -> None:
        """A terminal's trip pins from this time on, with phase a in the lowest bit."""
        before = next((old for _, n, old in reversed(self._trips) if n == number), 0)
        if pins == before:
            return
        step = step_after(t_s + self._data.breaker_ms / 1e3)
        if step < self._made:
            self._rewind()
        self._trips += ((t_s, number, pins),)
        self._orders += tuple(
            Order(step, pole(number, phase), Action.TRIP if pins >> bit & 1 else Action.RELEASE)
            for bit, phase in enumerate(PHASES)
            if (pins ^ before) >> bit & 1
        )

    def going_on_to(self, scenario: Scenario) -> Self:
        """The circuit of another scenario, after the same trips."""
        other = type(self)(scenario)
        for trip in self._trips:
            other.set_trip_pins(*trip)
        other._table(range(self._made - 1, self._made))
        return other

    @property
    def pole_moves(self) -> list[PoleMove]:
        """When each pole has really opened or closed, so far."""
        return [
            PoleMove(t_s, switch // 3 + 1, PHASES[switch % 3], closed)
            for t_s, switch, closed in (self._running.moves if self._running else ())
            if switch in self._network.poles
        ]

    def open_spells(self, number: int, phase: str) -> list[tuple[float, float]]:
        """From when to when a pole has been open, so far. The ends may be infinite."""
        return spells(self._states(), lambda closed: pole(number, phase) not in closed)

    def contact(self, number: int, phases: str) -> list[tuple[float, bool]]:
        """From each time on so far, whether any of these poles is closed: their 52a contact."""
        poles = {pole(number, phase) for phase in phases}
        return [(t_s, bool(closed & poles)) for t_s, closed in self._states()]

    @property
    def burns(self) -> list[Burn]:
        """When each fault has really burned, so far."""
        given = self._states(), self._scenario.numbers
        burns = (burn for placed in self.faults for burn in placed.burns(*given))
        return sorted(burns, key=lambda burn: burn.from_s)

    @property
    def clearings(self) -> list[Clearing]:
        given = self._states(), self._scenario.numbers
        clearings = (one for placed in self.faults for one in placed.clearings(*given))
        return sorted(clearings, key=lambda clearing: clearing.from_s)

    def phasors(
        self,
        faults: Iterable[Fault] = (),
        open_poles: Mapping[int, str] | None = None,
        at_s: float = 0.0,
    ) -> Phasors:
        """The steady state with any faults and open poles, as `{2: "abc"}`.

        The sources are as they are at `at_s`.
        """
        network = Network(self._scenario, list(faults))
        opened = {pole(n, phase) for n, phases in (open_poles or {}).items() for phase in phases}
        arcs = {arc.switch for site in network.sites for arc in site.arcs}
        return self._phasors(network, at_s, network.healthy - opened | arcs)

    def phasors_at(self, t_s: float) -> Phasors:
        """The steady state that would follow if all stayed as it really was at this time."""
        if (step := step_after(t_s)) >= self._made:
            ahead = copy.deepcopy(self)
            ahead._table(range(step, step + 1))
            return ahead.phasors_at(t_s)
        past = [state for state in self._states() if state.t_s <= t_s + 1e-9]
        return self._phasors(self._network, t_s, past[-1].closed)

    def waveforms(self, from_s: float, to_s: float) -> Iterator[Waveforms]:
        """Every step between these times, in pieces. They are worked out again, from the trips."""
        again = copy.copy(self)
        again._rewind()
        steps = range(step_after(from_s) - 1, math.floor(to_s / STEP_S + 1e-6) + 1)
        for start in range(0, len(steps), _MOST_STEPS):
            piece = steps[start : start + _MOST_STEPS]
            table = again._table(piece)
            yield Waveforms(_times_s(piece), table[:, AMPS], table[:, VOLTS])

    def _states(self) -> list[State]:
        return states(self._closed_at_first, self._running.moves if self._running else ())

    def _breaker_orders(self) -> Iterator[Order]:
        if energised_s := self._scenario.line.energised_s:
            for switch in poles_in_service(self._scenario):
                yield Order(step_after(energised_s), switch, Action.CLOSE)
        for event in self._scenario.events_of(Breaker):
            yield from breaker_orders(event, self._moment_s(event))
        for switching in self._scenario.events_of(ReactorSwitch):
            if switching.at_s or switching.closed:
                action = Action.CLOSE if switching.closed else Action.OPEN
                for switch in self._network.reactor_switches[switching.terminal]:
                    yield Order(step_after(switching.at_s), switch, action)

    def _moment_s(self, event: Fault | Breaker, bus: int | None = None) -> float:
        """When an event takes effect: at its angle of the healthy line's voltage, if it has one."""
        if event.inception_deg is None:
            return event.at_s
        healthy = self._settled(self._network, event.at_s, self._network.healthy)
        volts = healthy.channels[event.terminal - 1, VOLTS] if bus is None else healthy.buses[bus]
        driving = volts[PHASES.index(event.phases[0])]
        if isinstance(event, Fault) and len(event.phases) == 2 and not event.ground:
            driving -= volts[PHASES.index(event.phases[1])]
        ahead_rad = np.angle(driving) - self.grid.angle_rad(event.at_s)
        return self.grid.next_time_at(
            math.radians(event.inception_deg - 90) - ahead_rad, event.at_s
        )

    def _settled(self, network: Network, t_s: float, closed: Iterable[int]) -> Solver:
        [drive] = self.sources.drives(np.array([t_s]))
        return network.solver.settled(float(self.grid.frequency_hz(t_s)), drive, closed)

    def _phasors(self, network: Network, t_s: float, closed: Iterable[int]) -> Phasors:
        solver = self._settled(network, t_s, closed)
        peaks = solver.channels
        if not solver.is_linear:
            cycle_steps = 1 / (float(self.grid.frequency_hz(t_s)) * STEP_S)
            turned_rad = 2 * np.pi / cycle_steps * np.arange(1, _SETTLING_CYCLES * cycle_steps)
            drives = self.sources.drives(np.array([t_s])).repeat(len(turned_rad), axis=0)
            drives[:, 1:-1] += turned_rad[:, None]
            window = np.hanning(round(2 * cycle_steps) + 1)  # which keeps a decaying offset out
            kernel = 2 * window / window.sum() * np.exp(-1j * turned_rad[-len(window) :])
            peaks = solver.run(1, drives)[..., -len(window) :] @ kernel
        rms = peaks * np.exp(-1j * self.grid.angle_rad(t_s)) / math.sqrt(2)
        return Phasors(rms[:, AMPS] / self._data.base_amps, rms[:, VOLTS] / self._data.base_volts)

    def _rewind(self) -> None:
        self._running: Solver | None = None
        self._made = 1  # the steps before this one have been given, or are steady
        self._latest = self._steady.continue_steadily(range(0))  # the last few of them

    def _first_unsteady_step(self) -> float:
        moments_s = [self.sources.steady_until_s, *(fault.inception_s for fault in self.faults)]
        first_s = min(moments_s) if self._steady.is_linear else 0.0
        orders = (order.step for order in self._orders)
        return min([first_s if math.isinf(first_s) else step_after(first_s), *orders])

    def _table(self, steps: range) -> Floats:
        """[terminal, channel, step]"""
        start = int(min(self._first_unsteady_step(), max(steps.stop, 1)))
        parts = [self._steady.continue_steadily(range(steps.start, min(start, steps.stop)))]
        if steps.stop > start:
            parts.append(self._stepped(start, range(max(start, steps.start), steps.stop)))
        self._made = max(self._made, steps.stop)
        return np.concatenate(parts, axis=2)

    def _stepped(self, start: int, steps: range) -> Floats:
        if self._running is None or steps.start < self._made - self._latest.shape[2]:
            self._rewind()
            before_s = (start - 1) * STEP_S
            self._running = self._settled(self._network, before_s, self._closed_at_first)
            self._made = start
        while self._made < steps.start:
            self._step(self._running, min(steps.start, self._made + _MOST_STEPS))
        known_from = self._made - self._latest.shape[2]
        table = self._step(self._running, steps.stop) if steps.stop > self._made else self._latest
        return table[..., steps.start - known_from : steps.stop - known_from]

    def _step(self, solver: Solver, stop: int) -> Floats:
        """Run up to this step. Returns the new ones, behind the last few."""
        steps = range(self._made, stop)
        orders = [*(o for fault in self.faults for o in fault.orders(steps)), *self._orders]
        due = sorted((order for order in orders if order.step in steps), key=lambda o: o.step)
        new = solver.run(steps.start, self.sources.drives(_times_s(steps)), due)
        table = np.concatenate([self._latest, new], axis=2)
        self._made, self._latest = stop, table[..., -_OVERLAP_STEPS:]
        return table


def _times_s(steps: range) -> Floats:
    return np.arange(steps.start, steps.stop, dtype=np.float64) * STEP_S
