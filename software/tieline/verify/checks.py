"""The checks that cases are made of. Each takes what it knows from the pins, in true time."""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any, Concatenate, ParamSpec

import numpy as np

from tieline_gateware.formats import SAMPLE_NUMBER_BITS, SAMPLES_PER_CYCLE
from tieline_gateware.wire.frames import SLOW_BIT_RATE
from tieline_gateware.wire.registers import AFTER_TRIPS, Source
from tieline_sim.engines.library import flag
from tieline_sim.plant.line import Line
from tieline_sim.results import Result
from tieline_sim.results.monitor import lags_s
from tieline_sim.scenario import schedules
from tieline_sim.scenario.events import Reset

from .case import Check

_P = ParamSpec("_P")

#: The sync error at which a terminal may no longer call itself locked.
LOCKED_US = 26.0
#: A peer that resets is missed within three cycles and a delay.
_NEWS_S = 0.12
#: The alignment bound that stands for none.
_UNKNOWN_US = 4e6


def check(
    name: str, unit: str = ""
) -> Callable[[Callable[Concatenate[Result, _P], float]], Callable[Concatenate[float, _P], Check]]:
    """Turns `measure(result, ...)` into `make(limit, ...)`. The name may hold {its keywords}."""

    def decorate(
        measure: Callable[Concatenate[Result, _P], float],
    ) -> Callable[Concatenate[float, _P], Check]:
        @functools.wraps(measure)
        def make(limit: float, /, *args: _P.args, **keywords: _P.kwargs) -> Check:
            bound = functools.partial(_measure, make, args, keywords)
            return Check(name.format(**keywords), bound, limit, unit)

        return make

    return decorate


def _measure(make: Any, args: tuple[Any, ...], keywords: dict[str, Any], result: Result) -> float:
    """By way of `make`, because that is the function that pickle can find by its name."""
    return float(make.__wrapped__(result, *args, **keywords))


# The clock


@check("lock time", "s")
def lock_time(result: Result) -> float:
    return _lock_s(result) - _last_start_s(result)


@check("sync error while locked", "µs")
def truthful_lock(result: Result) -> float:
    return result.sync_locked_max_us


@check("sync error", "µs")
def settled_sync(result: Result, after_lock_s: float = 1.0) -> float:
    return result.worst_sync_us(_lock_s(result) + after_lock_s)


@check("sync error", "µs")
def sync(result: Result, from_s: float) -> float:
    return result.worst_sync_us(from_s) if _lock_s(result) <= from_s else math.nan


@check("sync error of terminals 1 and 2", "µs")
def pair_sync(result: Result, from_s: float) -> float:
    """No current says anything of the clock at a third end that carries none."""
    first, second = result.history.samples[:2]
    lags, _ = lags_s(first[first["t_s"] > from_s], second)
    return 1e6 * _worst(abs(lags[~np.isnan(lags)]))


@check("sync error that stamps can see", "µs")
def visible_sync(result: Result) -> float:
    """From lock on, less half of the asymmetry of the multiplexers between two ends."""
    errors_us = _rows(result, _lock_s(result)).sync_error_us
    return _worst(abs(errors_us - 1e6 * _multiplexers_asymmetry_s(result) / 2))


def _multiplexers_asymmetry_s(result: Result) -> float:
    """Each way, a bit waits for the far multiplexer's clock. Frames begin on each one's bits."""
    link = result.scenario.link(1, 2)
    bit_s = 1 / (SLOW_BIT_RATE * link.slots * (1 + link.network_ppm * 1e-6))
    first, second = (
        np.exp(2j * np.pi * result.history.tapped[way]["t_s"] / bit_s).sum()
        for way in ((1, 2), (2, 1))
    )
    lag_s = np.angle(second * first.conjugate()) / math.tau * bit_s
    out_s, back_s = np.array(link.delay_ms) / 1e3
    return float((lag_s - out_s) % bit_s - (-lag_s - back_s) % bit_s)


@check("sync error beyond the alignment bound", "µs")
def beyond_bound(result: Result) -> float:
    """At any terminal that drives its status, except while the news of a reset is on its way."""
    rows = result.rows[~np.isnan(result.rows.sync_error_us)]
    for reset in result.scenario.events_of(Reset):
        rows = rows[(rows.t_s < reset.at_s) | (rows.t_s > reset.at_s + _NEWS_S)]
    excess_us = abs(rows.sync_error_us)[:, None] - rows.alignment_bound_us
    excess_us[rows.alignment_bound_us == _UNKNOWN_US] = 0
    return max(0, _worst(excess_us[rows.error_bound_us > 0]))


@check("alignment bound", "µs")
def last_bound(result: Result) -> float:
    return float(result.rows.alignment_bound_us[-1].max())


@check("losses of lock")
def lock_losses(result: Result) -> float:
    numbers = result.scenario.numbers
    losses = sum(not locked for n in numbers for _, locked in result.pin(n, "locked"))
    return math.nan if result.lock_s is None else losses


@check("time to lock again", "s")
def relock_time(result: Result, from_s: float) -> float:
    """Until the last terminal locks for good."""
    last = [result.pin(number, "locked")[-1:] or [(0, 0)] for number in result.scenario.numbers]
    return _worst(max(0, t_s - from_s) if locked else math.nan for [(t_s, locked)] in last)


@check("cycles not on {source}")
def off_source(result: Result, from_s: float, to_s: float = math.inf, *, source: str) -> float:
    """A negative `from_s` counts back from the end."""
    rows = _rows(result, from_s if from_s >= 0 else result.end_s + from_s, to_s)
    return (rows.source != Source[source.upper()]).any(axis=1).sum() if len(rows) else math.nan


@check("clock frequency error", "mHz")
def clock_error(result: Result, from_s: float | None = None, to_s: float = math.inf) -> float:
    """Against the grid over the same cycle. By default, from a second after lock."""
    rows = _rows(result, _lock_s(result) + 1 if from_s is None else from_s, to_s)
    grid = _line(result).grid
    grid_hz = grid.frequency_hz(rows.t_s - 0.5 / grid.frequency_hz(rows.t_s))
    return 1e3 * _worst(abs(rows.clock_hz - grid_hz[:, None]).flat)


@check("reported frequency error", "mHz")
def reported_error(result: Result, from_s: float | None = None) -> float:
    """Of terminal 1, whose crystal should be exact. It reports for four samples before a row."""
    rows = _rows(result, _lock_s(result) + 1 if from_s is None else from_s)
    grid = _line(result).grid
    grid_hz = grid.frequency_hz(rows.t_s - 4 / SAMPLES_PER_CYCLE / grid.frequency_hz(rows.t_s))
    return 1e3 * _worst(abs(rows.measured_hz[:, 0] - grid_hz))


@check("mean frequency error", "mHz")
def mean_frequency_error(result: Result, known_hz: float) -> float:
    return 1e3 * abs(_rows(result, 0).clock_hz.mean() - known_hz)


@check("jump in the other's sampling", "µs")
def sampling_jump(result: Result, number: int, from_s: float) -> float:
    samples = result.history.samples[number - 1]
    samples = samples[samples["t_s"] > from_s]
    spacings_s = np.diff(samples["t_s"])
    steps = np.diff(samples["number"].astype(int)) % 2**SAMPLE_NUMBER_BITS
    return 1e6 * _worst(abs(spacings_s - steps * np.median(spacings_s)))


# The channel


@check("reported asymmetry error", "µs")
def asymmetry_error(result: Result) -> float:
    """At both of two terminals, just before each event but the first, and at the end."""
    out, back = (schedules.routes(result.scenario, *pair) for pair in ((1, 2), (2, 1)))
    times_s = [event.at_s for event in result.scenario.events[1:]] + [result.end_s]
    errors_ms = []
    for row in result.rows[np.searchsorted(result.rows.t_s, times_s) - 1]:
        true_ms = 1e3 * (schedules.delay_s(out, row.t_s) - schedules.delay_s(back, row.t_s))
        errors_ms += [abs(row.asymmetry_ms[0] - true_ms), abs(row.asymmetry_ms[1] + true_ms)]
    return 1e3 * _worst(errors_ms)


@check("time to {alarm}", "s")
def alarm_time(result: Result, from_s: float, *, alarm: str, at: Iterable[int] = ()) -> float:
    """Until every one of the terminals `at` has raised it or, with none given, any terminal."""
    onsets = [onset for onset in result.alarms if onset.name == alarm and onset.t_s >= from_s]
    groups = [[o for o in onsets if o.terminal == number] for number in at] or [onsets]
    return _worst(group[0].t_s - from_s if group else math.nan for group in groups)


@check("other alarms")
def other_alarms(result: Result, *expected: str) -> float:
    return sum(onset.name not in (*expected, *AFTER_TRIPS) for onset in result.alarms)


# Protection


@check("trips")
def trips(result: Result) -> float:
    return len(result.trips)


@check("terminals not armed")
def unarmed(result: Result, at_s: float) -> float:
    return len(result.scenario.terminals) - _armed(result, at_s)


@check("terminals not locked and armed at the end")
def not_back(result: Result) -> float:
    last = result.rows[-1]
    return int(np.sum(~(last.locked & last.armed)))


@check("spells unarmed")
def unarmed_spells(result: Result) -> float:
    """NaN if some terminal never armed."""
    all_armed = all(result.pin(number, "armed") for number in result.scenario.numbers)
    return len(result.unarmed) if all_armed else math.nan


@check("spells unarmed with no alarm")
def silent_spells(result: Result) -> float:
    """At any time in them, from the very change of the pins at which `armed` falls."""
    changes, count = result.history.pin_changes, 0
    for spell in result.unarmed:
        during = (spell.from_s <= changes["t_s"]) & (changes["t_s"] < spell.to_s)
        flags = changes["flags"][during & (changes["terminal"] == spell.terminal)]
        powered = np.logical_and.accumulate(flags != 0)
        count += not flag(flags[powered], "alarms").all()
    return count


@check("terminals still armed")
def armed(result: Result, at_s: float) -> float:
    return _armed(result, at_s)


@check("trip time", "cycles")
def trip_time(result: Result) -> float:
    """From the last fault's inception to the last pin of its phases, less the channel's delay."""
    fault = _line(result).faults[-1]
    t_s, scenario = fault.inception_s, result.scenario
    delays_s = [
        schedules.delay_s(schedules.routes(scenario, number, peer), t_s)
        for number in scenario.numbers
        for peer in scenario.peers(number)
    ]
    taken_s = _last_trip_s(result, fault.fault.phases, t_s) - t_s - max(delays_s)
    return taken_s * float(_line(result).grid.frequency_hz(t_s))


@check("time to trip", "ms")
def time_to_trip(result: Result, phases: str, from_s: float) -> float:
    return 1e3 * (_last_trip_s(result, phases, from_s) - from_s)


@check("trips of healthy phases")
def healthy_trips(result: Result, faulted: str) -> float:
    return sum(trip.phase not in faulted for trip in result.trips)


@check("departure from the equation", "%")
def threshold_error(result: Result, threshold_pu: float) -> float:
    return 100 * abs(tripping_infeed_pu(result) / threshold_pu - 1)


def tripping_infeed_pu(result: Result) -> float:
    """How far a staircase of faults at terminal 1 had risen at the first trip."""
    if not result.trips:
        return math.nan
    steps = [step for step in _line(result).faults if step.inception_s < result.trips[0].t_s]
    return sum(step.fault.current_pu[0] for step in steps)


def _last_trip_s(result: Result, phases: str, from_s: float) -> float:
    """When the last of these phases had tripped at every terminal. NaN for a trip too soon."""
    first_s = {(trip.terminal, trip.phase): trip.t_s for trip in reversed(result.trips)}
    times_s = [
        first_s.get((n, phase), -math.inf) for n in result.scenario.numbers for phase in phases
    ]
    return max(times_s) if min(times_s) >= from_s else math.nan


def _armed(result: Result, at_s: float) -> int:
    changes = (result.pin(number, "armed") for number in result.scenario.numbers)
    return sum(sum(t_s <= at_s for t_s, _ in pin) % 2 for pin in changes)


def _lock_s(result: Result) -> float:
    return math.nan if result.lock_s is None else result.lock_s


def _last_start_s(result: Result) -> float:
    return result.begin_s + max(terminal.start_s for terminal in result.scenario.terminals)


def _line(result: Result) -> Line:
    assert result.line is not None
    return result.line


def _rows(result: Result, from_s: float, to_s: float = math.inf) -> Any:
    return result.rows[(from_s < result.rows.t_s) & (result.rows.t_s <= to_s)]


def _worst(values: Iterable[float]) -> float:
    """The largest. NaN if there is none, or if one is NaN."""
    return float(np.max(list(values) or [math.nan]))
