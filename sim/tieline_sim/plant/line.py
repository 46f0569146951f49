"""The currents and voltages that a scenario's line brings to its terminals."""

import math
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

from tieline_gateware.formats import PHASES

from ..scenario import Scenario
from ..scenario.events import BlownFuse, Fault, LoadChange, OpenCt
from .grid import Floats, Grid

#: Times, to the instantaneous Ia, Ib, Ic, Va, Vb and Vc in pu: [terminal, channel, time].
Source = Callable[[Floats], Floats]

#: The waveforms are tabulated this finely. Between the points, a 70 Hz sine is off by 10 ppm.
WAVEFORM_STEP_S = 20e-6

#: For each wiring, the phase that reaches each of the inputs a, b and c, and its sign.
_WIRINGS = {
    "normal": ([0, 1, 2], 1),
    "reversed": ([0, 1, 2], -1),
    "rolled": ([2, 0, 1], 1),
    "swapped": ([0, 2, 1], 1),
}


def phase_angles_rad(scenario: Scenario) -> Floats:
    order = 1 if scenario.setting("phase_rotation") == "abc" else -1
    return -order * 2 * np.pi / 3 * np.arange(3, dtype=np.float64)


def through_load_pu(scenario: Scenario, t_s: Floats) -> Floats:
    """`load_pu` at each of these times, or just once if it is steady."""
    changes = scenario.events_of(LoadChange)
    ramps = ((c.at_s, c.ramp_s, c.load_pu) for c in changes if c.load_pu is not None)
    return ramped(scenario.line.load_pu, ramps, t_s)


def ramped(first: float, ramps: Iterable[tuple[float, float, float]], t_s: Floats) -> Floats:
    """A value at these times, or just once if it is steady. A ramp is (at_s, ramp_s, new value)."""
    values = np.array([first])
    first_s, last_s = t_s.min(), t_s.max()
    for at_s, ramp_s, value in ramps:
        if at_s + ramp_s <= first_s:
            values = np.array([value])
        elif at_s <= last_s:
            done = np.clip((t_s - at_s) / ramp_s, 0, 1) if ramp_s else t_s >= at_s
            values = values + (value - values) * done
    return values


def wire(scenario: Scenario, currents: Floats, t_s: Floats) -> None:
    """Change the CTs' currents, [terminal, phase, time], into those that reach the inputs."""
    _disconnect(scenario.events_of(OpenCt), currents, t_s)
    for k, terminal in enumerate(scenario.terminals):
        if terminal.wiring != "normal":
            phases, sign = _WIRINGS[terminal.wiring]
            currents[k] = sign * currents[k, phases]


def blow_fuses(scenario: Scenario, voltages: Floats, t_s: Floats) -> None:
    """Change the VTs' voltages, [terminal, phase, time], into those that reach the inputs."""
    _disconnect(scenario.events_of(BlownFuse), voltages, t_s)


def _disconnect(events: Iterable[OpenCt | BlownFuse], inputs: Floats, t_s: Floats) -> None:
    for event in events:
        for phase in map(PHASES.index, event.phases):
            inputs[event.terminal - 1, phase, (event.at_s <= t_s) & (t_s < event.until_s)] = 0


class Line:
    """A `Source`. It is a function of time alone: a trip opens no breaker."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.grid = Grid(scenario)
        self._phase_rad = phase_angles_rad(scenario)
        self.faults = [
            FaultCurrents(fault, self.grid, self._phase_rad) for fault in scenario.events_of(Fault)
        ]

    def __call__(self, t_s: Floats) -> Floats:
        scenario, line = self._scenario, self._scenario.line
        angle_rad = self.grid.angle_rad(t_s)
        wave, quadrature, slope = self._unit_waves(angle_rad)
        if line.modulation.amplitude or line.energised_s > t_s.min():
            envelope = self.grid.envelope(t_s) * (t_s >= line.energised_s)
            wave, quadrature, slope = wave * envelope, quadrature * envelope, slope * envelope

        channels = np.empty((len(scenario.terminals), 6, len(t_s)))
        currents, loads = channels[:, :3], self._loads_pu(t_s)[:, None]
        np.multiply(loads.real, wave, out=currents)
        if loads.imag.any():
            currents += loads.imag * quadrature
        if share_pu := line.charging_pu / len(scenario.terminals) * (line.voltage_pu or 1):
            currents += (
                share_pu / scenario.setting("nominal_hz") * self.grid.frequency_hz(t_s) * slope
            )
        for fault in self.faults:
            fault.add_to(currents, t_s, angle_rad)

        wire(scenario, currents, t_s)
        channels[:, 3:] = line.voltage_pu * wave
        blow_fuses(scenario, channels[:, 3:], t_s)
        return channels

    def load_phasors_pu(self, t_s: float) -> NDArray[np.complex128]:
        """The load's positive sequence, against phase a's voltage: [terminal, phase]."""
        return self._loads_pu(np.array([t_s])) * np.exp(1j * self._phase_rad)

    def _unit_waves(self, angle_rad: Floats) -> Floats:
        """Each phase of a distorted, unbalanced set of 1 pu: [form, phase, time].

        The forms are the wave, the wave with each harmonic turned by 90°, and its derivative.
        """
        line, phases = self._scenario.line, np.exp(1j * self._phase_rad)
        orders = np.array([1, *line.harmonics])
        peaks = math.sqrt(2) * np.array([1, *line.harmonics.values()]) * phases[:, None] ** orders
        peaks[:, 0] += math.sqrt(2) * line.unbalance / phases
        forms = np.concatenate([peaks, 1j * peaks, 1j * orders * peaks])
        angles_rad = np.outer(orders, angle_rad % (2 * np.pi))
        basis = np.concatenate([np.cos(angles_rad), np.sin(angles_rad)])
        waves = np.einsum("fo,ot->ft", np.hstack([forms.real, -forms.imag]), basis)
        return waves.reshape(3, 3, -1)

    def _loads_pu(self, t_s: Floats) -> NDArray[np.complex128]:
        """The phasor of the load into the line: [terminal, time], or one time if it is steady."""
        through_pu = through_load_pu(self._scenario, t_s)
        loads = np.outer([1, -1, 0][: len(self._scenario.terminals)], through_pu).astype(complex)
        for load, terminal in zip(loads, self._scenario.terminals, strict=True):
            if terminal.current_pu is not None:
                rms, degrees = terminal.current_pu
                load[:] = rms * np.exp(1j * np.radians(degrees))
        return loads


class FaultCurrents:
    """What one fault adds to each phase at each terminal.

        i(t) = √2·Re(I·e^(jθ(t))) − √2·Re(I·e^(jθ(t₀)))·e^(−(t − t₀)/τ),   τ = (X/R) / ω

    so that it starts from zero. I lags its driving voltage by atan(X/R): the voltage between two
    phases that are not grounded, and otherwise each phase's own. Each current ends at its first
    zero after the fault's duration, as in a breaker.
    """

    def __init__(self, fault: Fault, grid: Grid, phase_rad: Floats) -> None:
        self.fault = fault
        phases = [PHASES.index(name) for name in fault.phases]
        driving = np.zeros(3, complex)
        driving[phases] = np.exp(1j * phase_rad[phases])
        if len(phases) == 2 and not fault.ground:
            between = driving[phases[0]] - driving[phases[1]]
            driving[phases] = np.array([between, -between]) / abs(between)

        self.inception_s = fault.at_s
        if fault.inception_deg is not None:
            as_cosine_rad = math.radians(fault.inception_deg - 90) - np.angle(driving[phases[0]])
            self.inception_s = grid.next_time_at(as_cosine_rad, fault.at_s)

        lag = np.exp(-1j * math.atan(fault.x_over_r))
        self.phasors_pu = np.outer(fault.infeeds_pu(), driving) * lag  # [terminal, phase]
        self._peaks = math.sqrt(2) * self.phasors_pu
        self._offsets = -(self._peaks * np.exp(1j * grid.angle_rad(self.inception_s))).real
        omega = 2 * np.pi * float(grid.frequency_hz(self.inception_s))
        self._decay_s = max(fault.x_over_r, 1e-6) / omega

        self._ends_s = np.full(self._peaks.shape, np.inf)
        if fault.duration_s is not None:
            t_s = self.inception_s + fault.duration_s + np.linspace(0, 3 * np.pi / omega, 2000)
            negative = self._uncleared(t_s, grid.angle_rad(t_s)) < 0
            self._ends_s = t_s[np.argmax(negative != negative[..., :1], axis=-1)]

    @property
    def cleared_s(self) -> float:
        """When the last current ends."""
        return float(self._ends_s.max())

    def add_to(self, currents: Floats, t_s: Floats, angle_rad: Floats) -> None:
        if t_s.max() < self.inception_s or t_s.min() >= self.cleared_s:
            return
        flowing = (self.inception_s <= t_s) & (t_s < self._ends_s[..., None])
        added = self._uncleared(t_s, angle_rad) * flowing
        if self.fault.zone == "external":  # exactly what enters leaves, while it clears too
            added[np.argmax(abs(self._peaks).sum(axis=1))] -= added.sum(axis=0)
        currents += added

    def _uncleared(self, t_s: Floats, angle_rad: Floats) -> Floats:
        decay = np.exp(-np.maximum(t_s - self.inception_s, 0) / self._decay_s)
        alternating = (self._peaks[..., None] * np.exp(1j * angle_rad)).real
        return alternating + self._offsets[..., None] * decay
