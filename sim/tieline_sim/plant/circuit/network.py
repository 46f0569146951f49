"""A scenario's line, sources, breakers, CTs and faults, as the solver's elements."""

import cmath
import math
from collections.abc import Sequence
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from tieline_gateware.formats import PHASES

from ...scenario import Scenario
from ...scenario.circuit import TappedLoad, Tee
from ...scenario.events import Fault, ReactorSwitch
from ...scenario.model import Ct, SecondBreaker, Terminal
from ..line import phase_angles_rad
from .solver import GROUND, STEP_S, Solver

#: Of a closed pole, and the least of a fault.
_CONTACT_OHMS = 1e-3
_REACTOR_X_OVER_R = 300
#: A tapped load's transformer has no grounded star on the line's side.
_UNGROUNDED_OHMS = 1e12
#: A transient fault goes out this long after the last pole that feeds it has opened.
_COOLING_S = 0.02
#: A section's resistance is lumped, so it is kept below this share of its surge impedance.
_MOST_LOSS, _MOST_SECTIONS = 0.5, 16
#: A π has this many surge impedances across its inductor, for the losses at its own resonance.
#: They add less than 0.1 % of its reactance to its resistance.
_PI_DAMPING = 10


class Arc(NamedTuple):
    switch: int
    phases: str


class Site(NamedTuple):
    """Where a fault is."""

    bus: int
    arcs: list[Arc]


def pole(number: int, phase: str) -> int:
    """The switch that is this pole of a terminal's breaker."""
    return 3 * (number - 1) + PHASES.index(phase)


class Network:
    """At rest, with every switch open. The line is cut into sections at these faults."""

    def __init__(self, scenario: Scenario, faults: Sequence[Fault] = ()) -> None:
        assert scenario.circuit is not None
        self._scenario, self._data = scenario, scenario.circuit
        self._omega = 2 * math.pi * scenario.setting("nominal_hz")
        self._has_second_breakers = any(terminal.second_breaker for terminal in scenario.terminals)
        self.solver = Solver(len(scenario.terminals), self._has_second_breakers)
        self.poles = range(3 * len(scenario.terminals))

        self._buses, self._ends = zip(*map(self._add_terminal, scenario.terminals), strict=True)
        for k, terminal in enumerate(scenario.terminals):
            self._add_source(k, terminal)
        self._add_tones()

        #: By terminal, the switches of each reactor that an event switches.
        self.reactor_switches = {n: self._add_reactor(n) for n in scenario.numbers}
        out = {e.terminal for e in scenario.events_of(ReactorSwitch) if not (e.at_s or e.closed)}
        self.reactors_in_service = {
            switch for n in set(scenario.numbers) - out for switch in self.reactor_switches[n]
        }
        #: The switches that are closed on the healthy line.
        self.healthy = {*self.poles, *self.reactors_in_service}

        tap = self._data.tap
        tapped = {(False, _rounded(tap.location))} if tap else set()
        places = self._add_line(tapped | {self._place(f) for f in faults if f.zone == "internal"})
        if tap:
            self._add_tapped_load(tap, places[tapped.pop()])
        self.sites = [
            self._add_fault(
                f, places[self._place(f)] if f.zone == "internal" else self._buses[f.terminal - 1]
            )
            for f in faults
        ]

    def _add_terminal(self, terminal: Terminal) -> tuple[int, int]:
        """Returns its bus, and the line's end beyond its breaker."""
        data, bus, end = self._data, self.solver.add_bus(), self.solver.add_bus()
        dead_time = -1 if data.reclose_s is None else round(data.reclose_s / STEP_S)
        reclaim = round(data.reclaim_s / STEP_S)
        transformer = self._transformer(terminal.ct or Ct())
        for phase in range(3):
            self.solver.call("add_pole", bus, end, phase, _CONTACT_OHMS, dead_time, reclaim)
            self.solver.call("add_transformer", *transformer)
            if self._has_second_breakers:
                second = terminal.second_breaker or SecondBreaker(share=0.0)
                self.solver.call("add_second_breaker", second.share, *self._transformer(second.ct))
        return bus, end

    def _add_reactor(self, number: int) -> list[int]:
        """Returns its switches. It has none unless an event moves them."""
        if not (mvar := self._scenario.terminals[number - 1].reactor_mvar):
            return []
        bus = end = self._ends[number - 1]
        switches = []
        if any(event.terminal == number for event in self._scenario.events_of(ReactorSwitch)):
            bus = self.solver.add_bus()
            switches = [
                self.solver.call("add_pole", end, bus, phase, _CONTACT_OHMS, -1, 0)
                for phase in range(3)
            ]
        x = self._data.kv**2 / mvar
        r, henries = x / _REACTOR_X_OVER_R, x / self._omega
        self.solver.call("add_inductor", bus, GROUND, r, r, henries, henries, -1, 0)
        return switches

    def _add_tapped_load(self, tap: TappedLoad, bus: int) -> None:
        """One that draws 1 pu. The solver's drive says how many of it there are."""
        ohms = cmath.rect(self._data.base_volts / self._data.base_amps, math.acos(tap.power_factor))
        self.solver.call("add_load", bus, _UNGROUNDED_OHMS, ohms.real, ohms.imag / self._omega)

    def _transformer(self, ct: Ct) -> tuple[float, ...]:
        """The fields of `CurrentTransformer`."""
        resistive = inductive = remanence = 0.0
        if ct.class_volts:
            flux_per_ohm = ct.secondary_amps / (math.sqrt(2) * ct.class_volts)
            resistive = flux_per_ohm * (ct.winding_ohm + ct.burden_ohm[0]) * self._omega * STEP_S
            inductive, remanence = flux_per_ohm * ct.burden_ohm[1], ct.remanence
        # The two real weights that give this gain at nominal frequency, and nearly 1 at any other.
        gain = cmath.rect(1 + ct.ratio_error, math.radians(ct.phase_error_deg))
        smoothing = self._omega * STEP_S
        low_pass = smoothing / (1 - (1 - smoothing) * cmath.exp(-1j * smoothing))
        lagging = gain.imag / low_pass.imag
        direct = gain.real - lagging * low_pass.real
        pu_per_amp = 1 / (ct.primary_amps or self._data.base_amps)
        return pu_per_amp, resistive, inductive, remanence, direct, lagging, smoothing

    def _add_source(self, k: int, terminal: Terminal) -> None:
        source = terminal.source
        z0, z1 = source.impedances_ohm(self._data.kv)
        limit_amps = math.sqrt(2) * self._data.base_amps * (source.limit_pu or 0)
        impedance = z0.real, z1.real, z0.imag / self._omega, z1.imag / self._omega
        self.solver.call("add_inductor", GROUND, self._buses[k], *impedance, k, limit_amps)

    def _add_tones(self) -> None:
        line, phases = self._scenario.line, np.exp(1j * phase_angles_rad(self._scenario))
        peaks = [
            math.sqrt(2) * self._data.base_volts * terminal.source.emf_pu
            for terminal in self._scenario.terminals
        ]
        self.solver.call("add_tone", 1, np.outer(peaks, phases + line.unbalance / phases))
        for order, ratio in line.harmonics.items():
            self.solver.call("add_tone", order, np.outer(peaks, ratio * phases**order))

    def _place(self, fault: Fault) -> tuple[bool, float]:
        """Whether it is on the tap, and how far along from terminal 3, or else from terminal 1."""
        share = 1 - fault.location if fault.terminal == 2 else fault.location
        return fault.terminal == 3, _rounded(share)

    def _add_line(self, places: set[tuple[bool, float]]) -> dict[tuple[bool, float], int]:
        """Returns the bus at each of these places."""
        data, capacitor = self._data, self._data.series_capacitor
        tee = (data.tee or Tee()) if len(self._ends) == 3 else None
        fork = _rounded(tee.location) if tee else 0.0
        gap = _rounded(capacitor.location) if capacitor else None
        shares = {share for on_tap, share in places if not on_tap} | {fork}
        main = self._add_leg(self._ends[0], self._ends[1], data.length_km, shares, gap)
        found = {(False, share): bus for share, bus in main.items()}
        if tee:
            shares = {share for on_tap, share in places if on_tap}
            tap = self._add_leg(self._ends[2], main[fork], tee.length_km, shares, None)
            found |= {(True, share): bus for share, bus in tap.items()}
        return found

    def _add_leg(
        self, start: int, end: int, km: float, shares: set[float], gap: float | None
    ) -> dict[float, int]:
        """Returns the bus at each share of the way. At the capacitor's gap, it is the first."""
        stops = sorted([*shares | {0.0, 1.0, gap or 0.0}, *([] if gap is None else [gap])])
        buses = [start, *(self.solver.add_bus() for _ in stops[2:]), end]
        for (near, one), (far, other) in pairwise(zip(stops, buses, strict=True)):
            if near == far:
                self._add_series_capacitor(one, other)
            else:
                self._add_stretch(one, other, (far - near) * km)
        return dict(zip(reversed(stops), reversed(buses), strict=True))

    def _add_series_capacitor(self, one: int, other: int) -> None:
        data, capacitor = self._data, self._data.series_capacitor
        assert capacitor is not None
        ohms = capacitor.compensation * data.z1_ohm_per_km[1] * data.length_km
        farads = 1 / (self._omega * ohms)
        limit_volts = math.sqrt(2) * capacitor.limit_pu * data.base_amps * ohms
        self.solver.call("add_capacitor", one, other, farads, farads, limit_volts)

    def _add_stretch(self, one: int, other: int, km: float) -> None:
        data = self._data
        ohms = data.z0_ohm_per_km[0] * km, data.z1_ohm_per_km[0] * km
        henries = [z[1] * km / self._omega for z in (data.z0_ohm_per_km, data.z1_ohm_per_km)]
        farads = data.c0_nf_per_km * km / 1e9, data.c1_nf_per_km * km / 1e9
        surge_ohms = [math.sqrt(henries[k] / farads[k]) for k in (0, 1)]
        steps = min(surge_ohms[k] * farads[k] for k in (0, 1)) / STEP_S
        if steps < 1:
            self.solver.call("add_inductor", one, other, *ohms, *henries, -1, 0)
            damping_ohms = (_PI_DAMPING * z for z in surge_ohms)
            self.solver.call("add_inductor", one, other, *damping_ohms, 0, 0, -1, 0)
            for bus in (one, other):
                self.solver.call("add_capacitor", bus, GROUND, farads[0] / 2, farads[1] / 2, 0)
            return
        loss = max(ohms[k] / surge_ohms[k] for k in (0, 1))
        count = min(1 + int(loss / _MOST_LOSS), int(steps), _MOST_SECTIONS)
        for ends in pairwise([one, *(self.solver.add_bus() for _ in range(count - 1)), other]):
            for mode, k in enumerate((0, 1, 1)):
                section = ohms[k] / count, henries[k] / count, farads[k] / count
                self.solver.call("add_wave", *ends, mode, *section)

    def _add_fault(self, fault: Fault, bus: int) -> Site:
        paths, ohms = list(fault.phases), fault.ohms
        if not fault.is_grounded:
            paths = ["".join(pair) for pair in combinations(fault.phases, 2)]
            ohms *= len(paths)  # the delta that equals a star
        ohms, cooling = max(ohms, _CONTACT_OHMS), round(_COOLING_S / STEP_S)
        arcs = []
        for path in paths:
            ends = bus, PHASES.index(path[0]), bus if path[1:] else GROUND, PHASES.index(path[-1])
            poles = (pole(number, phase) for number in self._scenario.numbers for phase in path)
            feeders = sum(1 << switch for switch in poles) if fault.transient else 0
            arcs.append(Arc(self.solver.call("add_arc", *ends, ohms, feeders, cooling), path))
        return Site(bus, arcs)


def _rounded(share: float) -> float:
    """Places closer than this are one, so that no section is too short to solve."""
    return round(share, 4)
