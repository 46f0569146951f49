"""The scheme logic, at the pins. Every terminal has the same inputs, so one build serves."""

import functools

import pytest

from tieline_gateware.pins import Config
from tieline_gateware.wire.registers import STATUS
from tieline_sim.scenario import parse_scenario
from tieline_sim.simulation import Simulation

CONFIG = Config(clock_hz=25_000_000).with_features(["inputs", "breaker_failure"])
INPUTS = ["cut_out", "test", "transfer", "stub", "start_breaker_failure", "reset", "breaker"]
SETTINGS = {f"input_{n}": name for n, name in enumerate(INPUTS, 1)}
CYCLE_S = 1 / 60


def on(name, at_s, duration_s=None, terminal=1):
    event = {"kind": "input", "terminal": terminal, "number": INPUTS.index(name) + 1}
    return event | {"at_s": at_s, "on": True} | ({"duration_s": duration_s} if duration_s else {})


def fault(at_s, current_pu=(4, 4), **keys):
    return {"kind": "fault", "at_s": at_s, "phases": "a", "current_pu": current_pu, **keys}


def run(seconds, *events, settings=(), **keys):
    scenario = parse_scenario({"settings": SETTINGS | dict(settings), "event": events, **keys})
    simulation = Simulation(scenario, config=CONFIG, engine="fast")
    simulation.advance(seconds)
    return simulation


def tripped(simulation):
    return {t.terminal: t.element for t in reversed(simulation.result(read_status=False).trips)}


def statuses(simulation):
    return [simulation.read_block(number, STATUS) for number in (1, 2)]


def test_open_wires_and_noise_trip_nothing_and_a_broken_52a_raises_an_alarm():
    noise = [on("transfer", 0.6 + k * 0.0107, 0.005) for k in range(20)]
    simulation = run(1.2, *noise, on("breaker", 0, terminal=2))
    near, far = statuses(simulation)
    assert not tripped(simulation) and near["armed"] and far["armed"]
    assert (near["alarms"], far["alarms"]) == (["breaker_contact"], [])
    assert near["far_modes"] == far["modes"] == ["closed"]


def test_cut_out_takes_87l_out_at_every_end_and_leaves_the_backup():
    backup = {"backup": "unarmed", "backup_instant_pu": 8}
    events = (
        on("cut_out", 0.6, 0.4),
        fault(0.65, duration_s=0.05),
        fault(0.8, (2, 12), duration_s=0.05),
    )
    simulation = run(0.78, *events, settings=backup)
    assert not tripped(simulation)
    assert [status["unarmed_reason"] for status in statuses(simulation)] == ["cut_out"] * 2
    simulation.advance(0.35)
    assert tripped(simulation) == {2: "backup_instant"}
    assert all(status["armed"] for status in statuses(simulation))


def test_in_test_the_elements_work_and_no_pin_moves_even_as_it_ends():
    events = on("test", 0.6, 0.5), fault(0.7, (4, 0), duration_s=0.25), on("reset", 1.5, 0.02)
    simulation = run(0.9, *events, settings={"breaker_failure_ms": 100})
    near, far = statuses(simulation)
    assert near["targets"] == far["targets"] == ["a"] and far["testing"]
    assert {"test", "breaker_failure"} <= set(far["far_modes"])
    simulation.advance(0.7)
    assert not tripped(simulation) and not simulation.result().outputs
    near, far = statuses(simulation)
    assert (near["targets"], far["targets"], far["testing"]) == ([], ["a"], False)


def test_the_clocks_do_not_learn_from_a_test_sets_currents():
    turned = fault(0.7, (0.3, 0), phases="abc", x_over_r=100, duration_s=1.5)
    simulation = run(2.1, on("test", 0.6), turned, settings={"shunt_allowance_pu": 0})
    assert simulation.result().worst_sync_us(0.6) < 5


@pytest.mark.parametrize(("bit_rate", "within_s"), [(1_000_000, 0.02), (64_000, 0.04)])
def test_an_outside_transfer_trip_opens_every_end(bit_rate, within_s):
    simulation = run(1 + within_s, on("transfer", 1), link=[{"bit_rate": bit_rate}])
    assert tripped(simulation) == {1: "transfer_input", 2: "transfer"}
    assert [terminal.pins.trip for terminal in simulation.terminals] == [0b111] * 2


def test_an_outside_transfer_trip_passes_while_87l_is_cut_out():
    simulation = run(0.75, on("cut_out", 0.6, terminal=2), on("transfer", 0.7))
    assert tripped(simulation) == {1: "transfer_input", 2: "transfer"}


@pytest.mark.parametrize(
    ("event", "trips"),
    [
        (fault(0.8, (1.5, 0)), {}),
        (fault(0.8, (5, 0)), {1: "stub"}),
        (fault(0.8, (0, 5)), {2: "differential"}),
        (on("transfer", 0.8, terminal=2), {2: "transfer_input"}),
    ],
)
def test_a_stub_and_the_line_are_protected_apart(event, trips):
    assert tripped(run(0.9, on("stub", 0.6), event, line={"load_pu": 0})) == trips


@pytest.mark.parametrize("hz", [50, 60])
@pytest.mark.parametrize("start", [fault(0.7), on("start_breaker_failure", 0.7)])
def test_breaker_failure_is_on_time_and_trips_the_far_end(start, hz):
    settings = {"nominal_hz": hz}
    ends = [{"settings": {"breaker_failure_ms": 150}}, {}]
    simulation = run(0.9, start, settings=settings, terminal=ends, line={"frequency_hz": hz})
    result = simulation.result(read_status=False)
    [output] = result.outputs
    started_s = (
        0.7 if start["kind"] == "input" else min(t.t_s for t in result.trips if t.terminal == 1)
    )
    assert (output.terminal, output.name) == (1, "breaker_failure")
    assert 0.150 <= output.t_s - started_s <= 0.155
    assert simulation.terminals[1].pins.trip == 0b111


def test_breaker_failure_forgets_an_outside_start_that_ends():
    events = on("start_breaker_failure", 0.6, 0.1)
    assert not run(0.9, events, settings={"breaker_failure_ms": 150}).result().outputs


@functools.cache
def cleared(breaker_failure_ms):
    """A CT that saturates leaves a subsidence current. Returns the clearing time, and the run."""
    ct = {"ratio": "1200:1", "class": "5P20", "rated_va": 15, "winding_ohm": 6.0}
    event = {"kind": "fault", "at_s": 0.7, "phases": "a", "location": 0.05, "inception_deg": 0}
    settings = {"breaker_failure_ms": breaker_failure_ms}
    ends = [{"ct": ct | {"burden_ohm": [12.0, 0.0]}, "settings": settings}, {}]
    result = run(1.0, event, circuit={"breaker_ms": 50}, terminal=ends).result()
    opened_s = next(move.t_s for move in result.circuit.pole_moves if move.terminal == 1)
    return opened_s - min(t.t_s for t in result.trips if t.terminal == 1), result


def test_breaker_failure_resets_within_a_cycle_of_the_currents_end():
    clearing_s, result = cleared(40)
    assert result.outputs and result.status[0]["modes"][:3] == ["open_a", "open_b", "open_c"]
    assert not cleared(round((clearing_s + CYCLE_S) * 1e3, 1))[1].outputs


@pytest.mark.parametrize(("closed_at", "trips"), [((1, 2), {"ground", "transfer"}), ((1,), set())])
def test_contacts_keep_the_ground_element_sensitive_on_a_line_with_no_load(closed_at, trips):
    """Without them, it allows for the charging current of a pole that may be open."""
    contacts = [on("breaker", 0, terminal=number) for number in closed_at]
    keys = {"line": {"load_pu": 0, "charging_pu": 0.15}, "settings": {"charging_pu": 0.15}}
    elements = set(tripped(run(1.0, *contacts, fault(0.7, (0.17, 0), x_over_r=0), **keys)).values())
    assert elements <= trips and bool(elements) == bool(trips)


@pytest.mark.parametrize("reclose_s", [0.5, 1.3])
def test_a_single_pole_that_recloses_onto_its_fault_trips_all_three(reclose_s):
    event = {"kind": "fault", "at_s": 0.7, "phases": "b", "location": 0.3, "ohms": 5.0}
    scenario = parse_scenario(
        {
            "circuit": {"length_km": 120.0, "reclose_s": reclose_s},
            "settings": {"charging_pu": 0.045, "trip_poles": "single"},
            "event": [event],
        }
    )
    simulation = Simulation(scenario, engine="fast")
    simulation.advance(0.75 + reclose_s)
    assert [status["targets"] for status in statuses(simulation)] == [["b"]] * 2
    simulation.advance(0.25)
    assert [status["targets"] for status in statuses(simulation)] == [["a", "b", "c"]] * 2


def test_a_standing_differential_raises_an_alarm_after_ten_seconds():
    ends = [{"settings": {"differential_alarm_pu": 0.3}}, {"settings": {"ct_scale": 1.25}}]
    simulation = Simulation(parse_scenario({"terminal": ends}), engine="fast", record=False)
    simulation.advance(10)
    assert [status["alarms"] for status in statuses(simulation)] == [[], []]
    simulation.advance(0.8)
    assert [status["alarms"] for status in statuses(simulation)] == [[], ["differential"]]
    assert all(terminal.pins.armed for terminal in simulation.terminals)
