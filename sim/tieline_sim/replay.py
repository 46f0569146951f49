"""The scenario that carries a recording through two simulated terminals."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tieline_gateware.wire.frames import FAST_BIT_RATE

from .recordings.playback import Playback
from .results import Result
from .scenario import Scenario, parse_scenario
from .simulation import simulate

#: How long the terminals may take to lock, by what slows them.
_LOCK_S = 0.5
_SLOW_LINK_LOCK_S = 1.0
_ASYMMETRIC_LOCK_S = 1.5
_LONG_LINK_LOCK_S = 2.0
_LONG_LINK_MS = 10.0
#: For the later terminal to start, and for the clocks to settle after lock.
_SETTLING_S = 0.7

#: Two real ends have different CTs, and those of protection class may disagree by this much.
_CT_PHASE_ERROR_DEG = 3.0


@dataclass(frozen=True)
class Replay:
    """A playback with its lead-in and its channel. The run begins at `begin_s`."""

    playback: Playback
    scenario: Scenario
    begin_s: float

    @property
    def notes(self) -> tuple[str, ...]:
        """What was chosen, for the user to check."""
        settings, span = self.scenario.settings, self.playback.span
        allowance = (
            f"The CTs may differ by {settings['ct_phase_error_deg']:g}° (ct_phase_error_deg)."
        )
        return (
            *self.playback.notes,
            *[allowance] * self.playback.two_ended,
            f"{span.from_s:.4f} to {span.to_s:.4f} s at {settings['nominal_hz']} Hz nominal and "
            f"{settings['phase_rotation'].upper()} rotation, after a lead-in of "
            f"{span.from_s - self.begin_s:.1f} s.",
        )

    def summary(self) -> dict[str, Any]:
        """What joins `result.json`."""
        return {
            "from_s": round(self.playback.span.from_s, 7),
            "to_s": round(self.playback.span.to_s, 7),
            "base_amps": self.playback.base_amps,
            "nominal_hz": self.scenario.settings["nominal_hz"],
            "phase_rotation": self.scenario.settings["phase_rotation"],
            "notes": list(self.notes),
            "warnings": list(self.playback.warnings),
        }

    def run(self) -> Result:
        return simulate(self.scenario, source=self.playback, begin_s=self.begin_s)

    def warnings_about(self, result: Result) -> list[str]:
        """A replay without a trip proves nothing if the terminals could not have tripped."""
        row = max(0, int(np.searchsorted(result.rows.t_s, self.playback.span.from_s)) - 1)
        if np.all(result.rows.armed[row]):
            return []
        alarms = sorted({onset.name for onset in result.alarms})
        cause = f"alarms: {', '.join(alarms)}" if alarms else "the clocks had not locked"
        return [f"the terminals were not armed when the recording began ({cause})"]


def plan_replay(
    playback: Playback,
    *,
    settings: Mapping[str, Any] | None = None,
    delay_ms: tuple[float, float] = (5.0, 5.0),
    bit_rate: int = FAST_BIT_RATE,
) -> Replay:
    """`settings` take the place of what was found from the recording."""
    found = {
        "nominal_hz": playback.nominal_hz,
        "phase_rotation": playback.phase_rotation,
        "ct_phase_error_deg": _CT_PHASE_ERROR_DEG if playback.two_ended else 0.0,
    }
    keys = {
        "settings": found | dict(settings or {}),
        "link": [{"ends": [1, 2], "delay_ms": list(delay_ms), "bit_rate": bit_rate}],
    }
    parse_scenario(keys)  # so that a bad delay is refused by its own name
    slow = bit_rate != FAST_BIT_RATE
    lead_in_s = _SETTLING_S + max(
        _SLOW_LINK_LOCK_S if slow else _LOCK_S,
        _ASYMMETRIC_LOCK_S if delay_ms[0] != delay_ms[1] else 0,
        _LONG_LINK_LOCK_S if max(delay_ms) > _LONG_LINK_MS else 0,
    )
    # The last samples must reach the far end, be confirmed, and come back as a transfer trip.
    # Meanwhile the closing cycle repeats, which holds every phasor where the recording left it.
    tail_s = 1e-3 * sum(delay_ms) + (2 if slow else 1) / playback.nominal_hz
    scenario = parse_scenario(keys | {"duration_s": lead_in_s + playback.span.length_s + tail_s})
    return Replay(playback, scenario, playback.span.from_s - lead_in_s)
