"""What an engineer works out about a line before setting its relay."""

import math
from collections.abc import Container
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from tieline_gateware.errors import BadInput
from tieline_sim.plant.circuit import Circuit
from tieline_sim.scenario import Scenario
from tieline_sim.scenario.circuit import Tee
from tieline_sim.scenario.events import Drift, Fault, LoadChange, ReactorSwitch, RouteSwitch
from tieline_sim.scenario.model import Ct, Link

#: A CT must stay linear for this long, so that the relay sees how a fault began.
LEAST_LINEAR_MS = 3.0
#: The share of the flux at its class volts up to which a CT counts as linear.
_KNEE = 0.9
_LONGEST_LINEAR_MS = 20.0
#: Weakened sources carry no more than this share of the most they could, which is 60° apart.
_STABLE_LOAD = 0.5


class Study:
    """Currents are rms, in pu of the circuit's base."""

    def __init__(self, scenario: Scenario) -> None:
        if scenario.circuit is None:
            raise BadInput("settings follow from a line's data, and this scenario has no [circuit]")
        self.scenario = scenario.model_copy(update={"settings": scenario.grid_settings()})
        self.data, self.hz = scenario.circuit, self.scenario.setting("nominal_hz")
        self.cts = [_by_class(terminal.ct) for terminal in scenario.terminals]
        self.has_voltages = all(terminal.vt for terminal in scenario.terminals)
        self.load_pu = abs(scenario.line.load_pu)

        branch_km = (self.data.tee or Tee()).length_km if len(self.cts) == 3 else 0.0
        self.km = self.data.length_km + branch_km
        base_ohms = self.data.base_volts / self.data.base_amps
        pu_per_nf = 2 * math.pi * self.hz * 1e-9 * self.km * base_ohms
        #: What the capacitance draws at 1 pu of positive and of zero sequence, and the reactors.
        self.capacitive_pu = self.data.c1_nf_per_km * pu_per_nf
        self.zero_capacitive_pu = self.data.c0_nf_per_km * pu_per_nf
        mvar = sum(terminal.reactor_mvar for terminal in scenario.terminals)
        self.reactors_pu = mvar / self.data.kv**2 * base_ohms
        switched = {event.terminal for event in scenario.events_of(ReactorSwitch)}
        mvar = sum(scenario.terminals[number - 1].reactor_mvar for number in switched)
        self.switched_reactors_pu = mvar / self.data.kv**2 * base_ohms
        #: The most that a tapped load ever draws.
        self.tap_pu = max(
            [self.data.tap.load_pu if self.data.tap else 0.0]
            + [change.tap_pu or 0.0 for change in scenario.events_of(LoadChange)]
        )

    def weakened(self, numbers: Container[int]) -> Scenario:
        """The line with no events, and with these ends' sources at their least fault level.

        Its load is no more than they can carry.
        """
        terminals = list(self.scenario.terminals)
        for k, terminal in enumerate(terminals):
            if k + 1 in numbers and (least_mva := terminal.source.least_fault_mva):
                source = terminal.source.model_copy(update={"fault_mva": least_mva})
                terminals[k] = terminal.model_copy(update={"source": source})
        weak = self.scenario.model_copy(update={"terminals": tuple(terminals), "events": ()})
        if weak.terminals == self.scenario.terminals:
            return weak
        most_pu = round(_STABLE_LOAD * Circuit(loaded(weak, 0.0)).sources.most_load_pu, 2)
        return loaded(weak, min(max(weak.line.load_pu, -most_pu), most_pu))

    @property
    def links(self) -> list[Link]:
        numbers = self.scenario.numbers
        return [self.scenario.link(a, b) for a in numbers for b in numbers if a < b]

    @property
    def delays_ms(self) -> list[tuple[float, float]]:
        """Out and back, on every route that a link takes."""
        routes: list[Link | RouteSwitch] = [*self.links, *self.scenario.events_of(RouteSwitch)]
        return [route.delay_ms for route in routes]

    @property
    def asymmetry_ms(self) -> float:
        """The most that any route has, with all the drift there is."""
        drift_us = sum(
            abs(drift.us_per_s[0] - drift.us_per_s[1])
            * max(0.0, min(drift.until_s, self.scenario.duration_s) - drift.at_s)
            for drift in self.scenario.events_of(Drift)
        )
        return max(abs(out - back) for out, back in self.delays_ms) + drift_us / 1e3

    @cached_property
    def _bolted_pu(self) -> NDArray[np.complex128]:
        return _bolted_faults_pu(self.weakened(()))

    def heaviest_pu(self, number: int) -> float:
        """The most that an end's CTs carry, for a fault on the line or behind them."""
        k = number - 1
        behind_pu = self._bolted_pu[k].sum(axis=1) - self._bolted_pu[k, :, k]
        return float(max(abs(self._bolted_pu[..., k]).max(), abs(behind_pu).max()))

    @property
    def lightest_fault_pu(self) -> NDArray[np.complex128]:
        """Each terminal's current in the bolted fault at an end that draws the least."""
        weak = self.weakened(self.scenario.numbers)
        is_same = weak.terminals == self.scenario.terminals
        faults = (self._bolted_pu if is_same else _bolted_faults_pu(weak)).reshape(
            -1, len(self.cts)
        )
        return faults[abs(faults.sum(axis=1)).argmin()]

    def _volts(self, ct: Ct, number: int, within_ms: float) -> float:
        """The most volts of class that a CT at this end uses so soon in its heaviest fault.

        That is over all angles of inception, on top of the load's, with an offset that does not
        decay: i = cos θ − cos(ωt + θ), and flux = R·∫i·dωt + X·i.
        """
        turned = 2 * np.pi * self.hz * np.linspace(0, within_ms / 1e3, 30)
        ohms, reactance = ct.winding_ohm + ct.burden_ohm[0], ct.burden_ohm[1]
        wave = np.exp(1j * turned)
        swing_ohms = abs(ohms * (turned + 1j * (wave - 1)) + reactance * (1 - wave)).max()
        volts = self.heaviest_pu(number) * swing_ohms + self.load_pu * math.hypot(ohms, reactance)
        return volts * self.data.base_amps * ct.secondary_amps / self.primary_amps(ct)

    def least_class_volts(self, ct: Ct, number: int, linear_ms: float = LEAST_LINEAR_MS) -> float:
        """What keeps a CT with this burden and remanence linear for so long, at this end."""
        room = _KNEE - abs(ct.remanence)
        return self._volts(ct, number, linear_ms) / room if room > 0 else math.inf

    def linear_ms(self, number: int) -> float:
        """How long an end's CTs are sure to stay linear, to a tenth of a millisecond."""
        ct = self.cts[number - 1]
        for ms in np.arange(0.0, _LONGEST_LINEAR_MS, 0.1):
            if ct.class_volts and self.least_class_volts(ct, number, ms + 0.1) > ct.class_volts:
                return float(ms)
        return math.inf

    def primary_amps(self, ct: Ct) -> float:
        return ct.primary_amps or self.data.base_amps


def loaded(scenario: Scenario, load_pu: float) -> Scenario:
    line = scenario.line.model_copy(update={"load_pu": load_pu})
    return scenario.model_copy(update={"line": line})


def _bolted_faults_pu(scenario: Scenario) -> NDArray[np.complex128]:
    """With phase a, or all three, grounded at an end: [end, kind, terminal], in phase a."""
    circuit = Circuit(scenario)
    return np.array(
        [
            [
                circuit.phasors([_bolted(number, phases)]).currents_pu[:, 0]
                for phases in ("a", "abc")
            ]
            for number in scenario.numbers
        ]
    )


def _by_class(ct: Ct | None) -> Ct:
    """A CT that is given by its knee, as the one with a class that saturates as soon."""
    if ct is None or not ct.has_knee:
        return ct or Ct()
    return Ct(
        class_volts=ct.knee_pu * ct.secondary_amps / _KNEE,
        burden_ohm=(ct.burden, 0.0),
        winding_ohm=0.0,
        remanence=ct.remanence * _KNEE,
    )


def _bolted(number: int, phases: str) -> Fault:
    return Fault(kind="fault", at_s=0.0, terminal=number, location=0.0, phases=phases, ground=True)
