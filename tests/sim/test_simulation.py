"""The harness's models, as the gateware finds them."""

import numpy as np
import pytest

from tieline_gateware.errors import BadInput, CheckFailed, Unavailable
from tieline_gateware.formats import COUNTS_PER_PU_CURRENT
from tieline_gateware.pins import Config
from tieline_gateware.wire.protocol import Command
from tieline_gateware.wire.registers import IDENTITY, MAGIC, STATUS
from tieline_sim.plant.line import Line
from tieline_sim.scenario import parse_scenario
from tieline_sim.simulation import Simulation, Waves
from tieline_sim.station import replies, request

LOCKED_S = 0.35
TOGETHER = [{"ppm": 50}, {"ppm": -50}]


def scenario(*events, **keys):
    return parse_scenario({"terminal": TOGETHER, "event": events, **keys})


def run(seconds, subject, **options):
    simulation = Simulation(subject, **options)
    simulation.advance(seconds)
    return simulation


def at_the_pins(simulation):
    history = simulation.result(read_status=False).history
    return [log.tobytes() for log in (*history.samples, *history.tapped.values())]


def currents_pu(result, number):
    samples = result.history.samples[number - 1]
    return samples["t_s"], samples["currents"].T / COUNTS_PER_PU_CURRENT


@pytest.fixture(scope="module")
def locked():
    return run(LOCKED_S, scenario())


def after(locked, seconds, *events, **keys):
    fork = locked.fork(scenario(*events, **keys))
    fork.advance(seconds)
    return fork


def test_threads_steps_and_forks_change_nothing():
    keys = {"link": [{"delay_ms": [3, 0.2], "jitter_us": 150, "bit_error_rate": 3e-4}]}
    events = [
        {"kind": "route", "at_s": 0.08, "delay_ms": [0, 0], "gap_ms": 2},
        {"kind": "fault", "at_s": 0.06, "current_pu": [3, 3]},
    ]
    pieces = Simulation(scenario(**keys), threads=False)
    for _ in range(10):
        pieces.advance(0.0047)
    pieces = pieces.fork(scenario(*events, **keys))
    pieces.advance(0.11 - pieces.now_s)

    whole = Simulation(scenario(*events, **keys))
    whole.advance(0.07)
    whole.advance(0.11 - whole.now_s)
    assert at_the_pins(pieces) == at_the_pins(whole)
    assert at_the_pins(run(0.01, scenario(seed=1))) != at_the_pins(run(0.01, scenario(seed=2)))


def test_a_dump_runs_the_plain_verilog_and_the_pins_do_the_same(tmp_path):
    subject = scenario({"kind": "fault", "at_s": LOCKED_S, "current_pu": [9, 3], "phases": "ab"})
    plain = run(LOCKED_S + 0.03, subject, waves=Waves(tmp_path, 0.02, 0.0201))
    fast = run(LOCKED_S + 0.03, subject)
    assert at_the_pins(plain) == at_the_pins(fast)
    assert plain.result().trips == fast.result().trips != []
    assert plain.result().status == fast.result().status

    dump = (tmp_path / "terminal2.vcd").read_text()
    times_ps = [int(line[1:]) for line in dump.splitlines() if line.startswith("#")]
    assert "$scope module cordic" in dump
    assert (times_ps[0], times_ps[-1], len(times_ps)) == pytest.approx((2e10, 2.01e10, 2400), 1e-3)


def test_crystals_are_off_by_their_ppm():
    rows = run(0.1, scenario(line={"load_pu": 0}, link=[{"delay_ms": [500, 500]}])).result().rows
    assert rows.clock_hz[2:].mean(axis=0) == pytest.approx([60.003, 59.997], abs=2e-4)


def test_the_adc_samples_the_line_with_noise_and_the_gateware_reads_it(locked):
    result = locked.result()
    t_s, seen_pu = currents_pu(result, 2)
    errors_lsb = (seen_pu - Line(result.scenario)(t_s)[1, :3]) * COUNTS_PER_PU_CURRENT
    assert errors_lsb.std() == pytest.approx(np.sqrt(0.5**2 + 1 / 12), rel=0.05)
    assert [result.status[1][f"i{x}_squared"] for x in "abc"] == pytest.approx([1] * 3, rel=0.003)


def test_another_source_is_asked_in_true_time_and_clipped():
    def ramp(t_s):
        return np.broadcast_to(1e4 * (t_s + 1), (2, 6, len(t_s)))

    t_s, seen_pu = currents_pu(run(0.01, scenario(), source=ramp, begin_s=-1).result(), 1)
    assert seen_pu[0] == pytest.approx(np.minimum(1e4 * (t_s + 1), 46 * np.sqrt(2)), abs=0.01)


@pytest.mark.parametrize(("burden", "remanence"), [(1, 0), (2, 0), (1, 0.6)])
def test_a_ct_saturates_when_its_flux_reaches_the_knee(burden, remanence):
    """A sine from its zero gives a flux of burden·(I / knee)·(1 − cos ωt)."""
    happens = {"kind": "fault", "at_s": 0.002, "current_pu": [20, 20]}
    subject = scenario(
        happens | {"x_over_r": 0, "inception_deg": 0},
        line={"load_pu": 0},
        terminal=[{"ct": {"knee_pu": 20, "burden": burden, "remanence": remanence}}, {}],
    )
    result = run(0.03, subject).result(read_status=False)
    t_s, seen_pu = currents_pu(result, 1)
    departs_s = t_s[abs(seen_pu[0] - result.line(t_s)[0, 0]) > 0.05][0]
    knee_s = result.line.faults[0].inception_s + np.arccos(1 - (1 - remanence) / burden) / 377
    assert -40e-6 < departs_s - knee_s < 1 / 3840 + 40e-6


def test_a_route_switch_changes_each_direction(locked):
    switch = {"kind": "route", "at_s": LOCKED_S + 0.02, "delay_ms": [8, 1], "gap_ms": 10}
    status = after(locked, 0.15, switch).read_block(1, STATUS)
    assert (status["round_trip_ms"], status["asymmetry_ms"]) == pytest.approx((9, 7), abs=0.01)
    # Those in flight, and those sent in the gap.
    assert status["frames_lost"] == pytest.approx((5 + 10) * 0.96, abs=2)


def test_an_outage_loses_frames_and_a_loopback_returns_them(locked):
    outage = {"kind": "outage", "at_s": LOCKED_S + 0.01, "duration_s": 0.01}
    loopback = {"kind": "loopback", "at_s": LOCKED_S + 0.04, "duration_s": 0.02}
    assert after(locked, 0.04, outage).read_block(2, STATUS)["frames_lost"] in (9, 10, 11)
    assert after(locked, 0.08, loopback).read_block(2, STATUS)["frames_looped"] in (18, 19)


def test_bit_errors_and_jitter_come_at_their_rates():
    status = run(0.4, scenario(link=[{"bit_error_rate": 5e-4, "jitter_us": 100}])).result().status
    good = sum(own["frames_good"] for own in status)
    lost = sum(own["frames_lost"] for own in status)
    assert good / (good + lost) == pytest.approx((1 - 5e-4) ** 410, abs=0.05)
    # The mean size of the sum of four uniform draws is 0.93 of the largest.
    assert np.mean([own["jitter_us"] for own in status]) == pytest.approx(93, rel=0.4)


def test_a_reset_is_a_power_cycle_after_which_the_settings_are_given_again(locked):
    reset = {"kind": "reset", "at_s": LOCKED_S + 0.001, "terminal": 2, "duration_s": 0.06}
    fork = after(locked, 0.002, reset)
    assert locked.terminals[1].pins.locked and not fork.terminals[1].pins.locked
    with pytest.raises(Unavailable, match="terminal 2"):
        fork.read_block(2, STATUS)
    fork.advance(0.11)
    t_s, body = fork.frames(2, 1)[-1]
    assert t_s > LOCKED_S + 0.1
    assert body >> 4 & 3 == 2


def test_settings_that_a_terminal_refuses_stop_the_run():
    with pytest.raises(CheckFailed, match="terminal 2 did not take its settings"):
        run(0.05, scenario(terminal=[{}, {"settings": {"terminals": 3}}]))


def test_the_host_hears_only_the_answer_to_its_own_request():
    simulation = Simulation(scenario(), record=False)
    simulation.advance(0.001)
    host = simulation.terminals[0].host
    host.send(request(Command.READ, IDENTITY.address, [0]), at_s=0.02)
    simulation.advance(0.025)
    t_s, received = host.receive_timed()
    assert [reply.data[0] for reply in replies(received)] == [MAGIC]
    assert t_s[0] > 0.02
    assert np.diff(t_s) == pytest.approx(10e-6, rel=1e-3)


def test_a_datagram_is_answered_by_one():
    simulation = run(0.02, scenario(), config=Config(network=True), record=False)
    socket = simulation.terminals[1].udp_host
    socket.send(request(Command.READ, IDENTITY.address, [0]))
    simulation.advance(0.005)
    [datagram] = socket.receive()
    assert replies(datagram.data)[0].data[0] == MAGIC


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        ({"settings": {"pickup_pu": 3}}, "terminal 1's pickup_pu"),
        ({"terminal": [{"ppm": 50}, {"ppm": 0}]}, "terminal 2's ppm"),
        ({"link": [{"bit_rate": 64000}]}, "terminal 1's bit_rate"),
        ({"link": [{"jitter_us": 5}]}, "jitter_us of the link to 2"),
        ({"terminal": [*TOGETHER, {}]}, "the number of terminals"),
    ],
)
def test_a_fork_refuses_what_it_could_not_change(locked, keys, name):
    locked.fork(scenario(settings={"pickup_pu": 0.2}))
    with pytest.raises(BadInput, match=f"a fork cannot change .*{name}"):
        locked.fork(scenario(**keys))


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_source_must_give_numbers(value):
    def source(t_s):
        waveforms = np.zeros((2, 6, len(t_s)))
        waveforms[1, 4, t_s > 0.00999] = value
        return waveforms

    with pytest.raises(BadInput, match=f"gave {value} for Vb of terminal 2 at 0.01000 s"):
        run(0.02, scenario(), source=source, engine="fast")
    with pytest.raises(BadInput, match=r"\[terminal, channel, time\]"):
        run(0.02, scenario(), source=lambda t_s: source(t_s)[0], engine="fast")


def test_a_trip_keeps_its_element(locked):
    fault = {"kind": "fault", "at_s": LOCKED_S, "current_pu": [9, 9]}
    trip = after(locked, 0.03, fault).result(read_status=False).trips[0]
    assert trip._replace(t_s=1)._asdict() == {
        "terminal": trip.terminal,
        "phase": "a",
        "t_s": 1,
        "element": "differential",
    }
