"""The monitor and the results, on logs that are made up so that the answers are known."""

import csv
from itertools import pairwise

import numpy as np
import pytest

from tieline_gateware.wire.registers import Alarm
from tieline_sim.engines.library import SAMPLE, STAMPED
from tieline_sim.engines.rtl.fixture import FLAGS
from tieline_sim.results import Result
from tieline_sim.results.monitor import Monitor, lags_s
from tieline_sim.scenario import parse_scenario

SAMPLE_S = 1 / 3840
LOCKED = FLAGS.const({"locked": 1}).as_bits()


def samples(from_s, to_s, lag_s=0.0, locked_s=0.0):
    """Of a 60 Hz clock that took sample 0 at `lag_s`."""
    counts = np.arange(np.ceil((from_s - lag_s) / SAMPLE_S), (to_s - lag_s) / SAMPLE_S).astype(int)
    log = np.zeros(len(counts), SAMPLE)
    log["t_s"], log["number"] = counts * SAMPLE_S + lag_s, counts % 2**14
    log["flags"] = LOCKED * (log["t_s"] >= locked_s)
    return log


def watch(logs, changes, duration_s, step_s=0.1, events=()):
    scenario = parse_scenario({"terminal": [{}] * len(logs)})
    monitor = Monitor(scenario, 0.0)
    monitor.watch(events)
    pins = [np.array([(t_s, flags, 0) for t_s, flags in own], STAMPED) for own in changes]
    times_s = np.linspace(0, duration_s, round(duration_s / step_s) + 1)
    for span_s in pairwise(times_s):
        cut = [
            [log[slice(*np.searchsorted(log["t_s"], span_s))] for log in g] for g in (pins, logs)
        ]
        sent = {(a, b): np.empty(0, STAMPED) for a in scenario.numbers for b in scenario.peers(a)}
        monitor.absorb(span_s[1], *cut, sent)
    return Result(scenario, None, monitor.history(), 0.0, duration_s, 1.0, [])


@pytest.mark.parametrize("lag_s", [3e-6, -200e-6, 5e-3, -1.5])
def test_samples_are_paired_by_number_across_its_wrap(lag_s):
    found, _ = lags_s(samples(4.2, 4.3), samples(4.1, 4.4, lag_s))
    assert found == pytest.approx(lag_s, abs=1e-8)


def test_the_summary_counts_from_lock_and_keeps_one_bad_sample():
    late = samples(0.1, 1, 2e-6, locked_s=0.5)
    late["t_s"][[1000, 2500]] += [90e-6, -9e-6]
    result = watch([samples(0, 1), late], [[(0.3, LOCKED)], [(0.5, LOCKED)]], 1.0)
    assert result.lock_s == 0.5
    assert (result.sync_max_us, result.sync_rms_us) == pytest.approx((7, 2), rel=0.01)
    assert (result.worst_sync_us(0), result.worst_sync_us(0.8)) == pytest.approx((92, 2))
    assert result.rows.sync_error_us[result.rows.t_s > 0.5].min() == pytest.approx(-7)


def test_the_worst_pair_of_three_need_not_include_the_first():
    logs = [samples(0, 0.3, lag_s) for lag_s in (0, 4e-6, -3e-6)]
    assert watch(logs, [[(0, LOCKED)]] * 3, 0.3).sync_max_us == pytest.approx(7)


def test_an_error_while_unlocked_is_told_apart():
    restarted = np.concatenate([samples(0, 0.3, 1e-6), samples(0.4, 0.6, 0.1, locked_s=1)])
    result = watch([samples(0, 0.6), restarted], [[(0, LOCKED)]] * 2, 0.6)
    assert (result.sync_max_us, result.sync_locked_max_us) == pytest.approx((1e5, 1))


@pytest.mark.parametrize("step_s", [0.1, 0.004])
def test_rows_keep_coming_while_a_terminal_is_off(step_s):
    result = watch([samples(0.2, 0.5), samples(0, 0.5)], [[], []], 0.5, step_s)
    rows = list(csv.DictReader(result.trace_csv().splitlines()))
    assert 29 <= len(rows) <= 31
    assert np.diff(result.rows.t_s).max() < 2 / 60
    assert [row["sync_error_us"] == "" for row in rows] == list(result.rows.t_s < 0.2)
    assert (rows[0]["t1_clock_hz"], rows[-1]["t1_clock_hz"]) == ("0.000000", "60.000000")
    assert result.summary()["sync_error_us"]["max"] is None


def test_each_rising_edge_is_a_trip_or_an_onset():
    steps = [{"trip": 1}, {"trip": 5}, {"alarms": Alarm.CT_OPEN}, {"trip": 1, "alarms": 256}]
    changes = [(0.01 * k, FLAGS.const(flags).as_bits()) for k, flags in enumerate(steps, 1)]
    result = watch([samples(0, 0.1)] * 2, [[], changes], 0.1)
    assert result.trips == [(2, "a", 0.01), (2, "c", 0.02), (2, "a", 0.04)]
    assert result.alarms == [(2, "ct_open", 0.03)]


def test_a_long_run_keeps_its_samples_only_at_first_and_around_events():
    result = watch([samples(0, 30)] * 2, [[], []], 30, step_s=0.25, events=[25])
    kept_s = result.history.samples[0]["t_s"]
    assert len(result.rows) == 1800
    assert not ((kept_s > 20.1) & (kept_s < 24.4)).any()
    assert ((kept_s > 24.8) & (kept_s < 25.2)).sum() >= 0.4 * 3840 - 1
