"""The fast engine against the RTL. Each closes its own loop, so a wrong bit or clock shows."""

import numpy as np
import pytest

from tieline_gateware.datapath import Input, let
from tieline_gateware.errors import BadInput
from tieline_gateware.pins import Config, OutputPin
from tieline_gateware.relay.state.pin_image import PinImage
from tieline_gateware.wire.protocol import Command
from tieline_gateware.wire.registers import INJECTION
from tieline_sim.engines import build
from tieline_sim.scenario import parse_scenario
from tieline_sim.simulation import Simulation, Waves
from tieline_sim.station import request

SWITCH = {"kind": "route", "at_s": 0.5, "delay_ms": [3, 9], "gap_ms": 10}
FAULT = {"kind": "fault", "at_s": 0.75, "phases": "b"}
LINE = {"voltage_pu": 1, "harmonics": {5: 0.05}, "frequency_hz": 59.3}


def both(keys, **options):
    return [Simulation(parse_scenario(keys), engine=e, **options) for e in ("rtl", "fast")]


def at_the_pins(simulation):
    history = simulation.result(read_status=False).history
    logs = [*history.samples, *history.tapped.values(), history.pin_changes]
    return [log.tobytes() for log in logs]


def rams_meet(rtl, fast, number):
    """The engines stop at different steps within a pass, but within a sample both are at rest."""
    forks = [simulation.fork(record=False) for simulation in (rtl, fast)]
    for _ in range(15):
        if np.array_equal(*(fork.terminals[number - 1].ram for fork in forks)):
            return True
        for fork in forks:
            fork.advance(20e-6)
    return False


def assert_alike(rtl, fast, seconds):
    for simulation in (rtl, fast):
        simulation.advance(seconds)
    assert at_the_pins(fast) == at_the_pins(rtl)
    for number in rtl.scenario.numbers:
        assert rams_meet(rtl, fast, number)


@pytest.mark.parametrize(
    "keys",
    [
        {"link": [{"jitter_us": 20}], "event": [SWITCH, FAULT | {"current_pu": [3, 3]}]},
        {"link": [{"bit_rate": 64000}], "event": [SWITCH, FAULT | {"current_pu": [9, 0]}]},
        {"terminal": [{}, {"ppm": -70}, {"ppm": 0}], "event": [FAULT | {"current_pu": [3, 3, 1]}]},
    ],
    ids=["1M", "64k", "three-ends"],
)
def test_ram_and_pins_are_the_rtls_through_lock_a_route_switch_and_a_trip(keys):
    rtl, fast = both(keys | {"line": LINE})
    for _ in range(8):
        assert_alike(rtl, fast, 0.1)
    assert {trip.phase for trip in fast.result().trips} == {"b"}


def test_so_they_are_through_a_reset_and_a_failed_adc():
    reset = {"kind": "reset", "at_s": 0.1, "terminal": 2, "duration_s": 0.01}
    engines = both({"event": [reset]})
    assert_alike(*engines, 0.2)

    # The fast engine knows no half of a conversion, so each ADC fails between two.
    samples = engines[0].result(read_status=False).history.samples
    failures = [
        {
            "kind": "adc_fault",
            "at_s": own["t_s"][-1] + 5 / 3840 + 40e-6,
            "terminal": n,
            "busy": busy,
        }
        for n, own, busy in zip((1, 2), samples, ("low", "high"), strict=True)
    ]
    rtl, fast = (e.fork(parse_scenario({"event": [reset, *failures]})) for e in engines)
    assert_alike(rtl, fast, 0.02)
    assert [alarm.name for alarm in fast.result().alarms].count("adc_fault") == 2


def test_so_they_are_for_a_host_that_mirrors_a_fault():
    rtl, fast = both({})
    injection = INJECTION.encode({"ia_pu": 1, "mirror": True, "far_ratio": 0.5})
    for simulation in (rtl, fast):
        simulation.advance(0.05)
        simulation.terminals[0].host.send(b"\xa7\x01" + request(Command.READ, 0, [1]))
        simulation.terminals[0].host.send(request(Command.INJECT, 0, injection), at_s=0.06)
    assert_alike(rtl, fast, 0.15)
    answers = [simulation.terminals[0].host.receive_timed() for simulation in (rtl, fast)]
    assert answers[0][1] == answers[1][1] != b""
    assert answers[0][0].tolist() == answers[1][0].tolist()


@pytest.mark.parametrize("data", ["low", "frozen"])
def test_so_they_are_when_the_adcs_data_stick(data):
    rtl, fast = both(
        {"event": [{"kind": "adc_fault", "at_s": 0.03, "data": data, "duration_s": 0.02}]}
    )
    assert_alike(rtl, fast, 0.07)
    assert "adc_fault" in {alarm.name for alarm in fast.result().alarms}


def test_the_fast_engine_has_no_waves(tmp_path):
    with pytest.raises(BadInput, match="use the rtl engine"):
        Simulation(parse_scenario({}), engine="fast", waves=Waves(tmp_path, 0, 0.001))


def test_a_port_that_leads_nowhere_is_named(monkeypatch, tmp_path):
    monkeypatch.setattr(PinImage, "start", lambda self: let(Input("door")))
    with pytest.raises(BadInput, match="port `door` leads nowhere"):
        build._write_headers(Config(), tmp_path)


def test_a_changed_equation_leaves_the_harness_as_it_was(monkeypatch, tmp_path):
    texts = []
    for start in (PinImage.start, lambda self: self.drive(OutputPin(1), self.levels > 12345)):
        monkeypatch.setattr(PinImage, "start", start)
        build._write_headers(Config(), tmp_path)
        texts.append({path.name: path.read_text() for path in tmp_path.iterdir()})
    assert [name for name, text in texts[0].items() if text != texts[1][name]] == ["program.cpp"]
