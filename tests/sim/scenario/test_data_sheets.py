import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tieline_gateware.errors import BadInput
from tieline_sim.plant.circuit import Circuit
from tieline_sim.scenario import parse_scenario, scenario_toml
from tieline_sim.scenario.events import Fault

IEC = {"ratio": "1000:1", "class": "5P20", "rated_va": 30, "winding_ohm": 4.0}
IEEE = {"ratio": "600/5", "class": "C400"}


def line(first, second=None, **keys):
    return parse_scenario({"circuit": {}, "terminal": [first, second or {}]} | keys)


def test_a_source_feeds_its_fault_level_at_its_x_over_r():
    source = {"fault_mva": 4500, "least_fault_mva": 1800, "x_over_r": 14, "z0_over_z1": 4}
    circuit = Circuit(line({"source": source}, line={"load_pu": 0}))
    three, one = (
        circuit.phasors([Fault(kind="fault", at_s=0, location=0, phases=phases)], {2: "abc"})
        for phases in ("abc", "a")
    )
    current = three.currents_pu[0, 0]
    assert abs(current) * 1.2 * 230 * 3**0.5 == pytest.approx(4500, rel=0.001)
    assert -current.imag / current.real == pytest.approx(14, rel=0.01)
    assert abs(one.currents_pu[0, 0] / current) == pytest.approx(3 / (2 + 4), rel=0.01)


def test_nameplates_give_the_cts_the_base_and_each_ends_scale():
    scenario = line({"ct": IEC}, {"ct": IEEE}, line={"frequency_hz": 50})
    iec, ieee = (terminal.ct for terminal in scenario.terminals)
    assert (iec.primary_amps, iec.secondary_amps) == (1000, 1)
    assert iec.class_volts == pytest.approx(20 * abs(4 + 24 + 18j) * 2**0.05)
    assert (ieee.primary_amps, ieee.secondary_amps, ieee.class_volts) == (600, 5, 450)
    assert scenario.circuit.base_amps == 1000 and scenario.setting("nominal_hz") == 50
    assert [scenario.settings_of(number)["ct_scale"] for number in (1, 2)] == [1, 0.6]
    saved = tomllib.loads(scenario_toml(scenario))
    assert saved["terminal"][0]["ct"] == IEC and parse_scenario(saved) == scenario


@pytest.mark.parametrize(
    "terminal, complaint",
    [
        ({"ct": {"ratio": "1200"}}, "ratio must be primary and secondary amperes"),
        ({"ct": {"ratio": "5:1200"}}, "ratio must be primary and secondary amperes"),
        ({"ct": {"class": "5P20"}}, "needs rated_va"),
        ({"ct": {"class": "0.5"}}, "class must be as"),
        ({"ct": IEEE | {"rated_va": 30}}, "rated_va is for an IEC class"),
        ({"ct": IEEE | {"class_volts": 100}}, "class_volts follows from class"),
        ({"source": {"fault_mva": 10, "z1_ohm": [1, 2]}}, "z1_ohm does not go with fault_mva"),
        ({"source": {"fault_mva": 10, "least_fault_mva": 20}}, "cannot be above fault_mva"),
        ({"source": {"x_over_r": 5}}, "x_over_r needs fault_mva"),
    ],
)
def test_a_data_sheet_that_makes_no_sense_is_refused(terminal, complaint):
    with pytest.raises(BadInput, match=complaint):
        line(terminal)


@given(st.text("0159.:/CPR A", max_size=8), st.sampled_from(["ratio", "class"]))
def test_any_nameplate_is_read_or_refused(text, key):
    try:
        ct = line({"ct": IEC | {key: text}}).terminals[0].ct
    except BadInput:
        return
    assert ct.primary_amps >= 1 and ct.class_volts > 0
