import tomllib

from tieline.suggest import suggest
from tieline.verify.bulk.cases import find_numbers, kind_of, name_of, scenario_of, sequence_of
from tieline.verify.bulk.run import sample
from tieline.verify.bulk.sequences import SEQUENCES
from tieline.verify.bulk.systems import Kind
from tieline_sim.scenario import parse_scenario, scenario_toml

#: One case of each circuit, and each sequence in turn.
NUMBERS = [(len(SEQUENCES) + 1) * k for k in range(120)]
KINDS, SCENARIOS = zip(*((kind_of(3, n), scenario_of(3, n)) for n in NUMBERS), strict=True)


def test_every_relay_is_set_by_suggest_alone_and_small_cts_are_a_kind_of_their_own():
    assert set(KINDS) == set(Kind)
    for kind, scenario in zip(KINDS, SCENARIOS, strict=True):
        suggestion = suggest(scenario)
        assert suggestion.applied_to(scenario) == scenario
        if not any(terminal.second_breaker for terminal in scenario.terminals):
            is_warned_of = any("too small" in warning for warning in suggestion.warnings)
            assert is_warned_of == (kind is Kind.SMALL_CTS)


def test_a_case_survives_its_file():
    for scenario in SCENARIOS:
        assert parse_scenario(tomllib.loads(scenario_toml(scenario))) == scenario


def test_the_circuits_cover_their_ranges():
    ends = [terminal for scenario in SCENARIOS for terminal in scenario.terminals]
    lengths_km = [scenario.circuit.length_km for scenario in SCENARIOS]
    assert min(lengths_km) < 8 and max(lengths_km) > 350
    assert {scenario.circuit.kv for scenario in SCENARIOS} >= {69, 500}
    assert {terminal.ct.class_volts for terminal in ends} == {100, 200, 400, 800}
    assert {(t.vt, bool(t.source.limit_pu)) for t in ends} == {(0, 0), (0, 1), (1, 0), (1, 1)}
    kinds = {(len(s.terminals), s.links[0].bit_rate, s.setting("nominal_hz")) for s in SCENARIOS}
    assert len(kinds) == 8
    assert {s.links[0].carrier for s in SCENARIOS} == {"uart", "synchronous", "c37.94"}


def test_only_the_harder_circuits_have_more_equipment_and_troubles():
    def found(scenario):
        circuit = scenario.circuit
        has = {
            "capacitor": circuit.series_capacitor,
            "tap": circuit.tap,
            "harmonics": scenario.line.harmonics,
            "two breakers": any(t.second_breaker for t in scenario.terminals),
            "bit errors": scenario.links[0].bit_error_rate,
            "restrikes": any(getattr(event, "restrike_s", None) for event in scenario.events),
        }
        return {event.kind for event in scenario.events} | {name for name in has if has[name]}

    plain, harder = set(), set()
    for kind, scenario in zip(KINDS, SCENARIOS, strict=True):
        (plain if kind is Kind.PLAIN else harder).update(found(scenario))
    assert plain == {"fault", "breaker", "swing", "route"}
    assert harder - plain == {
        *("capacitor", "tap", "harmonics", "two breakers", "bit errors", "restrikes"),
        *("ct_open", "vt_fuse", "outage", "reset", "adc_fault"),
    }


def test_a_case_depends_on_its_seed_and_number_alone():
    assert scenario_of(3, 0) == SCENARIOS[0] != scenario_of(4, 0)


def test_patterns_choose_cases():
    assert find_numbers(30, ["campaign/swing"]) == [10, 23]
    assert find_numbers(30, [name_of(54321)]) == [54321]
    assert find_numbers(30, ["campaign/swing/054321", "trip/internal"]) == []


def test_one_in_a_thousand_is_sampled_and_every_sequence_is_among_them():
    sampled = sample(range(100_000))
    assert len(sampled) == 100
    assert set(map(sequence_of, sampled)) == set(map(sequence_of, range(len(SEQUENCES))))
