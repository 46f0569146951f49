"""The differential element's static characteristic, to hold the gateware's trips against.

    trip when |ΣI|² > k·Σr(I) + 2P²,   k = 2 for two ends and 4/3 for three
    r(I) = S1²·|I|² below the breakpoint, and S2²·(|I|² − BP²) + S1²·BP² above it

The gateware adds restraint for clock uncertainty, misalignment and distortion, which is not here.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tieline_gateware.relay.protection.characteristic import CHARGING_MARGIN
from tieline_gateware.relay.sync.frequency import MIN_VOLTAGE_PU
from tieline_sim.scenario import Scenario
from tieline_sim.scenario.events import BlownFuse


@dataclass(frozen=True)
class Characteristic:
    """`currents` are phasors in pu, into the line, with the terminals along the first axis."""

    pickup_pu: float
    slope1: float
    slope2: float
    breakpoint_pu: float

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """Without voltages, the pickup is raised to clear the set charging current."""
        pickup_pu = scenario.setting("pickup_pu")
        if not _has_voltages(scenario):
            charging_pu = scenario.setting("charging_pu")
            pickup_pu = max(pickup_pu, charging_pu * CHARGING_MARGIN / math.sqrt(2))
        return cls(pickup_pu, *map(scenario.setting, ("slope1", "slope2", "breakpoint_pu")))

    def operate_pu(self, currents: ArrayLike) -> NDArray[np.float64]:
        return abs(np.sum(currents, axis=0))

    def restraint_pu(self, currents: ArrayLike) -> NDArray[np.float64]:
        """What `operate_pu` must exceed."""
        squares = abs(np.asarray(currents)) ** 2
        below = np.minimum(squares, self.breakpoint_pu**2)
        terms = self.slope1**2 * below + self.slope2**2 * (squares - below)
        k = 2 if len(squares) == 2 else 4 / 3
        return np.sqrt(k * terms.sum(axis=0) + 2 * self.pickup_pu**2)

    def ratio(self, currents: ArrayLike) -> NDArray[np.float64]:
        """Operate over restraint: above 1 is a trip."""
        return self.operate_pu(currents) / self.restraint_pu(currents)

    def threshold_pu(self, through_pu: float = 0.0) -> float:
        """The infeed at one of two ends that just trips, on top of a through-current."""
        from scipy.optimize import brentq  # which takes a third of a second

        return brentq(lambda pu: self.ratio([through_pu + pu, -through_pu]) - 1, 0, 1e4)


def _has_voltages(scenario: Scenario) -> bool:
    if scenario.events_of(BlownFuse):
        return False
    if scenario.circuit:
        return all(terminal.vt for terminal in scenario.terminals)
    return scenario.line.voltage_pu >= MIN_VOLTAGE_PU
