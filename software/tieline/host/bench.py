"""A scripted test of one board, or of two that are linked, with their own test sources.

The first board injects. Alone, it stands in for its own far end. With a second, that one injects
nothing, which silences its ADC. Either way, the faults are fed from one end.
"""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from tieline_gateware.errors import BadInput
from tieline_gateware.formats import PHASES, SAMPLES_PER_CYCLE
from tieline_gateware.relay.peers.pace import FAST_UART, GAPS, SLOW_UART
from tieline_gateware.relay.protection.characteristic import CHARGING_MARGIN
from tieline_gateware.wire.frames import FAST_BIT_RATE, SLOW_BIT_RATE
from tieline_gateware.wire.registers import INJECTION, SETTINGS

from .board import Board, Injection
from .interrupts import uninterrupted
from .settings import compare_settings
from .values import Status

LOCK_LIMIT_S = 2.0
FREQUENCY_STEPS_HZ = (0.5, -0.5)
FREQUENCY_LIMIT_MHZ = 5.0
#: The far board measures by another crystal: 200 ppm apart at 60 Hz is 12 mHz more.
FAR_FREQUENCY_LIMIT_MHZ = 20.0
PICKUP_LIMIT_PERCENT = 3.0
#: Cycles, by bit rate and multiple of pickup.
TRIP_TIME_LIMITS = {
    FAST_BIT_RATE: {2: 0.9, 4: 0.7, 20: 0.5},
    SLOW_BIT_RATE: {2: 1.5, 4: 1.35, 20: 1.2},
}

_FREQUENCY_SETTLING_S = 0.7
_RESET_TIMEOUT_S = 1.0
_TRIP_TIMEOUT_S = 0.2
_DWELL_CYCLES = 2.5
#: The pickup ramp, in multiples of the expected pickup: fine around it, and coarse further off.
_RAMP = (
    0.25,
    0.5,
    0.7,
    0.85,
    *(0.955 + 0.01 * step for step in range(10)),
    1.1,
    1.25,
    1.5,
    2,
    4,
    8,
)
_MAX_CURRENT_PU = INJECTION["ia_pu"].limits[1]  # type: ignore[index]


@dataclass(frozen=True)
class Check:
    """A figure and the most that it may be. `measured` is None if there was nothing to measure."""

    name: str
    measured: float | None
    limit: float
    unit: str
    detail: str = ""

    @property
    def ok(self) -> bool:
        return self.measured is not None and self.measured <= self.limit


def run_bench(
    boards: Sequence[Board],
    expected: Mapping[str, Any] | None = None,
    report: Callable[[Check], None] = lambda _: None,
) -> list[Check]:
    """Test the boards against the settings that they should have: `expected`, or the defaults.

    `report` is given each check as it is made. However the run ends, injection is released, the
    targets are cleared and the settings restored.
    """
    if not 1 <= len(boards) <= 2:
        raise BadInput(f"the bench takes one board or two, not {len(boards)}")
    bench = _Bench(boards, expected or {})
    checks = []
    with contextlib.closing(bench.run()) as script:
        for check in script:
            checks.append(check)
            report(check)
    return checks


def one_ended_pickup_pu(settings: Mapping[str, Any]) -> float:
    """The current from one end at which I² = 2·r(I) + 2P². Infinite if the slopes allow none."""
    pickup, slope1, slope2, knee, charging = (
        settings.get(name, SETTINGS[name].default)
        for name in ("pickup_pu", "slope1", "slope2", "breakpoint_pu", "charging_pu")
    )
    pickup = max(
        pickup, charging * CHARGING_MARGIN / math.sqrt(2)
    )  # the test source gives no voltage
    if knee**2 * (1 - 2 * slope1**2) > 2 * pickup**2:
        return pickup * math.sqrt(2 / (1 - 2 * slope1**2))
    if 2 * slope2**2 >= 1:
        return math.inf
    return math.sqrt(2 * (pickup**2 + knee**2 * (slope1**2 - slope2**2)) / (1 - 2 * slope2**2))


def trip_time_limits(settings: Mapping[str, Any], has_key: bool) -> dict[int, float]:
    """The fast limits if every window is sent. Otherwise the slow, and more for a longer gap."""
    slots = FAST_UART if settings["bit_rate"] == FAST_BIT_RATE else SLOW_UART
    if settings["link_route"] == "serial":
        slots = SLOW_UART
    elif settings["link_route"] == "pins":
        others = {"synchronous": 1, "c37.94": settings.get("slots", 1)}
        slots = others.get(settings.get("carrier", "uart"), slots)
    gap = next(gaps[has_key] for least, gaps in GAPS.items() if slots >= least).samples
    if gap == GAPS[max(GAPS)][0].samples:
        return TRIP_TIME_LIMITS[FAST_BIT_RATE]
    longer = max(gap - GAPS[SLOW_UART][0].samples, 0) / SAMPLES_PER_CYCLE
    return {multiple: limit + longer for multiple, limit in TRIP_TIME_LIMITS[SLOW_BIT_RATE].items()}


class _Bench:
    def __init__(self, boards: Sequence[Board], expected: Mapping[str, Any]) -> None:
        self._boards = boards
        self._expected = expected
        self._pickup_pu = one_ended_pickup_pu(expected)
        if 2 * self._pickup_pu > _MAX_CURRENT_PU:
            raise BadInput("with these slopes, the test source cannot feed a fault that trips")
        self._settings = [board.settings() for board in boards]
        self._nominal_hz = self._settings[0]["nominal_hz"]
        self._quiet = Injection(self._nominal_hz, mirror=len(boards) == 1, far_ratio=0.0)

    def run(self) -> Generator[Check, None, None]:
        if self._expected:
            yield self._check_settings()
        with contextlib.ExitStack() as undo:
            for board, settings in zip(self._boards, self._settings, strict=True):
                undo.enter_context(board.temporary_settings(self._test_settings(settings)))
            undo.callback(self._leave)
            for board in self._boards:
                board.inject(self._quiet)

            yield (lock := self._check_lock())
            if not lock.ok:
                return
            yield from self._check_trip_times()
            yield from self._check_pickup()
            yield from self._check_frequency_steps()

    def _test_settings(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """The tests are of the phase element alone, in pu, and a long pulse only slows them.

        No load proves the channel here, and the trip times are those of a proven one.
        """
        changes = {
            "ground_enabled": False,
            "backup": "off",
            "trip_poles": "faulted",
            "ct_scale": 1.0,
            "trip_pulse_ms": 10.0,
            "terminals": 2,
            "max_asymmetry_ms": 0.2,
            "breaker_failure_ms": 0.0,
        }
        if len(self._boards) == 1:
            return changes | {"link_route": "pins", "terminal_id": min(settings["terminal_id"], 2)}
        return changes

    def _check_settings(self) -> Check:
        shared = {name: value for name, value in self._expected.items() if SETTINGS[name].shared}
        wrong = [
            f"{board.port} has {name} = {actual!r}, not {wanted!r}"
            for board, settings, expected in zip(
                self._boards, self._settings, (self._expected, shared), strict=False
            )
            for name, actual, wanted in compare_settings(settings, expected)
        ]
        return Check("settings", len(wrong), 0, "differences", "; ".join(wrong))

    def _check_lock(self) -> Check:
        started_s = self._boards[0].time_s
        statuses = self._watch(LOCK_LIMIT_S, until=lambda status: status.armed and status.testing)
        complaints = [
            f"{board.port} is {'locked but not armed' if status.locked else 'not locked'}"
            + (f" ({', '.join(status.alarms)})" if status.alarms else "")
            for board, status in zip(self._boards, statuses, strict=True)
            if not status.armed
        ]
        taken_s = None if complaints else statuses[0].time_s - started_s
        return Check("lock", taken_s, LOCK_LIMIT_S, "s", "; ".join(complaints))

    def _check_trip_times(self) -> Iterator[Check]:
        limits = trip_time_limits(self._boards[0].settings(), self._boards[0].has_key)
        for phase, (multiple, limit) in zip(PHASES, limits.items(), strict=True):
            current_pu = min(multiple * self._pickup_pu, _MAX_CURRENT_PU)
            self._reset()
            self._inject(**{f"i{phase}_pu": current_pu})
            statuses = self._watch(_TRIP_TIMEOUT_S, until=lambda status: status.targets)
            yield self._trip_time(f"trip_time_{multiple}x", limit, phase, current_pu, statuses)

    def _trip_time(
        self, name: str, limit: float, phase: str, current_pu: float, statuses: list[Status]
    ) -> Check:
        fault = f"{current_pu:.3g} pu on phase {phase}"
        for board, status in zip(self._boards, statuses, strict=True):
            if status.targets != [phase]:
                tripped = ", ".join(status.targets) or "nothing"
                return Check(
                    name, None, limit, "cycles", f"{fault}: {board.port} tripped {tripped}"
                )
        local = statuses[0]
        # The far end's phasors come by the inward path.
        delay_ms = (local.round_trip_ms - local.asymmetry_ms) / 2
        cycles = (local.trip_time_ms - delay_ms) / 1e3 * self._nominal_hz
        detail = f"{fault}: {local.trip_time_ms:.2f} ms, of which the channel {delay_ms:.2f} ms"
        return Check(name, cycles, limit, "cycles", detail)

    def _check_pickup(self) -> Iterator[Check]:
        """Raise a balanced current until each phase has tripped."""
        delay_s = self._reset()[0].round_trip_ms / 1e3
        found: dict[str, float] = {}
        for multiple in _RAMP:
            level_pu = min(multiple * self._pickup_pu, _MAX_CURRENT_PU)
            self._inject(ia_pu=level_pu, ib_pu=level_pu, ic_pu=level_pu)
            for phase in self._watch(_DWELL_CYCLES / self._nominal_hz + delay_s)[0].targets:
                found.setdefault(phase, level_pu)
            if len(found) == len(PHASES):
                break
        for phase in PHASES:
            at_pu = found.get(phase)
            error = None if at_pu is None else abs(at_pu / self._pickup_pu - 1) * 100
            outcome = (
                f"no trip up to {level_pu:.3f}" if at_pu is None else f"tripped at {at_pu:.3f}"
            )
            detail = f"{outcome} pu; the expected settings give {self._pickup_pu:.3f} pu"
            yield Check(f"pickup_{phase}", error, PICKUP_LIMIT_PERCENT, "%", detail)

    def _check_frequency_steps(self) -> Iterator[Check]:
        ends = ("", FREQUENCY_LIMIT_MHZ), ("_far", FAR_FREQUENCY_LIMIT_MHZ)
        for step_hz in FREQUENCY_STEPS_HZ:
            frequency_hz = self._nominal_hz + step_hz
            self._inject(frequency_hz=frequency_hz, voltage_pu=1.0)
            statuses = self._watch(_FREQUENCY_SETTLING_S)
            for (end, limit), status in zip(ends, statuses, strict=False):
                name = f"frequency_step_{'up' if step_hz > 0 else 'down'}{end}"
                error = abs(status.measured_hz - frequency_hz) * 1e3 if status.locked else None
                outcome = f"measured {status.measured_hz:.4f} Hz" if status.locked else "lost lock"
                yield Check(name, error, limit, "mHz", f"{frequency_hz:g} Hz: {outcome}")

    def _inject(self, **changes: Any) -> None:
        self._boards[0].inject(dataclasses.replace(self._quiet, **changes))

    def _reset(self) -> list[Status]:
        """Take the current away, let the elements drop out, and clear the targets."""
        self._inject()
        self._watch(_RESET_TIMEOUT_S, until=lambda status: status.armed and not status.tripping)
        statuses = self._watch(_DWELL_CYCLES / self._nominal_hz)
        for board in self._boards:
            board.clear_targets()
        return statuses

    def _watch(
        self, duration_s: float, until: Callable[[Status], object] = lambda _: False
    ) -> list[Status]:
        """Poll every board, which keeps its injection alive, for a time or until all are done."""
        deadline_s = self._boards[0].time_s + duration_s
        while True:
            statuses = [board.status() for board in self._boards]
            if all(map(until, statuses)) or statuses[0].time_s >= deadline_s:
                return statuses

    def _leave(self) -> None:
        """Release every board that can still be reached, and leave no targets of the tests."""
        with uninterrupted():
            with contextlib.ExitStack() as each:
                for board in self._boards:
                    each.callback(board.release)
            self._watch(_RESET_TIMEOUT_S, until=lambda status: not status.testing)
            for board in self._boards:
                board.clear_targets()
