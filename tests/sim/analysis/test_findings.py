"""Events on a simulated line, from records with no common clock, rate or start."""

import pytest

from tieline.verify.bulk.dice import Dice
from tieline.verify.rows.location import cases, write_records
from tieline_sim.analysis import EndChoice, Line, analyse, load_event
from tieline_sim.plant.circuit import Circuit
from tieline_sim.scenario import parse_scenario

WEAKER = {"source": {"z1_ohm": [2.0, 25.0], "z0_ohm": [4.0, 40.0]}}


def fault(**keys):
    return {"kind": "fault", "at_s": 0.2, "phases": "b", "location": 0.3} | keys


def breaker(terminal, at_s, closed=False, phases="abc"):
    return {
        "kind": "breaker",
        "terminal": terminal,
        "at_s": at_s,
        "closed": closed,
        "phases": phases,
    }


TRIPS = breaker(1, 0.24), breaker(2, 0.26)


@pytest.fixture
def happen(tmp_path):
    def happen(*events, ends=None, terminals=({}, WEAKER), to_s=0.4, circuit=None, **options):
        scenario = parse_scenario(
            {
                "circuit": {"length_km": 100} | (circuit or {}),
                "line": {"load_pu": 0.5},
                "terminal": [{"vt": True} | terminal for terminal in terminals],
                "event": events,
            }
        )
        files, line = write_records(scenario, tmp_path, Dice(1), to_s=to_s), Line.of(scenario)
        happen.circuit = Circuit(scenario)
        event = load_event([EndChoice(file) for file in files[:ends]], line, **options)
        return analyse(event, line).faults

    return happen


@pytest.mark.parametrize(
    ("phases", "ground"), [("b", True), ("ac", False), ("ab", True), ("abc", False)]
)
def test_each_type_is_named_and_placed_with_its_resistance(happen, phases, ground):
    (found,) = happen(fault(phases=phases, ground=ground, ohms=8), *TRIPS)
    assert (found.zone, found.phases, found.ground) == ("internal", phases, ground)
    assert (found.method, found.location) == ("two-ended", pytest.approx(0.3, abs=0.002))
    assert abs(found.location_km - 30) < found.uncertainty_km < 2
    assert found.ohms == pytest.approx(8, abs=0.2)


def test_times_and_currents_of_a_single_pole_trip_and_its_reclose(happen):
    moves = [breaker(n, at_s + 0.02 * n, at_s > 0.3, "b") for n in (1, 2) for at_s in (0.22, 0.5)]
    (found,) = happen(burning := fault(transient=True), *moves, to_s=0.7)
    truth = abs(happen.circuit.phasors_at(burning["at_s"] + 0.01).currents_pu[:, 1]) * 1.2
    assert [end.currents_ka["b"] for end in found.ends] == pytest.approx(truth, rel=0.02)
    for end, ordered_s in zip(found.ends, (0.04, 0.06), strict=True):
        assert end.poles == "b"
        assert ordered_s - 0.001 < end.clearing_time_s < ordered_s + 0.011
        assert end.clearing_time_s + end.dead_time_s == pytest.approx(ordered_s + 0.28, abs=0.002)
    assert (found.cleared_s, found.reclose) == (found.ends[1].opened_s, "successful")


def test_a_reclose_onto_the_fault_is_placed_from_the_end_that_closed(happen):
    first, second = happen(fault(ohms=3), *TRIPS, breaker(1, 0.45, True), breaker(1, 0.5), to_s=0.6)
    assert (first.reclose, second.on_reclose, second.zone) == ("unsuccessful", True, "internal")
    assert (second.method, second.location) == ("one-ended", pytest.approx(0.3, abs=0.01))
    assert second.ohms == pytest.approx(3, abs=0.3)


@pytest.mark.parametrize("voltages", [True, False])
def test_a_through_fault_stays_external_although_a_ct_saturates(happen, voltages):
    small = {"ct": {"class_volts": 60.0, "burden_ohm": [2.0, 0.2], "remanence": 0.6}}
    outside = {"kind": "fault", "at_s": 0.2, "zone": "external", "terminal": 2, "duration_s": 0.07}
    (found,) = happen(
        outside | {"inception_deg": 0},
        terminals=({}, WEAKER | small),
        circuit={"length_km": 10},
        voltages=voltages,
    )
    assert (found.zone, found.phases, found.location) == ("external", "a", None)
    assert [(end.saturated, end.poles) for end in found.ends] == [("", ""), ("a", "")]
    assert 0.069 < found.cleared_s - found.at_s < 0.085


def test_a_saturated_ct_is_named_and_does_not_move_the_place(happen):
    small = {"ct": {"class_volts": 100.0, "burden_ohm": [2.0, 0.2], "remanence": 0.5}}
    (found,) = happen(fault(inception_deg=0), *TRIPS, terminals=(small, WEAKER))
    assert [end.saturated for end in found.ends] == ["b", ""]
    assert found.location == pytest.approx(0.3, abs=0.005)


def test_a_fault_that_takes_another_phase_is_one_fault(happen):
    (found,) = happen(fault(), fault(at_s=0.26, phases="c"), breaker(1, 0.32), breaker(2, 0.32))
    (stage,) = found.evolved
    assert (found.phases, stage["phases"], stage["ground"]) == ("b", "bc", True)
    assert stage["at_s"] - found.at_s == pytest.approx(0.06, abs=0.002)


def test_a_fault_that_enters_the_zone_is_another(happen):
    outside = {"kind": "fault", "at_s": 0.2, "zone": "external", "terminal": 2}
    found = happen(outside, fault(at_s=0.26), breaker(1, 0.32), breaker(2, 0.32))
    assert [(one.zone, one.phases) for one in found] == [("external", "a"), ("internal", "b")]
    assert found[1].location == pytest.approx(0.3, abs=0.005)


def test_one_end_is_rougher_and_says_so(happen):
    (found,) = happen(fault(ohms=10), *TRIPS, ends=1)
    assert (found.zone, found.method, found.ohms) == ("internal", "one-ended", None)
    assert abs(found.location_km - 30) < 3 < found.uncertainty_km
    assert "rougher" in found.remarks[0]


def test_one_end_knows_a_fault_behind_it(happen):
    (found,) = happen(
        {"kind": "fault", "at_s": 0.2, "zone": "external", "duration_s": 0.06}, ends=1
    )
    assert (found.zone, found.direction, found.location) == ("external", "reverse", None)


@pytest.mark.parametrize(
    ("terminal", "location", "branch", "km"), [(1, 0.3, 1, 30), (1, 0.8, 2, 80), (3, 0.25, 3, 65)]
)
def test_three_ends_name_the_branch(happen, terminal, location, branch, km):
    events = fault(terminal=terminal, location=location, ohms=5), *TRIPS, breaker(3, 0.25)
    (found,) = happen(*events, terminals=({}, WEAKER, WEAKER))
    assert (found.method, found.branch) == ("three-ended", branch)
    assert found.location_km == pytest.approx(km, abs=0.3)


@pytest.mark.parametrize(
    ("circuit", "within_km"),
    [({"tap": {"location": 0.2, "load_pu": 0.3}}, 0.3), ({"series_capacitor": {}}, 5)],
)
def test_a_tap_and_a_series_capacitor_are_part_of_the_line(happen, circuit, within_km):
    (found,) = happen(fault(ohms=5), *TRIPS, circuit=circuit)
    assert abs(found.location_km - 30) < min(within_km, found.uncertainty_km)


def test_a_record_that_opens_in_a_fault_has_no_inception(happen):
    (found,) = happen(fault(at_s=0.01, ohms=20), *TRIPS)
    assert (found.zone, found.phases, found.at_s) == ("internal", "b", None)
    assert found.location == pytest.approx(0.3, abs=0.005)


def test_energising_loading_and_an_open_pole_are_no_faults(happen):
    closings = [breaker(n, at_s * n, at_s > 0) for n in (1, 2) for at_s in (0, 0.18)]
    open_pole = breaker(1, 0.5, phases="c"), breaker(1, 0.6, True, "c")
    assert happen(*closings, *open_pole, to_s=0.7, circuit={"length_km": 250}) == []


@pytest.mark.parametrize("name", ["exact/0000", "exact/0001", "exact/0002", "real-cts/0000"])
def test_a_sample_of_the_random_lines(name):
    (case,) = cases(2, lambda other: other == f"location/{name}")
    done = case.subject(engine=case.engine)
    assert done.described
    assert done.error < min(0.005, done.uncertainty)
