"""What the currents may and may not do to the clocks, and the bound that is left."""

import cmath
import math
from functools import partial

import numpy as np
import pytest

from tieline.verify.rows.channel import three_links

from ... import line as lines
from ...line import alarms, status, trips

run = partial(lines.run, engine="fast")

RADIAN_US = 1e6 / (math.tau * 60)
THREE_SPREAD = [{"current_pu": [1, degrees]} for degrees in (0, 120, -120)]


def load(at_s, load_pu, ramp_s=0):
    return {"kind": "load", "at_s": at_s, "load_pu": load_pu, "ramp_s": ramp_s}


def error_us(line):
    return line.result(read_status=False).worst_sync_us(line.now_s - 0.05)


def test_with_no_allowance_the_currents_are_the_source_whatever_turns_them():
    line = run(0.8, line={"charging_pu": 0.1}, settings={"shunt_allowance_pu": 0})
    assert status(line, 1)["source"] == "currents"
    assert error_us(line) == pytest.approx(2 * math.atan(0.05) * RADIAN_US, abs=2)


@pytest.mark.parametrize(("asymmetry_ms", "left_us"), [(1.1, 550), (1.4, 0)])
def test_the_default_leaves_only_a_small_asymmetry(asymmetry_ms, left_us):
    line = run(0.8, link=[{"delay_ms": [5 + asymmetry_ms, 5]}])
    assert error_us(line) == pytest.approx(left_us, abs=1)
    assert status(line, 1)["alignment_bound_us"] > left_us


@pytest.mark.parametrize(
    ("delay_ms", "most_ms", "bound_us"), [(8, 10, 5000), (1, 10, 1000), (8, 0.2, 100)]
)
def test_the_bound_starts_from_the_setting_or_the_round_trip(delay_ms, most_ms, bound_us):
    keys = {"link": [{"delay_ms": [delay_ms] * 2}], "settings": {"max_asymmetry_ms": most_ms}}
    line = run(0.6, line={"load_pu": 0}, **keys)
    assert status(line, 1)["alignment_bound_us"] == pytest.approx(bound_us, abs=5)


def test_the_best_load_narrows_the_bound_for_good_and_a_drift_widens_it():
    drift = {"kind": "drift", "at_s": 1.6, "us_per_s": [40, 0], "duration_s": 2}
    line = run(1.5, load(0.5, 0.5), load(1, 0), drift, line={"load_pu": 2})
    proven_us = status(line, 1)["alignment_bound_us"]
    assert proven_us == pytest.approx(0.11 * RADIAN_US, rel=0.12)
    line.advance(2.3)
    assert status(line, 1)["alignment_bound_us"] - proven_us == pytest.approx(40, abs=5)


def test_heavier_load_corrects_the_asymmetry_and_lighter_load_does_not():
    steps = [load(1, 1), load(2, -0.5)]
    line = run(0, *steps, link=[{"delay_ms": [3, 9]}], line={"load_pu": 0.5, "charging_pu": 0.1})
    for best_pu in (0.5, 1, 1):
        line.advance(1)
        assert error_us(line) == pytest.approx(0.1 / best_pu * RADIAN_US, rel=0.1)
    assert not line.result(read_status=False).unarmed


def test_a_balanced_fault_on_a_proven_line_is_not_taken_for_asymmetry():
    fault = {"kind": "fault", "at_s": 0.6, "phases": "abc", "current_pu": [0.2, 0.2]}
    line = run(2, fault)
    assert not trips(line)
    assert error_us(line) < 1


def test_phases_found_rolled_after_arming_are_named_and_not_taken_for_asymmetry():
    line = run(2, load(0.5, 1, 0.8), terminal=[{}, {"wiring": "rolled"}], line={"load_pu": 0})
    assert alarms(line) == {(1, "phases_rolled"), (2, "phases_rolled")}
    assert error_us(line) < 1


@pytest.mark.parametrize("bit_rate", [64000, 1000000])
def test_three_ends_arm_on_a_loop_that_does_not_close_and_load_closes_it(bit_rate):
    delays_ms = {(1, 2): [2, 2], (1, 3): [11, 3], (2, 3): [4, 4]}
    links = [{"ends": k, "delay_ms": ms, "bit_rate": bit_rate} for k, ms in delays_ms.items()]
    line = run(2, terminal=THREE_SPREAD, link=links, line={"energised_s": 1})
    result = line.result(read_status=False)
    assert np.all(result.rows.armed[result.rows.t_s > 0.9])
    assert not result.trips
    assert error_us(line) < 26


@pytest.mark.parametrize(
    ("currents_pu", "delays_ms"),
    [
        pytest.param(
            [[1, 0], [1, 90], [1.4142, 225]], [[2, 2], [8, 2], [8, 2]], id="one end far off"
        ),
        pytest.param(
            [[1, 0], [0.6, 180], [0.4, 180]], [[5, 2], [2, 5], [5, 2]], id="in line, on a ring"
        ),
    ],
)
def test_load_aligns_three_ends_within_a_second(currents_pu, delays_ms):
    terminals = [{"current_pu": each} for each in currents_pu]
    line = run(2, terminal=terminals, link=three_links(delays_ms), line={"energised_s": 1})
    assert error_us(line) < 26
    assert not trips(line) and not alarms(line)


def test_the_end_that_hears_both_others_corrects_their_links():
    lost = {"kind": "outage", "at_s": 0, "ends": [1, 3]}
    line = run(1.5, lost, terminal=THREE_SPREAD, link=three_links([[7, 3], [2, 2], [2, 2]]))
    assert all(terminal.pins.armed for terminal in line.terminals)
    assert error_us(line) < 10


def test_a_loop_that_no_allowed_asymmetry_explains_is_named():
    keys = {"terminal": [{}] * 3, "line": {"load_pu": 0}, "settings": {"max_asymmetry_ms": 0.2}}
    line = run(1.2, link=[{"delay_ms": [9, 5]}], **keys)
    assert status(line, 1)["unarmed_reason"] == "asymmetry"


def _light_tap(tap_deg):
    """Strong ends of about 1.3 pu, and a tap of 0.2 pu at this angle to the first."""
    tap = cmath.rect(0.2, math.radians(tap_deg))
    return [{"current_pu": [abs(i), math.degrees(cmath.phase(i))]} for i in (1.3, -1.3 - tap, tap)]


@pytest.mark.parametrize("tap_deg", range(0, 360, 30))
@pytest.mark.parametrize("delay_ms", [[4, 2], [2, 4]])
def test_a_light_tap_is_not_blamed_for_asymmetry_between_the_strong_ends(tap_deg, delay_ms):
    links = three_links([delay_ms, [2, 2], [2, 2]])
    line = run(1.2, terminal=_light_tap(tap_deg), link=links, settings={"max_asymmetry_ms": 2.7})
    assert not alarms(line) and not trips(line)
    assert all(terminal.pins.armed for terminal in line.terminals)


@pytest.mark.parametrize("charging_pu", [0.008, 0.012, 0.016])
@pytest.mark.parametrize("seed", range(5))
def test_a_shunt_that_hides_in_the_jitter_does_not_cost_the_lock(charging_pu, seed):
    link = {"bit_rate": 64_000, "jitter_us": 60}
    line = run(3, seed=seed, link=[link], line={"charging_pu": charging_pu})
    for number in (1, 2):
        (armed_s, _), *later = line.result(read_status=False).pin(number, "armed")
        assert armed_s < 2 and not later


@pytest.mark.parametrize("bit_rate", [64000, 1000000])
@pytest.mark.parametrize("before_ms", [[10.5, 6], [6, 10.5], [1, 10], [12, 4]])
@pytest.mark.parametrize("after_ms", [[1, 1], [0.1, 0.3]])
def test_a_route_shorter_than_the_unseen_error_does_not_disarm(bit_rate, before_ms, after_ms):
    switch = {"kind": "route", "at_s": 1, "delay_ms": after_ms, "gap_ms": 20}
    links = [{"delay_ms": before_ms, "bit_rate": bit_rate}]
    line = run(3, switch, line={"load_pu": 0}, link=links)
    rows = line.result(read_status=False).rows
    assert np.all(rows.armed[rows.t_s > 0.5])
    assert status(line, 1)["alignment_bound_us"] > error_us(line)
