"""The contact inputs, the time input and the further outputs, on both engines."""

import numpy as np
import pytest

from tieline_gateware.formats import TICK_HZ
from tieline_gateware.pins import Config
from tieline_sim.engines.build import program_variables
from tieline_sim.scenario import parse_scenario
from tieline_sim.simulation import Simulation
from tieline_sim.station import TIME_INPUT

NAMES = ["pins.levels", "pins.edge_is_new", "pins.edge_rose", "pins.edge_at", "clock.sampled_at"]
CLOCK_S = 1 / Config().clock_hz
ALONE = [{"ppm": 0}, {"start_s": 9}]
EVENTS = [
    {"kind": "input", "at_s": 0.03, "number": 8},
    {"kind": "input", "at_s": 0.04, "number": 1, "duration_s": 0.01},
    {"kind": "input", "at_s": 0.06, "number": 8, "on": False, "duration_s": 0.01},
]
#: A pulse that is shorter than a beat, then the three widths of IRIG-B.
EDGES_S = [0.0301234, 0.0301334, 0.04, 0.042, 0.0500005, 0.055, 0.06, 0.068]


def simulation(engine, events=()):
    scenario = parse_scenario({"terminal": ALONE, "event": events})
    return Simulation(scenario, engine=engine, watch=NAMES)


def watched(simulation):
    watch = simulation.result(read_status=False).watch
    return watch.times_s(1), *(watch.values(1, name) for name in NAMES)


@pytest.fixture(scope="module")
def runs():
    """The set-up is over by 25 ms. The time input is high at power-up, which is no edge."""
    runs = [simulation(engine, EVENTS) for engine in ("rtl", "fast")]
    for run in runs:
        edges = [(t_s, k % 2) for k, t_s in enumerate(EDGES_S)]
        run.terminals[0].drive(TIME_INPUT, [(0, 1), *edges])
        run.advance(0.08)
    return runs


def test_contacts_follow_the_scenario_within_a_beat_and_a_sample(runs):
    t_s, levels, *_ = watched(runs[0])
    changed = np.flatnonzero(np.diff(levels & 0xFF)) + 1
    assert list(levels[changed] & 0xFF) == [0x80, 0x81, 0x80, 0, 0x80]
    late_s = t_s[changed] - [0.03, 0.04, 0.05, 0.06, 0.07]
    assert np.all((late_s > 0) & (late_s < 1.35e-3))


def test_edges_are_stamped_to_within_half_a_clock_on_the_samples_scale(runs):
    t_s, _, is_new, rose, at, sampled_at = watched(runs[0])
    fresh = np.diff(at, prepend=0) != 0
    assert is_new[fresh].all() and not is_new[-1]
    assert list(rose[fresh]) == [0, 0, 1, 0, 1, 0, 1]
    # A row is at a sample's last conversion, and the next has the time of that sample's middle.
    middles_s = t_s[:-1] - 1.5 / (256 * 60)
    origin_s = np.mean((middles_s - sampled_at[1:] / TICK_HZ)[-100:])
    errors_s = origin_s + at[fresh] / TICK_HZ - np.delete(EDGES_S, 1)
    assert abs(errors_s).max() < CLOCK_S / 2 + 4 / TICK_HZ


def test_the_engines_agree_on_the_clock_in_which_a_change_is_seen(runs):
    """Both pins change at every clock for a while, so a scan that is a clock out reads another."""
    forks = [run.fork() for run in runs]
    for fork in forks:
        for pin, clocks in ((1, 1), (TIME_INPUT, 3)):
            changes = [(0.081 + k * clocks * CLOCK_S, k % 2) for k in range(60_000 // clocks)]
            fork.terminals[0].drive(pin, changes)
        fork.advance(0.01)
    for on_rtl, on_fast in zip(*map(watched, forks), strict=True):
        assert np.array_equal(on_rtl, on_fast)


def test_an_output_is_recorded_and_falls_when_the_relay_fails(runs):
    address = program_variables(Config())["pins.outputs"].address
    failure = {"kind": "adc_fault", "at_s": 0.085}
    results = []
    for run in runs:
        fork = run.fork(parse_scenario({"terminal": ALONE, "event": [failure]}))
        fork.advance(0.5e-3)  # to between two scans
        fork._world.ram(0)[address] = 0b1 | 1 << 30  # the second bit keeps its parity
        fork.advance(0.015)
        results.append(fork.result(read_status=False))
    rtl, fast = results
    (rose_s, _), (fell_s, _) = rtl.pin(1, "outputs")
    assert 0.08 < rose_s < 0.0812 and (fell_s, 0) == rtl.pin(1, "healthy")[-1]
    assert rtl.summary()["outputs"] == [
        {"terminal": 1, "name": "breaker_failure", "t_s": round(rose_s, 7)}
    ]
    assert fast.pin(1, "outputs") == rtl.pin(1, "outputs")
