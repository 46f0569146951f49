"""Whole terminals that fail: a flipped bit, a program that stalls, an ADC whose data stick."""

import functools

import numpy as np
import pytest

from tieline_gateware.datapath.bundles import Flow
from tieline_gateware.datapath.program import Op
from tieline_gateware.relay.state.memory_map import LASTING, SPARE_COPY
from tieline_gateware.terminal import Terminal
from tieline_gateware.wire.registers import SETTINGS, STATUS
from tieline_sim.scenario import parse_scenario
from tieline_sim.simulation import Simulation
from tieline_sim.station import Memory

pytestmark = pytest.mark.filterwarnings("ignore::amaranth.hdl.UnusedElaboratable")

ARMED_S = 0.5
LOST_BITS = LASTING.address + 1
OWN = {"pickup_pu": 0.25, "shunt_allowance_pu": 0.1}
ENGINES = pytest.mark.parametrize("engine", ["rtl", "fast"])


@functools.cache
def _armed(engine):
    simulation = Simulation(parse_scenario({"settings": OWN}), engine=engine)
    simulation.advance(ARMED_S)
    assert all(terminal.pins.armed and terminal.healthy for terminal in simulation.terminals)
    return simulation


def after_flips(engine, seconds, *flips):
    simulation = _armed(engine).fork()
    for flip in flips:
        simulation.terminals[1].flip(*flip)
    simulation.advance(seconds)
    return simulation, simulation.result(read_status=False)


def alarms(result, number):
    return {onset.name for onset in result.alarms if onset.terminal == number}


@ENGINES
@pytest.mark.parametrize(
    "address",
    [STATUS.address_of("tripping"), SETTINGS.address_of("pickup_pu"), SPARE_COPY + 10, LOST_BITS],
    ids=["trip", "setting", "spare", "settings_lost"],
)
def test_a_bit_in_ram_trips_nothing_and_the_terminal_comes_back_as_it_was(engine, address):
    simulation, result = after_flips(engine, 0.7, (Memory.RAM, address, 0))
    assert not result.trips and "self_test" in alarms(result, 2)
    assert all(terminal.pins.armed and terminal.healthy for terminal in simulation.terminals)
    assert {spell.reason for spell in result.unarmed if spell.terminal == 2} == {"self_test"}
    assert (OWN | {"terminal_id": 2}).items() <= simulation.read_block(2, SETTINGS).items()


@ENGINES
def test_no_flipped_temporary_outlasts_the_restart(engine):
    schedule = Terminal().datapath.schedule
    places = range(1, len(schedule.table) - len(schedule.constants))
    simulation, result = after_flips(engine, 0.7, *((Memory.TABLE, k, 4) for k in places))
    assert "self_test" in alarms(result, 2) and not result.trips
    assert len([spell for spell in result.unarmed if spell.terminal == 2]) == 1
    assert all(terminal.pins.armed and terminal.healthy for terminal in simulation.terminals)


@ENGINES
@pytest.mark.parametrize(
    "flip", [(Memory.STEPS, 5, 3), (Memory.TABLE, 200, 31)], ids=["step", "constant"]
)
def test_a_bit_in_the_program_is_found_even_where_it_never_runs(engine, flip):
    simulation, result = after_flips(engine, 0.35, flip)
    broken = simulation.terminals[1]
    assert not (result.trips or broken.healthy or broken.pins.armed)
    assert alarms(result, 2) == {"self_test"} and not result.rows.healthy[-1, 1]


def test_a_program_that_stalls_with_good_parity_is_stopped_within_2_ms():
    """Its kick is turned into a word that does nothing. Only the RTL can run such a program."""
    schedule = Terminal().datapath.schedule
    layout, kick = schedule.layout, [port.name for port in schedule.ports].index("kick")
    words = [layout.from_bits(word) for word in schedule.words]
    [place] = (
        k for k, w in enumerate(words) if (w.op, w.number, w.flow) == (Op.OUTPUT, kick, Flow.CALL)
    )
    flips = [(Memory.STEPS, place, layout["op"].offset + bit) for bit in range(4)]
    _, result = after_flips("rtl", 0.003, *flips)
    for pin in ("armed", "healthy"):
        t_s, level = result.pin(2, pin)[-1]
        assert level == 0 and t_s - ARMED_S < 2e-3
    assert alarms(result, 2) == {"self_test"}


def test_an_upset_event_flips_a_bit_that_the_seed_chooses():
    def ram_after(seed):
        upset = {"kind": "upset", "at_s": 0.03, "memory": "ram"}
        simulation = Simulation(parse_scenario({"seed": seed, "event": [upset]}), engine="fast")
        simulation.advance(0.03)
        before = simulation.terminals[0].ram
        simulation.advance(1e-9)
        return np.flatnonzero(before != simulation.terminals[0].ram).tolist()

    assert len(ram_after(1)) == 1 and ram_after(1) == ram_after(1) != ram_after(2)


@pytest.mark.parametrize("data", ["low", "high", "frozen"])
@pytest.mark.parametrize("at_s", [0.0, 0.5, 0.504, 0.508])
def test_stuck_data_raise_the_alarm_before_they_can_trip(data, at_s):
    stuck = {"kind": "adc_fault", "at_s": at_s, "terminal": 2, "data": data, "duration_s": 0.7}
    scenario = parse_scenario({"line": {"load_pu": 2}, "event": [stuck]})
    simulation = Simulation(scenario, engine="fast")
    simulation.advance(at_s + 0.69)
    assert (
        not any(t.pins.armed for t in simulation.terminals) and not simulation.terminals[1].healthy
    )
    simulation.advance(0.7)
    result = simulation.result()
    assert not result.trips and "adc_fault" in alarms(result, 2)
    assert all(terminal.pins.armed and terminal.healthy for terminal in simulation.terminals)


def test_a_dead_line_with_no_noise_at_all_arms():
    simulation = Simulation(parse_scenario({"line": {"load_pu": 0, "noise_lsb": 0}}), engine="fast")
    simulation.advance(3)
    assert all(t.pins.armed for t in simulation.terminals) and not simulation.result().alarms
