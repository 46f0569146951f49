"""The scenario that carries a recording through two simulated terminals."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from tieline_gateware.errors import BadInput
from tieline_gateware.wire.frames import FAST_BIT_RATE

from .engines.build import Engine
from .recordings.playback import Playback
from .results import Result
from .results.result import Unarmed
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
_MOST_SPELLS_TOLD = 6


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

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the user should look into, as far as is known before the run."""
        opening, set_pu = self.playback.opening, self.scenario.setting("charging_pu")
        if not opening or opening.shunt_pu <= set_pu + opening.ct_error_pu:
            return self.playback.warnings
        charging = (
            f"the line seems to draw {opening.shunt_pu:.3f} pu of charging current, and "
            f"charging_pu is {set_pu:g}; set it with --settings, or if the line draws less, check "
            "the polarity, order and timing of the remote currents"
        )
        return (*self.playback.warnings, charging)

    def summary(self, result: Result | None = None) -> dict[str, Any]:
        """What joins `result.json`."""
        opening = self.playback.opening
        return {
            "from_s": round(self.playback.span.from_s, 7),
            "to_s": round(self.playback.span.to_s, 7),
            "base_amps": self.playback.base_amps,
            "base_volts": self.playback.base_volts,
            "nominal_hz": self.scenario.settings["nominal_hz"],
            "phase_rotation": self.scenario.settings["phase_rotation"],
            "charging_pu": round(opening.shunt_pu, 4) if opening else None,
            "notes": list(self.notes),
            "warnings": [*self.warnings, *(self.warnings_about(result) if result else [])],
        }

    def run(
        self,
        *,
        engine: Engine = "rtl",
        progress: Callable[[float], None] | None = None,
        threads: bool = True,
    ) -> Result:
        """The options are those of `simulate`."""
        return simulate(
            self.scenario,
            source=self.playback,
            begin_s=self.begin_s,
            progress=progress,
            threads=threads,
            engine=engine,
        )

    def warnings_about(self, result: Result) -> list[str]:
        """A replay without a trip proves nothing where the terminals could not have tripped."""
        warnings = [
            f"terminal {number} was not armed from {from_s:.4f} to {to_s:.4f} s ({reason}), "
            "so it could not have tripped then"
            for number, from_s, to_s, reason in self.unarmed(result)
        ]
        if (more := len(warnings) - _MOST_SPELLS_TOLD) > 0:
            warnings[_MOST_SPELLS_TOLD:] = [f"there were {more} more spells without protection"]
        if any(self._first_armed_s(result, n) > self.playback.span.from_s for n in (1, 2)):
            cause = _why_not_armed(result)
            warnings.insert(0, f"the terminals were not armed when the recording began ({cause})")
        return warnings

    def unarmed(self, result: Result) -> list[Unarmed]:
        """The spells without protection that lie in the recording, cut to it."""
        waits = [
            Unarmed(
                number, self.begin_s, self._first_armed_s(result, number), _why_not_armed(result)
            )
            for number in self.scenario.numbers
        ]
        from_s, to_s = self.playback.span
        return [
            spell._replace(from_s=max(spell.from_s, from_s), to_s=min(spell.to_s, to_s))
            for spell in (*waits, *result.unarmed)
            if spell.to_s > from_s and spell.from_s < to_s
        ]

    def _first_armed_s(self, result: Result, number: int) -> float:
        return next((t_s for t_s, _ in result.pin(number, "armed")), result.end_s)


def _why_not_armed(result: Result) -> str:
    alarms = sorted({onset.name for onset in result.alarms})
    return f"alarms: {', '.join(alarms)}" if alarms else "the clocks had not locked"


def checked_keys(
    settings: Mapping[str, Any], delay_ms: tuple[float, float], bit_rate: int
) -> dict[str, Any]:
    """A scenario's keys for these settings and this channel. A bad one is refused by name."""
    keys = {
        "settings": dict(settings),
        "link": [{"ends": [1, 2], "delay_ms": list(delay_ms), "bit_rate": bit_rate}],
    }
    parse_scenario(keys)
    return keys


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
    chosen = found | {
        name: value.lower() if isinstance(value, str) and name in found else value
        for name, value in (settings or {}).items()
    }
    if not playback.two_ended and playback.voltage_terminals:
        # The far end is the local one's mirror, so there is no charging current to take out.
        chosen.pop("charging_pu", None)
    keys = checked_keys(chosen, delay_ms, bit_rate)
    if chosen.get("second_ct"):
        if not playback.second_breakers:
            raise BadInput(
                "second_ct needs two breakers' currents, given as a sum: --local 1+4,2+5,3+6"
            )
        note = "With second_ct, the last set of a sum goes to the voltage inputs, and no voltage."
        playback = replace(playback, second_ct=True, notes=(*playback.notes, note))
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
