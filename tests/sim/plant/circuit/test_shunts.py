"""The tapped load, switched reactors and blown fuses."""

import cmath
import math

import numpy as np
import pytest

from tieline_sim.plant.circuit import Circuit
from tieline_sim.scenario import parse_scenario
from tieline_sim.scenario.events import Fault
from tieline_sim.simulation import make_plant

STEP_S = 20e-6
NO_CHARGING = {"length_km": 10, "c1_nf_per_km": 0.001, "c0_nf_per_km": 0.001}


def differential_pu(circuit, from_s):
    """The rms of each phase's differential, over three cycles."""
    currents = circuit(from_s + np.arange(2500) * STEP_S)[:, :3].sum(axis=0)
    return np.sqrt((currents**2).mean(axis=1))


def test_a_tapped_load_draws_its_current_at_its_power_factor_and_no_zero_sequence():
    tap = {"location": 0.3, "load_pu": 0.1, "power_factor": 0.8}
    circuit = Circuit(parse_scenario({"circuit": NO_CHARGING | {"tap": tap}}))
    currents, voltages = circuit.phasors()
    admittance = currents[:, 0].sum() / (0.7 * voltages[0, 0] + 0.3 * voltages[1, 0])
    assert admittance == pytest.approx(cmath.rect(0.1, -math.acos(0.8)), abs=1e-4)
    outside = Fault(kind="fault", at_s=0, zone="external")
    assert abs(circuit.phasors([outside]).currents_pu.sum()) < 1e-4


def test_a_load_event_steps_and_ramps_the_tap_and_leaves_the_through_load():
    events = [
        {"kind": "load", "at_s": 0.1, "tap_pu": 0.2},
        {"kind": "load", "at_s": 0.3, "tap_pu": 0.0, "ramp_s": 0.4},
    ]
    tapped = NO_CHARGING | {"tap": {"load_pu": 0.05}}
    circuit = Circuit(parse_scenario({"circuit": tapped, "event": events}))
    for from_s, pu in (0.0, 0.05), (0.15, 0.2), (0.475, 0.1), (0.75, 0.0):
        assert differential_pu(circuit, from_s) == pytest.approx([pu] * 3, abs=0.003)
    assert abs(circuit.phasors_at(0.8).currents_pu[0, 0]) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("starts_in", [True, False])
def test_a_reactor_is_switched(starts_in):
    events = [{"kind": "reactor", "at_s": 0.1, "terminal": 2, "closed": not starts_in}]
    events += [{"kind": "reactor", "at_s": 0, "terminal": 2, "closed": False}] * (not starts_in)
    terminals = [{}, {"reactor_mvar": 47.8}]  # 0.1 pu
    circuit = Circuit(
        parse_scenario({"circuit": NO_CHARGING, "terminal": terminals, "event": events})
    )
    assert differential_pu(circuit, 0.0) == pytest.approx([0.1 * starts_in] * 3, abs=0.002)
    after = circuit(0.15 + np.arange(2500) * STEP_S)[:, :3].sum(axis=0)
    assert after.std(axis=1) == pytest.approx([0.1 * (not starts_in)] * 3, abs=0.003)
    assert not circuit.pole_moves


@pytest.mark.parametrize(
    "line", [{"line": {"voltage_pu": 1}}, {"circuit": {}, "terminal": [{"vt": True}] * 2}]
)
def test_a_blown_fuse_takes_away_one_voltage_and_nothing_else(line):
    fuse = {"kind": "vt_fuse", "at_s": 0.02, "terminal": 2, "phases": "b", "duration_s": 0.03}
    t_s = np.arange(4000) * STEP_S
    expected = make_plant(parse_scenario(line))(t_s)
    assert abs(expected[1, 4]).max() > 1.3
    expected[1, 4, (t_s >= 0.02) & (t_s < 0.05)] = 0
    assert (make_plant(parse_scenario(line | {"event": [fuse]}))(t_s) == expected).all()
