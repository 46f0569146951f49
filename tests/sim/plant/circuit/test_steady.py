"""The circuit against the long-line equations and symmetrical components."""

import numpy as np
import pytest

from tieline_gateware.errors import BadInput
from tieline_sim.plant.circuit import Circuit
from tieline_sim.scenario import parse_scenario
from tieline_sim.scenario.events import Fault

A = np.exp(2j * np.pi / 3)
TO_PHASES = np.array([[1, 1, 1], [1, A**2, A], [1, A, A**2]])
SOURCES = [{"z1_ohm": [0.5, 20], "z0_ohm": [1, 15]}, {"z1_ohm": [3, 45], "z0_ohm": [9, 80]}]
EHV = {"kv": 500, "z1_ohm_per_km": [0.018, 0.33], "c1_nf_per_km": 13, "c0_nf_per_km": 8.5}
CABLE = {"kv": 400, "z1_ohm_per_km": [0.015, 0.19], "z0_ohm_per_km": [0.14, 0.075]}
LINES = {
    "short": ({"length_km": 5}, 60),
    "usual": ({}, 60),
    "long": (EHV | {"length_km": 400}, 60),
    "cable": (CABLE | {"length_km": 40, "c1_nf_per_km": 200, "c0_nf_per_km": 200}, 50),
}


def scenario(name="usual", *events, circuit=None, **keys):
    data, hz = LINES[name]
    terminals = [{"source": SOURCES[0]}, {"source": SOURCES[1] | {"angle_deg": -20}}]
    content = {"terminal": terminals, "line": {"load_pu": 0}, "settings": {"nominal_hz": hz}}
    return parse_scenario(content | {"circuit": data | (circuit or {}), "event": events} | keys)


def fault(**keys):
    return {"kind": "fault", "at_s": 0.01} | keys


def measured(circuit, at_s):
    """Rms phasors of the six channels that reach each terminal."""
    t_s = at_s + np.arange(5001) * 20e-6
    kernel = np.hanning(len(t_s)) * np.exp(-1j * circuit.grid.angle_rad(t_s))
    return circuit(t_s) @ kernel * np.sqrt(2) / np.hanning(len(t_s)).sum()


def calculated(subject, location=0.5, fault_siemens=None):
    """Currents in pu, by [terminal, phase]. The nodes are end 1, the fault's place and end 2."""
    data, omega = subject.circuit, 2 * np.pi * subject.setting("nominal_hz")

    def balanced(zero, positive):
        return TO_PHASES @ np.diag([zero, positive, positive]) @ np.linalg.inv(TO_PHASES)

    z = np.array([complex(*data.z0_ohm_per_km), complex(*data.z1_ohm_per_km)])
    y = 1j * omega * 1e-9 * np.array([data.c0_nf_per_km, data.c1_nf_per_km])
    matrix, injected = np.zeros((3, 3, 3, 3), complex), np.zeros((3, 3), complex)
    for end, share in ((0, location), (2, 1 - location)):
        angle, surge = np.sqrt(z * y) * share * data.length_km, np.sqrt(z / y)
        for one, other in ((end, 1), (1, end)):
            matrix[one, :, one] += balanced(*1 / (surge * np.tanh(angle)))
            matrix[one, :, other] -= balanced(*1 / (surge * np.sinh(angle)))
    sources = []
    for end, terminal in zip((0, 2), subject.terminals, strict=True):
        source = terminal.source
        siemens = balanced(1 / complex(*source.z0_ohm), 1 / complex(*source.z1_ohm))
        emf = data.base_volts * np.exp(1j * np.radians(source.angle_deg)) * TO_PHASES[:, 1]
        matrix[end, :, end] += siemens + np.eye(3) * terminal.reactor_mvar / (1j * data.kv**2)
        injected[end] = siemens @ emf
        sources.append((end, siemens, emf))
    matrix[1, :, 1] += 0 if fault_siemens is None else fault_siemens
    volts = np.linalg.solve(matrix.reshape(9, 9), injected.ravel()).reshape(3, 3)
    return np.array([y @ (emf - volts[end]) for end, y, emf in sources]) / data.base_amps


@pytest.mark.parametrize("name", LINES)
def test_load_and_charging_currents_are_right_to_two_in_a_thousand(name):
    for angle_deg in (0, -20):
        ends = [{"source": SOURCES[0]}, {"source": SOURCES[1] | {"angle_deg": angle_deg}}]
        subject = scenario(name, terminal=ends)
        assert measured(Circuit(subject), 0)[:, :3] == pytest.approx(calculated(subject), rel=2e-3)


FAULTS = {
    "a-g": ({"ohms": 0.01}, np.diag([100, 0, 0])),
    "b-g": ({"phases": "b", "ohms": 100}, np.diag([0, 0.01, 0])),
    "b-c": ({"phases": "bc", "ohms": 2}, np.outer([0, 1, -1], [0, 1, -1]) / 2),
    "c-a-g": ({"phases": "ca", "ground": True, "ohms": 5}, np.diag([0.2, 0, 0.2])),
    "a-b-c": ({"phases": "abc", "ohms": 1}, np.eye(3) - 1 / 3),
}


@pytest.mark.parametrize("name", LINES)
@pytest.mark.parametrize("kind", FAULTS)
@pytest.mark.parametrize("location", [0.01, 0.7])
def test_fault_currents_are_right_to_two_in_a_thousand(name, kind, location):
    keys, siemens = FAULTS[kind]
    subject = scenario(name, fault(location=location, **keys))
    circuit, right = Circuit(subject), calculated(subject, location, siemens)
    close = pytest.approx(right, abs=2e-3 * abs(right).max(axis=1).min())
    assert measured(circuit, 0.3)[:, :3] == close
    assert circuit.phasors(subject.events).currents_pu == close
    assert circuit.phasors_at(0.02).currents_pu == close


def test_a_reactor_is_within_the_zone():
    ends = [{"source": SOURCES[0], "reactor_mvar": 150}, {"source": SOURCES[1]}]
    subject = scenario("long", terminal=ends)
    assert Circuit(subject).phasors().currents_pu == pytest.approx(calculated(subject), rel=5e-3)


@pytest.mark.parametrize("location", [0, 0.5, 1])
def test_a_series_capacitor_takes_its_share_of_the_reactance(location):
    no_charging = {"c1_nf_per_km": 0.001, "c0_nf_per_km": 0.001}
    capacitor = {"series_capacitor": {"compensation": 0.5, "location": location}}
    halved = scenario(circuit=no_charging | {"z1_ohm_per_km": [0.05, 0.24]})
    found = Circuit(scenario(circuit=no_charging | capacitor)).phasors().currents_pu
    assert found == pytest.approx(calculated(halved), rel=1e-3)


def test_a_varistor_takes_a_capacitor_out_of_a_fault():
    def infeed_pu(**circuit):
        subject = scenario("usual", fault(phases="abc", location=0.9), circuit=circuit)
        return abs(measured(Circuit(subject), 0.3)[0, 0])

    bare, clamped, whole = (infeed_pu(series_capacitor={"limit_pu": pu}) for pu in (0.01, 1, 100))
    assert bare == pytest.approx(infeed_pu(), rel=0.01)
    assert 0.9 * bare < clamped < 0.85 * whole


@pytest.mark.parametrize("load_pu", [1.0, -0.4])
@pytest.mark.parametrize("ends", [2, 3])
def test_load_pu_is_the_through_current(load_pu, ends):
    circuit = Circuit(scenario(terminal=[{}] * ends, line={"load_pu": load_pu}))
    currents = circuit.phasors().currents_pu[:, 0]
    through = (currents[0] - currents[1]) / 2
    assert np.sign(through.real) * abs(through) == pytest.approx(load_pu, rel=2e-3)
    assert abs(currents[2:].real).sum() < 0.02


def test_a_tee_shares_a_fault_by_its_impedances():
    tee = {"tee": {"location": 0.25, "length_km": 40}, "c1_nf_per_km": 0.01, "c0_nf_per_km": 0.01}
    on_tap = fault(phases="abc", terminal=3, location=0.25)
    found = measured(Circuit(scenario("usual", on_tap, circuit=tee, terminal=[{}] * 3)), 0.3)
    first, second, third = (0.4 + 8j + km * (0.05 + 0.48j) for km in (20, 60, 10))
    both = 1 / (1 / (1 / first + 1 / second) + 30 * (0.05 + 0.48j))
    right = np.array([both * second, both * first, (first + second) / third]) / (first + second)
    assert found[:, 0] == pytest.approx(right * 230e3 / np.sqrt(3) / 1200, rel=2e-3)


def test_stepping_takes_over_from_the_phasors_without_a_transient():
    line = {"load_pu": 1, "frequency_hz": 58.5, "harmonics": {5: 0.05}, "unbalance": 0.02}
    ends = [{"vt": True, "ct": {"class_volts": 400, "phase_error_deg": 2}}, {"reactor_mvar": 50}]
    nothing = {"kind": "load", "at_s": 0.01, "load_pu": 1}
    t_s = np.arange(5000) * 20e-6
    steady, stepped = (
        Circuit(scenario("long", *events, line=line, terminal=ends))(t_s)
        for events in ([], [nothing])
    )
    assert 0 < abs(stepped - steady).max() < 1e-6


def test_the_sources_follow_the_frequency_the_load_and_a_swing():
    line = {"load_pu": 1, "frequency_hz": [[0.1, 60], [0.3, 50]]}
    ramp = {"kind": "load", "at_s": 0.5, "load_pu": -0.5, "ramp_s": 0.1}
    half_a_turn = {"kind": "swing", "at_s": 1, "slip_hz": 2.5, "duration_s": 0.2}
    circuit = Circuit(scenario("usual", ramp, half_a_turn, line=line, terminal=[{}, {}]))
    found = [abs(measured(circuit, t_s)[0, 0]) for t_s in (0, 0.4, 0.8, 1.4)]
    at_50_hz = abs(4.8 + 54.4j) / abs(4.8 + 54.4j * 50 / 60)
    opposed = np.sqrt(circuit.sources.most_load_pu**2 - 0.5**2)
    assert found == pytest.approx([1, at_50_hz, 0.5 * at_50_hz, opposed * at_50_hz], rel=0.02)


def test_rotation_wiring_voltages_and_an_open_ct_reach_the_inputs():
    ends = [{"vt": True}, {"wiring": "reversed"}]
    broken = {"kind": "ct_open", "at_s": 0, "phases": "c"}
    keys = {"terminal": ends, "line": {}, "settings": {"phase_rotation": "acb"}}
    near, far = measured(Circuit(scenario("short", broken, **keys)), 0)
    assert near[3:] == pytest.approx(TO_PHASES[:, 2], abs=0.08)
    assert far[:3] == pytest.approx(near[0] * TO_PHASES[:, 2], abs=0.01)
    assert not near[2] and not far[3:].any()


@pytest.mark.parametrize("phases", ["abc", "bc"])
def test_a_converter_holds_its_current(phases):
    ends = [{}, {"source": {"limit_pu": 1.2}}]
    subject = scenario("usual", fault(phases=phases, location=0.9), terminal=ends, line={})
    circuit = Circuit(subject)
    currents = circuit(np.arange(600, 10_000) * 20e-6)[1, :3]
    assert abs(currents[:, 3000:]).max() == pytest.approx(1.2 * np.sqrt(2), rel=0.03)
    assert circuit.phasors_at(0.1).currents_pu == pytest.approx(
        measured(circuit, 0.3)[:, :3], abs=0.02
    )


def test_phasors_of_a_state_that_the_scenario_never_has():
    circuit = Circuit(scenario())
    currents = circuit.phasors([Fault(kind="fault", at_s=0, location=0)], {2: "abc"}).currents_pu
    assert not currents[1].any()
    assert abs(currents[0, 0]) == pytest.approx(3 * 132_790 / abs(2 + 55j) / 1200, rel=5e-3)


def test_a_load_that_the_line_cannot_carry_is_refused():
    with pytest.raises(BadInput, match=r"event\[1\].load_pu is 5, but .* 4.0\d pu"):
        Circuit(scenario("usual", {"kind": "load", "at_s": 1, "load_pu": 5}, terminal=[{}, {}]))
