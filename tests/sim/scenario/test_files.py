import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tieline_gateware.errors import BadInput
from tieline_sim.scenario import built_in_scenarios, load_scenario, parse_scenario, scenario_toml


def parse(text):
    return parse_scenario(tomllib.loads(text))


def test_an_empty_file_has_the_documented_defaults():
    scenario = parse("")
    assert (scenario.duration_s, scenario.line.load_pu, scenario.line.noise_lsb) == (4, 1, 0.5)
    assert [terminal.ppm for terminal in scenario.terminals] == [50, -50]
    assert len({terminal.start_s for terminal in scenario.terminals}) == 2
    assert scenario.link(1, 2).delay_ms == (5, 5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("durations = 1", "unknown key durations (is it duration_s?)"),
        ("duration_s = 0", "duration_s must be above 0, not 0"),
        ("duration_s = nan", "duration_s must be"),
        ("duration_s = '4'", "duration_s must be a number, not '4'"),
        ("seed = 1.5", "seed must be a whole number"),
        ("line.load_pu = true", "line.load_pu must be a number"),
        ("line.frequency_hz = 600", "line.frequency_hz must be at most 100, not 600"),
        ("line.frequency_hz = [[1, 60], [0, 50]]", "line.frequency_hz: the points' times"),
        ("line.frequency_hz = [[1, 60], [2]]", "line.frequency_hz[2] must be a list of 2"),
        ("line.harmonics = { 1 = 0.1 }", "line.harmonics.1 must be at least 2"),
        ("settings.pickup = 1", "settings: unknown key 'pickup' (is it pickup_pu?)"),
        ("settings.slop1 = 1", "unknown key 'slop1' (is it slope1?)"),
        ("pickup_pu = 1", "unknown key pickup_pu (a setting belongs under [settings])"),
        ("circuit.tap.load = 1", "unknown key circuit.tap.load (is it load_pu?)"),
        ("terminal = [{ ct.clas = 'C400' }, {}]", "terminal[1].ct.clas (is it class?)"),
        ("event = [{ at_s = 1, kind = 'fault', ohm = 1 }]", "event[1].ohm (is it ohms?)"),
        ("event = [{ at_s = 1, kind = 'falt' }]", "kind cannot be 'falt' (is it fault?)"),
        ("settings.slope1 = 7", "slope1 must be from"),
        ("settings.nominal_hz = 55", "nominal_hz must be one of 50, 60"),
        ("settings.terminal_id = 2", "terminal_id follows from"),
        ("[terminal]\nppm = 1", "terminal must be written as [[terminal]] tables"),
        ("[[terminal]]", "two or three of these tables, not 1"),
        ("terminal = [{}, { wiring = 'odd' }]", "terminal[2].wiring must be 'normal'"),
        ("link = [{ bit_rate = 9600 }]", "link[1].bit_rate: bit_rate must be one of"),
        ("link = [{ delay_ms = 5 }]", "link[1].delay_ms must be a list"),
        ("link = [{ delay_ms = [5, -1] }]", "link[1].delay_ms[2] must be at least 0"),
        ("link = [{ ends = [1, 1] }]", "link[1].ends: must be two different"),
        ("link = [{ ends = [1, 3] }]", "link[1].ends: there is no terminal 3"),
        ("link = [{}, {}, { ends = [2, 1] }]", "two of these tables have ends = [1, 2]"),
        ("event = [{ at_s = 1 }]", "event[1].kind is missing"),
        ("event = [{ at_s = 1, kind = 'storm' }]", "event[1].kind must be one of 'route'"),
        ("event = [{ kind = 'outage' }]", "event[1].at_s is missing"),
        ("event = [{ at_s = 1, kind = 'reset', gap_ms = 1 }]", "unknown key event[1].gap_ms"),
        ("event = [{ at_s = 1, kind = 'reset', terminal = 3 }]", "there is no terminal 3"),
        ("event = [{ at_s = 1, kind = 'ct_open', phases = 'ax' }]", "event[1].phases: must name"),
        ("event = [{ at_s = 1, kind = 'fault', current_pu = [1] }]", "each of the 2 terminals"),
        (
            "event = [{ at_s = 1, kind = 'fault', zone = 'external', current_pu = [9, 8] }]",
            "must be the sum of the others'",
        ),
        ("circuit.length_km = -80", "circuit.length_km must be at least 0.1, not -80"),
        ("circuit.c0_nf_per_km = 10", "c0_nf_per_km is 10, and cannot be above c1_nf_per_km"),
        ("circuit.z1_ohm_per_km = [-1, 0.4]", "circuit.z1_ohm_per_km[1] must be at least 0"),
        ("circuit.z0_ohm_per_km = [0.1, 0]", "circuit.z0_ohm_per_km[2] must be at least"),
        ("circuit.tee = {}", "circuit.tee needs three [[terminal]] tables"),
        ("circuit.lenght_km = 3", "(is it length_km?)"),
        ("circuit = {}\nline.charging_pu = 0.1", "line.charging_pu has no place in a [circuit]"),
        (
            "circuit = {}\nevent = [{ at_s = 1, kind = 'fault', current_pu = [1, 1] }]",
            "event[1].current_pu has no place",
        ),
        (
            "circuit = {}\nevent = [{ at_s = 1, kind = 'fault', location = 1.5 }]",
            "event[1].location must be at most 1",
        ),
        (
            "event = [{ at_s = 1, kind = 'fault', zone = 'external', location = 0.1 }]",
            "location is for a fault on the line",
        ),
        (
            "event = [{ at_s = 1, kind = 'fault', restrike_s = 0.01, burn_s = 0.02 }]",
            "burn_s must be shorter",
        ),
        ("circuit = {}\nevent = [{ at_s = 1, kind = 'breaker' }]", "event[1].closed is missing"),
        ("circuit = {}\nevent = [{ at_s = 1, kind = 'swing' }]", "needs angle_deg or slip_hz"),
        (
            "circuit = {}\nterminal = [{}, { source.z1_ohm = [1, 0] }]",
            "terminal[2].source.z1_ohm[2]",
        ),
        (
            "circuit = {}\nterminal = [{}, { ct.burden_ohm = [2, 0] }]",
            "burden_ohm needs class_volts",
        ),
        (
            "circuit = {}\nterminal = [{}, { ct = { class_volts = 9, burden = 2 } }]",
            "burden does not go",
        ),
        ("terminal = [{}, { vt = true }]", "terminal[2].vt needs a [circuit] table"),
        (
            "terminal = [{}, { ct.class_volts = 400 }]",
            "terminal[2].ct.class_volts needs a [circuit]",
        ),
        (
            "event = [{ at_s = 1, kind = 'fault', ohms = 5 }]",
            "event[1].ohms needs a [circuit] table",
        ),
        ("event = [{ at_s = 1, kind = 'breaker', closed = true }]", "a breaker needs a [circuit]"),
    ],
)
def test_a_mistake_is_refused_by_name(text, message):
    with pytest.raises(BadInput) as refusal:
        parse(text)
    assert message in str(refusal.value)


KEYS = st.sampled_from(
    [
        *("line", "settings", "terminal", "link", "event", "kind", "at_s", "ends", "ct"),
        *("frequency_hz", "harmonics", "current_pu", "nominal_hz", "ip_address", "zone", "3"),
        *("circuit", "tee", "source", "class_volts", "location", "length_km"),
    ]
)
VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.sampled_from(["fault", "external", "route"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=4),
)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.dictionaries(KEYS, VALUES, max_size=2))
def test_any_content_is_refused_or_survives_saving(content):
    try:
        scenario = parse_scenario(content)
    except BadInput:
        return
    assert parse(scenario_toml(scenario)) == scenario


@pytest.mark.parametrize("name", built_in_scenarios())
def test_a_built_in_scenario_loads_and_survives_saving(name):
    scenario = load_scenario(name)
    assert parse(scenario_toml(scenario)) == scenario


def test_an_unknown_name_lists_the_built_in_ones():
    with pytest.raises(BadInput, match="demo"):
        load_scenario("dmeo")


def test_a_frequency_file_is_found_beside_its_scenario(tmp_path):
    path = tmp_path / "fall.toml"
    path.write_text('line.frequency_hz = "log.csv"', encoding="utf-16")
    with pytest.raises(BadInput, match=r"log\.csv"):
        load_scenario(path)
    (tmp_path / "log.csv").touch()
    assert load_scenario(path).line.frequency_hz == str(tmp_path.resolve() / "log.csv")


def test_settings_follow_from_the_links_and_unlisted_pairs_have_the_default():
    scenario = parse(
        """
        settings.slope1 = 0.2
        terminal = [{}, {}, { settings.slope1 = 0.4 }]
        link = [{ ends = [3, 2], bit_rate = 64000 }]
        """
    )
    bit_rates = {"bit_rate": 1_000_000, "second_bit_rate": 64_000}
    assert scenario.settings_of(2) == {"slope1": 0.2, "terminal_id": 2, "terminals": 3, **bit_rates}
    assert scenario.settings_of(3) == {"slope1": 0.4, "terminal_id": 3, "terminals": 3, **bit_rates}
