import json

import numpy as np
import pytest

from tieline.host import Board, Injection, Metering
from tieline.host.commissioning import diagnose
from tieline.host.metering import End
from tieline.host.virtual import start_simulation
from tieline_sim.scenario import parse_scenario

ABC = np.exp(-2j * np.pi / 3 * np.arange(3))
SETTINGS = {"shunt_allowance_pu": 0.2, "charging_pu": 0.0}
MISTAKES = {
    "sound": (lambda i: i, []),
    "reversed": (lambda i: -i, ["reversed_ct"]),
    "one reversed": (lambda i: i * [1, -1, 1], ["reversed_ct"]),
    "rolled": (lambda i: np.roll(i, 1), ["phases_rolled"]),
    "rolled back": (lambda i: np.roll(i, -1), ["phases_rolled"]),
    "swapped": (lambda i: i[[0, 2, 1]], ["phases_swapped"]),
    "rolled and reversed": (lambda i: -np.roll(i, 1), ["reversed_ct", "phases_rolled"]),
    "ratio": (lambda i: i * 1.25, ["wrong_ratio"]),
    "one tap": (lambda i: i * [1, 1, 0.8], ["wrong_ratio"]),
    "reversed, of another ratio": (lambda i: i * -0.8, ["reversed_ct", "wrong_ratio"]),
    "shorted": (lambda i: i * [0, 1, 1], ["missing_current"]),
}


def findings(loads, mistake=lambda i: i, volts=1.0, shunt_pu=0.1):
    """The last end has the mistake."""
    currents = [(load + 1j * shunt_pu / len(loads)) * ABC for load in loads]
    currents[-1] = mistake(currents[-1])
    ends = (End(n, i, volts * ABC, 1.0) for n, i in enumerate(currents, 1))
    return diagnose(Metering(tuple(ends)), SETTINGS)


@pytest.mark.parametrize("volts", [1.0, 0.0])
@pytest.mark.parametrize("loads", [(0.6 - 0.2j, -0.6 + 0.2j), (1.3, -0.5 + 0.2j, -0.8 - 0.2j)])
@pytest.mark.parametrize("mistake", MISTAKES)
def test_each_mistake_is_named(mistake, loads, volts):
    wiring, names = MISTAKES[mistake]
    found = findings(loads, wiring, volts)
    assert [finding.name for finding in found] == names
    assert all(len(loads) in finding.terminals for finding in found)


@pytest.mark.parametrize(("load", "shunt_pu"), [(0, 0), (0.1, 0.05), (0, 0.5)])
def test_charging_current_is_not_taken_for_load(load, shunt_pu):
    assert [f.name for f in findings((load, -load), shunt_pu=shunt_pu)] == ["too_little_load"]


def test_the_command_gives_the_ct_scale_that_mends_a_ratio(serve, tieline, tmp_path):
    far = {"vt": True, "ct": {"primary_amps": 1000.0}}
    keys = {"circuit": {"length_km": 100.0}, "line": {"load_pu": 0.5}}
    keys |= {"settings": {"charging_pu": 0.04}, "terminal": [{"vt": True}, far]}
    virtual = serve(line=start_simulation(parse_scenario(keys), engine="fast"))
    command = "commission", "--port", virtual.ports[0], "--out", tmp_path, "--duration", 0.2
    outcome = tieline(*command, "--json")
    [finding] = outcome.json["findings"]
    assert outcome.status == 1 and finding["ct_scale"]["2"] == pytest.approx(1000 / 1200, rel=0.01)
    assert json.loads((tmp_path / "commission.json").read_text()) == outcome.json

    tieline("settings", "--port", virtual.ports[1], "--set", f"ct_scale={1000 / 1200}")
    assert tieline(*command).status == 0 and "pass" in (tmp_path / "commission.txt").read_text()

    true = virtual.simulation.fork()._circuit.phasors()
    reference = true.voltages_pu[0, 0] / abs(true.voltages_pu[0, 0])
    ends = tieline("status", "--port", virtual.ports[0], "--json").json["ends"]
    for end, currents, voltages in zip(ends, *true, strict=True):
        amps, volts = currents[1] * 1200, voltages[1] * 230e3 / 3**0.5
        for shown, key, value in (("currents", "amps", amps), ("voltages", "kv", volts / 1e3)):
            assert end[shown]["b"][key] == pytest.approx(abs(value), rel=0.003)
            degrees = np.angle(value / reference, deg=True)
            assert end[shown]["b"]["degrees"] == pytest.approx(degrees, abs=0.2)
        power = 3 * volts * amps.conjugate() / 1e6
        assert complex(end["mw"], end["mvar"]) == pytest.approx(power, rel=0.005)


def test_an_injection_at_an_angle_shows_at_the_far_end(serve):
    near_port, far_port = serve().ports
    injection = Injection(60, 0.2, 0.2, 0.2, voltage_pu=1, angle_deg=-30)
    with Board(near_port) as near, Board(far_port) as far, near.injecting(injection):
        status = far.wait(0.5)
        end = Metering.of(status, far.settings()).ends[1]
    assert status.far_modes == ["injecting"]
    assert end.currents / end.voltages == pytest.approx(
        [0.2 * np.exp(-1j * np.pi / 6)] * 3, abs=0.005
    )


@pytest.mark.parametrize(("angle", "targets"), [(36, []), (-42, ["a", "b", "c"])])
def test_a_mirrored_angle_traces_the_characteristic(serve, tieline, angle, targets):
    """With 1 pu at each end, the defaults trip from 38.7° on."""
    port = "--port", serve().ports[0]
    tieline("settings", *port, "--set", "max_asymmetry_ms=0")
    options = "--mirror", "--current", 1, "--angle", angle, "--duration", 0.4, "--json"
    assert tieline("inject", *port, *options).json["targets"] == targets
