"""The grid's frequency, and the angle that it turns through."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tieline_gateware.errors import BadInput

from ..scenario import Scenario

Floats = NDArray[np.float64]


class Grid:
    """A frequency that is linear between points, and constant beyond them."""

    def __init__(self, scenario: Scenario) -> None:
        t_s, self._hz = _frequency_points(scenario)
        self._t_s = t_s - scenario.line.frequency_from_s
        self._modulation = scenario.line.modulation
        spans_s = np.diff(self._t_s)
        self._slopes = np.append(np.diff(self._hz) / np.where(spans_s, spans_s, np.inf), 0)
        self._turns = np.append(0, np.cumsum(spans_s * (self._hz[1:] + self._hz[:-1]) / 2))
        first_turns = np.random.default_rng(scenario.seed).uniform()
        self._turns += first_turns - self.angle_rad(0.0) / (2 * np.pi)

    @property
    def steady_until_s(self) -> float:
        """When the frequency or the amplitude first changes."""
        if self._modulation.amplitude or self._modulation.phase_rad:
            return 0.0
        changing = (np.diff(self._hz) != 0) & (self._t_s[1:] > 0)
        return max(0.0, float(self._t_s[:-1][changing].min(initial=np.inf)))

    def frequency_hz(self, t_s: ArrayLike) -> Floats:
        point, since_s, slope = self._locate(t_s)
        swing_hz = self._modulation.phase_rad * self._modulation.hz
        steady_hz = self._hz[point] + slope * since_s
        return steady_hz + (swing_hz * np.cos(self._beat_rad(t_s)) if swing_hz else 0)

    def angle_rad(self, t_s: ArrayLike) -> Floats:
        """Of phase a's voltage, as a cosine. It does not wrap."""
        point, since_s, slope = self._locate(t_s)
        turns = self._turns[point] + (self._hz[point] + slope * since_s / 2) * since_s
        swing_rad = self._modulation.phase_rad
        return 2 * np.pi * turns + (swing_rad * np.sin(self._beat_rad(t_s)) if swing_rad else 0)

    def envelope(self, t_s: ArrayLike) -> Floats:
        depth = self._modulation.amplitude
        return 1 + depth * np.sin(self._beat_rad(t_s)) if depth else np.ones(np.shape(t_s))

    def next_time_at(self, angle_rad: float, from_s: float) -> float:
        """When the angle is next this one, modulo a turn."""
        start_rad = float(self.angle_rad(from_s))
        target_rad = start_rad + (angle_rad - start_rad) % (2 * np.pi)
        t_s = from_s
        for _ in range(4):  # Newton's method
            t_s += float((target_rad - self.angle_rad(t_s)) / (2 * np.pi * self.frequency_hz(t_s)))
        return t_s

    def _beat_rad(self, t_s: ArrayLike) -> Floats:
        return 2 * np.pi * self._modulation.hz * np.asarray(t_s)

    def _locate(self, t_s: ArrayLike) -> tuple[NDArray[np.intp], Floats, Floats]:
        """The last point before each time, the time since, and the slope from it."""
        times_s = np.asarray(t_s, dtype=float)
        span_s = times_s.min(initial=np.inf), times_s.max(initial=-np.inf)
        ends = np.searchsorted(self._t_s, span_s, side="right") - 1
        if ends[0] == ends[1] >= 0:  # as for nearly every piece of a run
            return ends[0], times_s - self._t_s[ends[0]], self._slopes[ends[0]]
        point = np.maximum(np.searchsorted(self._t_s, times_s, side="right") - 1, 0)
        since_s = times_s - self._t_s[point]
        return point, since_s, np.where(since_s < 0, 0, self._slopes[point])


def _frequency_points(scenario: Scenario) -> tuple[Floats, Floats]:
    line = scenario.line
    if isinstance(line.frequency_hz, str):
        from .frequency import read_frequency

        t_s, hz = read_frequency(Path(line.frequency_hz))
        if line.frequency_from_s > t_s[-1]:
            raise BadInput(
                f"line.frequency_from_s is {line.frequency_from_s:g}, "
                f"but {line.frequency_hz} ends after {t_s[-1]:g} s"
            )
        return t_s, hz
    if isinstance(line.frequency_hz, tuple):
        t_s, hz = np.array(line.frequency_hz, dtype=float).T
        return t_s, hz
    return np.zeros(1), np.array([line.frequency_hz or scenario.setting("nominal_hz")], float)
