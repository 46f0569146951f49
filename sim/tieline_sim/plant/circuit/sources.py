"""The angles of the sources' emfs, which carry the load and the swings; and the tapped load."""

import math

import numpy as np

from tieline_gateware.errors import BadInput

from ...scenario import Scenario
from ...scenario.events import LoadChange, Swing
from ..grid import Floats, Grid
from ..line import phase_angles_rad, ramped, through_load_pu
from .network import Network
from .solver import AMPS

_ANGLES_RAD = np.linspace(0, np.pi, 181)
#: A tapped load takes half a cycle to change, as its breaker's poles would. It moves in steps of
#: so many decimals of a pu, since each step costs the solver a new matrix.
_LEAST_TAP_RAMP_S, _TAP_DECIMALS = 0.01, 4


class Sources:
    """Source 2 lags source 1 by the angle that adds `load_pu` to the through-current (I₁ − I₂)/2.

    That is with every breaker closed. Source 3 keeps in step with the tee, so it takes no load.
    """

    def __init__(self, scenario: Scenario, grid: Grid, network: Network) -> None:
        self._scenario, self._grid = scenario, grid
        self._swings, self._load_changes = scenario.events_of(Swing), scenario.events_of(LoadChange)
        self._own_rad = np.radians([terminal.source.angle_deg for terminal in scenario.terminals])
        tap = scenario.circuit and scenario.circuit.tap
        self._first_tap_pu = tap.load_pu if tap else 0.0
        self._tap_ramps = [
            (change.at_s, max(change.ramp_s, _LEAST_TAP_RAMP_S), change.tap_pu)
            for change in self._load_changes
            if change.tap_pu is not None
        ]

        currents_pu = self._currents_pu(network)
        self._lags = np.array([0.0, 1.0])
        if len(currents_pu) == 3:
            first, second, _ = abs(currents_pu[2])
            self._lags = np.append(self._lags, second / (first + second or 1))
        turned = np.exp(-1j * np.outer(_ANGLES_RAD, self._lags)) - 1
        added_pu = abs((turned * (currents_pu[0] - currents_pu[1]) / 2).sum(axis=1))
        self._loads_pu = np.maximum.accumulate(added_pu)

        #: The load at which the sources are opposed.
        self.most_load_pu = float(self._loads_pu[-1])
        self._check_loads()
        self._first_rad = self._load_angles_rad(np.array([scenario.line.load_pu]))

    @property
    def steady_until_s(self) -> float:
        changes_s = [event.at_s for event in (*self._swings, *self._load_changes)]
        return min([self._grid.steady_until_s, *changes_s])

    def drives(self, t_s: Floats) -> Floats:
        """The solver's drive at each of these times."""
        angles_rad = self._first_rad
        if self._load_changes:
            angles_rad = self._load_angles_rad(through_load_pu(self._scenario, t_s))
        drives = np.empty((len(t_s), 2 + len(self._lags)))
        drives[:, 0] = self._grid.envelope(t_s)
        drives[:, 1:-1] = (angles_rad + self._grid.angle_rad(t_s)).T
        drives[:, -1] = ramped(self._first_tap_pu, self._tap_ramps, t_s).round(_TAP_DECIMALS)
        for swing in self._swings:
            turned_rad = 2 * np.pi * (np.clip(t_s, swing.at_s, swing.until_s) - swing.at_s)
            swung_rad = math.radians(swing.angle_deg) * np.sin(swing.hz * turned_rad)
            drives[:, swing.terminal] += swung_rad + swing.slip_hz * turned_rad
        return drives

    def _load_angles_rad(self, loads_pu: Floats) -> Floats:
        """[source, load]"""
        apart_rad = np.sign(loads_pu) * np.interp(abs(loads_pu), self._loads_pu, _ANGLES_RAD)
        return self._own_rad[:, None] - np.outer(self._lags, apart_rad)

    def _currents_pu(self, network: Network) -> np.ndarray:
        """The positive sequence that each source drives into each terminal: [terminal, source]."""
        assert self._scenario.circuit is not None
        count, hz = len(self._own_rad), self._scenario.setting("nominal_hz")
        positive = np.exp(-1j * phase_angles_rad(self._scenario)) / 3
        found = []
        for angles_rad in np.pi * np.eye(count + 1, count, -1):
            drive = np.array([1, *angles_rad, self._first_tap_pu])
            amps = network.solver.settled(hz, drive, network.healthy).channels[:, AMPS]
            found.append(amps @ positive / (math.sqrt(2) * self._scenario.circuit.base_amps))
        # Turning a source round takes its part away twice.
        return (found[0] - np.array(found[1:])).T / 2

    def _check_loads(self) -> None:
        loads_pu = {"line": self._scenario.line.load_pu}
        for place, event in enumerate(self._scenario.events, 1):
            if isinstance(event, LoadChange) and event.load_pu is not None:
                loads_pu[f"event[{place}]"] = event.load_pu
        for key, load_pu in loads_pu.items():
            if abs(load_pu) > self.most_load_pu:
                raise BadInput(
                    f"{key}.load_pu is {load_pu:g}, but no angle between these sources drives more "
                    f"than {self.most_load_pu:.2f} pu through this line"
                )
