import numpy as np
import pytest

from tieline_sim.plant.line import Line
from tieline_sim.scenario import parse_scenario

A = np.exp(2j * np.pi / 3)
ABC = np.array([1, A**2, A])
T_S = np.arange(0, 0.3, 1e-5)


def line(*events, **keys):
    return Line(parse_scenario({"event": events, **keys}))


def fault(**keys):
    return {"kind": "fault", "at_s": 0.1, "current_pu": [4, 2], **keys}


def phasors(source, from_s=0.0, order=1):
    """Of one cycle, against phase a's voltage: [terminal, channel]."""
    t_s = from_s + np.arange(128) / 128 / source.grid.frequency_hz(from_s)
    return np.sqrt(2) * (source(t_s) * np.exp(-1j * order * source.grid.angle_rad(t_s))).mean(-1)


@pytest.mark.parametrize(("rotation", "sequence"), [("abc", ABC), ("acb", ABC.conj())])
def test_load_flows_through_in_phase_with_the_voltage(rotation, sequence):
    found = phasors(
        line(line={"load_pu": 0.7, "voltage_pu": 1.1}, settings={"phase_rotation": rotation})
    )
    assert found[:, :3] == pytest.approx(np.outer([0.7, -0.7], sequence))
    assert found[:, 3:] == pytest.approx(np.outer([1.1, 1.1], sequence))


@pytest.mark.parametrize(("voltage_pu", "share_pu"), [(0, 0.09), (0.5, 0.045)])
def test_charging_current_leads_and_grows_with_frequency(voltage_pu, share_pu):
    keys = {"load_pu": 0, "charging_pu": 0.3, "frequency_hz": 54, "voltage_pu": voltage_pu}
    found = phasors(line(line=keys, terminal=[{}] * 3))
    assert found[:, :3] == pytest.approx(np.outer([1j * share_pu] * 3, ABC))


def test_distortion_has_its_natural_sequence_and_flows_through():
    source = line(line={"harmonics": {2: 0.02, 3: 0.03}, "unbalance": 0.1})
    assert phasors(source)[0, :3] == pytest.approx(ABC + 0.1 * ABC.conj())
    assert phasors(source, order=2)[0, :3] == pytest.approx(0.02 * ABC.conj())
    assert phasors(source, order=3)[0, :3] == pytest.approx([0.03] * 3)
    assert abs(source(T_S).sum(axis=0)).max() < 1e-12


@pytest.mark.parametrize(
    ("wiring", "seen"), [("reversed", -ABC), ("rolled", A * ABC), ("swapped", ABC.conj())]
)
def test_wiring(wiring, seen):
    assert phasors(line(terminal=[{"wiring": wiring}, {}]))[0, :3] == pytest.approx(seen)


def test_a_terminals_own_current_replaces_the_load():
    change = {"kind": "load", "at_s": 0.1, "load_pu": 0.3}
    source = line(change, terminal=[{}, {"current_pu": [2, 90]}])
    assert phasors(source)[:, 0] == pytest.approx([1, 2j])
    assert phasors(source, 0.1)[:, 0] == pytest.approx([0.3, 2j])


def test_an_open_ct_and_a_dead_line_carry_nothing():
    opens = {"kind": "ct_open", "at_s": 0.2, "terminal": 2, "phases": "b"}
    source = line(opens, line={"energised_s": 0.1, "voltage_pu": 1})
    assert not phasors(source).any()
    assert abs(phasors(source, 0.2)[:, :3]) == pytest.approx(np.array([[1, 1, 1], [1, 0, 1]]))


@pytest.mark.parametrize(
    ("keys", "driving"),
    [
        ({"phases": "b"}, [0, A**2, 0]),
        ({"phases": "bc"}, [0, -1j, 1j]),
        ({"phases": "bc", "ground": True}, [0, A**2, A]),
        ({"phases": "abc"}, ABC),
    ],
)
def test_fault_current_lags_its_driving_voltage(keys, driving):
    source = line(fault(x_over_r=1, angle_deg=[0, 90], **keys), line={"load_pu": 0})
    expected = np.outer([4, 2j], driving) * np.exp(-1j * np.pi / 4)
    assert phasors(source, 0.25)[:, :3] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("phases", ["a", "ca", "abc"])
def test_fault_current_starts_and_ends_without_a_step(phases):
    currents = line(fault(phases=phases, duration_s=0.05), line={"load_pu": 0})(T_S)
    assert abs(np.diff(currents)).max() < 1.1 * 4 * np.sqrt(2) * 377 * 1e-5
    assert currents[..., (T_S > 0.149) & (T_S < 0.15)].any()
    assert not currents[..., (T_S < 0.1) | (T_S > 0.15 + 1 / 60)].any()


@pytest.mark.parametrize(("degrees", "peak"), [(0, 2), (90, 1)])
def test_a_fault_at_a_voltage_zero_is_fully_offset(degrees, peak):
    source = line(fault(inception_deg=degrees, x_over_r=1000), line={"load_pu": 0, "voltage_pu": 1})
    inception_s = source.faults[0].inception_s
    assert 0.1 <= inception_s < 0.1 + 1 / 60
    voltage = source(np.array([inception_s]))[0, 3, 0]
    assert voltage == pytest.approx(np.sqrt(2) * np.sin(np.radians(degrees)), abs=1e-9)
    assert source(T_S)[0, 0].max() == pytest.approx(peak * 4 * np.sqrt(2), rel=0.01)


@pytest.mark.parametrize(
    "keys",
    [
        {"current_pu": [4, 6, 10]},
        {"current_pu": [10, -4, -6]},
        {"current_pu": [10, 10, 10], "angle_deg": [0, 120, -120]},
    ],
)
def test_an_external_fault_sums_to_zero_even_as_it_clears(keys):
    happens = fault(zone="external", phases="abc", duration_s=0.05, **keys)
    currents = line(happens, terminal=[{}] * 3)(T_S)
    assert abs(currents).max() > 14
    assert abs(currents.sum(axis=0)).max() < 1e-9
