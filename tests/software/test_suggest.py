import math
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tieline.characteristic import Characteristic
from tieline.suggest import suggest
from tieline.suggest.study import Study
from tieline_sim.plant.circuit import Circuit
from tieline_sim.scenario import parse_scenario

#: 30 km of 400 kV cable at 50 Hz, on a base of 1500 A.
CABLE = {"kv": 400, "base_amps": 1500, "length_km": 30, "c1_nf_per_km": 200, "c0_nf_per_km": 200}
CABLE_PU = 2 * math.pi * 50 * 200e-9 * 30 * 400e3 / math.sqrt(3) / 1500


def line(*terminals, circuit=None, **tables):
    ends = terminals * 2 if len(terminals) == 1 else terminals or ({}, {})
    return parse_scenario({"circuit": circuit or {}, "terminal": ends, **tables})


@pytest.mark.parametrize(
    ("terminal", "left", "margin"),
    [({"vt": True}, 1, 1.5), ({}, 1, 2.5), ({"reactor_mvar": 113.1}, 0.25, 1.5)],
)
def test_the_pickup_clears_the_charging_current(terminal, left, margin):
    scenario = line(terminal, circuit=CABLE, settings={"nominal_hz": 50, "pickup_pu": 3})
    applied = suggest(scenario).applied_to(scenario)
    assert applied.setting("nominal_hz") == 50
    assert applied.setting("charging_pu") == pytest.approx(left * CABLE_PU, abs=0.001)
    assert 0 <= Characteristic.of(applied).threshold_pu() - margin * CABLE_PU < 0.02


def test_each_end_is_scaled_to_the_base_and_the_choice_of_poles_is_kept():
    scenario = line({"ct": {"primary_amps": 600}}, {}, settings={"trip_poles": "single"})
    applied = suggest(scenario).applied_to(scenario)
    assert [applied.settings_of(number)["ct_scale"] for number in (1, 2)] == [0.5, 1]
    assert applied.setting("trip_poles") == "single"


def test_a_short_line_keeps_the_default_pickups():
    found = suggest(line(circuit={"length_km": 10}))
    assert (found.settings()["pickup_pu"], found.settings()["ground_pickup_pu"]) == (0.2, 0.1)
    assert found.warnings == []


@pytest.mark.parametrize(
    ("delay_ms", "events", "allowed_ms"),
    [
        ([0.4, 0.4], [], 0.2),
        ([5, 5], [], 1),
        ([3, 7], [], 5),
        ([0.4, 0.4], [{"kind": "route", "at_s": 1, "delay_ms": [9, 1]}], 10),
        ([5, 5], [{"kind": "drift", "at_s": 2, "us_per_s": [1000, 0]}], 2.5),
    ],
)
def test_every_route_is_allowed_for(delay_ms, events, allowed_ms):
    found = suggest(line(link=[{"delay_ms": delay_ms}], event=events))
    assert found.settings()["max_asymmetry_ms"] == allowed_ms


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (line({"ct": {"class_volts": 50}}, {}), "terminal 1's CTs are too small"),
        (line({}, {"ct": {"knee_pu": 3}}), "terminal 2's CTs are too small"),
        (line({"ct": {"class_volts": 800, "remanence": 0.95}}, {}), "less remanence"),
        (line({"source": {"z1_ohm": [0.1, 2]}}, {}), "the ADC clips at 46"),
        (line({"ct": {"primary_amps": 600}}, {}), "rated 600 A"),
        (line({"vt": True}, {}), "only some ends have voltages"),
        (line(link=[{"delay_ms": [1, 20]}]), "19 ms of asymmetry"),
        (line({"source": {"z1_ohm": [0, 900]}}, line={"load_pu": 0}), "may not see it"),
    ],
)
def test_what_no_setting_mends_draws_a_warning(scenario, words):
    assert [words in warning for warning in suggest(scenario).warnings] == [True]


@pytest.mark.parametrize(("share", "saturates"), [(1.001, False), (0.6, True)])
def test_the_least_class_is_what_the_circuit_needs(share, saturates):
    ct = {"class_volts": 100, "burden_ohm": [2, 0.5], "remanence": 0.5}
    study = Study(line({"ct": ct}))
    ct["class_volts"] = share * study.least_class_volts(study.cts[0], 1)
    errors_pu = []
    for degrees in range(0, 360, 30):
        fault = {"kind": "fault", "at_s": 0.1, "phases": "abc", "location": 0}
        scenario = line({"ct": ct}, event=[fault | {"inception_deg": degrees}])
        circuit = Circuit(scenario)
        from_s = circuit.faults[0].inception_s
        [primary] = circuit.waveforms(from_s, from_s + 0.003)
        errors_pu.append(abs(circuit(primary.t_s)[0, :3] - primary.amps[0] / 1200).max())
    assert (max(errors_pu) > 0.7) == saturates == bool(suggest(scenario).warnings)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    km=st.floats(0.1, 1000),
    nf=st.floats(6, 2000),
    mvar=st.floats(0, 5000),
    breaker_ms=st.floats(1, 1e7),
    error=st.floats(-0.5, 0.5),
    ends=st.sampled_from([2, 3]),
)
def test_any_line_gets_a_file_that_a_board_accepts(km, nf, mvar, breaker_ms, error, ends):
    terminal = {"reactor_mvar": mvar, "ct": {"ratio_error": error, "phase_error_deg": 20 * error}}
    circuit = {"length_km": km, "c1_nf_per_km": nf, "breaker_ms": breaker_ms}
    scenario = line(*[terminal] * ends, circuit=circuit, line={"load_pu": 0})
    found = suggest(scenario)
    assert tomllib.loads(found.toml(ends)) == {"settings": found.settings(ends)}
    assert found.applied_to(scenario).settings_of(ends) == found.settings(ends)
    assert all(advice.reason for advice in found.advice(ends))


def test_the_settings_name_each_route_s_carrier():
    scenario = line(link=[{"carrier": "c37.94", "slots": 4}, {"carrier": "synchronous"}])
    own = {name: value for name, value, _ in suggest(scenario).own[0]}
    assert own.items() >= {"carrier": "c37.94", "slots": 4, "spare_route": True}.items()
    assert own["second_carrier"] == "synchronous"


def test_the_tapped_load_at_its_most_is_allowed_for():
    more = {"kind": "load", "at_s": 1, "tap_pu": 0.4}
    scenario = line(circuit={"length_km": 1, "tap": {"load_pu": 0.1}}, event=[more])
    applied = suggest(scenario).applied_to(scenario)
    assert Characteristic.of(applied).threshold_pu() == pytest.approx(0.61, abs=0.01)
    assert applied.setting("shunt_allowance_pu") == 0.51


def test_sensitivity_is_judged_at_the_least_fault_level_and_50_hz_needs_no_setting():
    source = {"fault_mva": 5000}
    assert suggest(line({"source": source})).warnings == []
    [warning] = suggest(line({"source": source | {"least_fault_mva": 60}})).warnings
    assert "may not see it" in warning
    assert suggest(line(line={"frequency_hz": 50})).settings()["nominal_hz"] == 50
