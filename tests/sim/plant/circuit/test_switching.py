import copy
import math

import numpy as np
import pytest

from tieline_sim.plant.circuit import Circuit
from tieline_sim.scenario import parse_scenario
from tieline_sim.simulation import Simulation, simulate

STEP_S, HALF_CYCLE_S = 20e-6, 1 / 120


def scenario(*events, circuit=None, **keys):
    return parse_scenario({"circuit": circuit or {}, "event": events} | keys)


def fault(at_s=0.01, **keys):
    return {"kind": "fault", "at_s": at_s} | keys


def breaker(at_s, terminal, closed, **keys):
    return {"kind": "breaker", "at_s": at_s, "terminal": terminal, "closed": closed} | keys


def times_s(from_s, to_s):
    return np.arange(round(from_s / STEP_S), round(to_s / STEP_S)) * STEP_S


def pulse(circuit, t_s, pins=1, seconds=0.1):
    for number in (1, 2):
        circuit.set_trip_pins(t_s, number, pins)
        circuit.set_trip_pins(t_s + seconds, number, 0)


def primary(circuit, from_s, to_s):
    _, amps, volts = zip(*circuit.waveforms(from_s, to_s), strict=True)
    return np.concatenate(amps, axis=2), np.concatenate(volts, axis=2) / (230e3 * math.sqrt(2 / 3))


def test_a_pole_opens_at_its_first_current_zero_and_chops_nothing():
    circuit, t_s = Circuit(scenario(fault(inception_deg=0))), times_s(0, 0.2)
    uncleared = circuit(t_s)[0, 0]
    circuit.set_trip_pins(0.03, 1, 0b001)
    cleared = circuit(t_s)[0]
    [(opened_s, *which)] = circuit.pole_moves
    crossings_s = t_s[:-1][uncleared[:-1] * uncleared[1:] < 0]
    assert which == [1, "a", False]
    assert opened_s == pytest.approx(crossings_s[crossings_s >= 0.063][0])
    assert not cleared[0, t_s > opened_s + 1e-9].any() and cleared[1:3, -1].all()
    assert abs(primary(circuit, 0, 0.2)[1]).max() < 2


@pytest.mark.parametrize("degrees, offset", [(0, 1.67), (85, 1.0)])
def test_the_inception_angle_sets_the_offset(degrees, offset):
    circuit = Circuit(scenario(fault(phases="bc", inception_deg=degrees), line={"load_pu": 0}))
    peak = abs(circuit(times_s(0, 0.1))[0, 1]).max()
    steady = abs(circuit.phasors_at(0.1).currents_pu[0, 1]) * math.sqrt(2)
    assert peak / steady == pytest.approx(offset, abs=0.12)


def test_a_transient_fault_is_gone_when_the_poles_reclose():
    ends = [{"reactor_mvar": 10}, {}]
    circuit = Circuit(scenario(fault(transient=True), circuit={"reclose_s": 0.3}, terminal=ends))
    pulse(circuit, 0.03)
    after = circuit(times_s(0.6, 0.7))
    opened, reclosed = circuit.pole_moves[:2], circuit.pole_moves[2:]
    assert [m.t_s for m in reclosed] == pytest.approx([m.t_s + 0.3 for m in opened])
    assert [burn[1:] for burn in circuit.burns] == [(pytest.approx(0.01), opened[1].t_s)]
    assert abs(after).max() == pytest.approx(math.sqrt(2), rel=0.08)


def test_a_lasting_fault_burns_again_and_the_breaker_locks_out():
    circuit = Circuit(scenario(fault(), circuit={"reclose_s": 0.2}))
    pulse(circuit, 0.03)
    pulse(circuit, 0.29)
    circuit(times_s(0.9, 1))
    assert [move.closed for move in circuit.pole_moves] == [0, 0, 1, 1, 0, 0]
    assert [round(burn.from_s, 1) for burn in circuit.burns] == [0, 0.3]
    assert circuit.clearings == circuit.burns


def test_no_pole_closes_against_a_trip():
    circuit = Circuit(scenario(circuit={"reclose_s": 0.05}))
    pulse(circuit, 0.01, seconds=0.3)
    circuit(times_s(0.4, 0.5))
    assert [m.t_s for m in circuit.pole_moves if m.closed] == pytest.approx([0.343] * 2)


def test_an_arc_restrikes_and_each_strike_ends_at_a_zero():
    circuit = Circuit(scenario(fault(ohms=20, restrike_s=0.05, duration_s=0.2, inception_deg=45)))
    circuit(times_s(0.3, 0.4))
    starts_s, ends_s = np.array([burn[1:] for burn in circuit.burns]).T
    assert np.diff(starts_s) == pytest.approx([0.05] * 3)
    assert (ends_s - starts_s > 0.004).all() and (ends_s - starts_s < 1.2 * HALF_CYCLE_S).all()


def test_a_clearing_spans_the_strikes_and_owes_nothing_to_a_fault_long_gone():
    gone, arcing = fault(duration_s=0.01), fault(0.3, restrike_s=0.05)
    circuit = Circuit(scenario(gone, arcing))
    pulse(circuit, 0.39)
    circuit(times_s(0.5, 0.51))
    [clearing] = circuit.clearings
    assert clearing[1:] == (pytest.approx(0.3), circuit.pole_moves[-1].t_s)


def test_faults_burn_at_once_on_the_line_and_at_a_bus():
    outside = fault(zone="external", terminal=2, duration_s=0.1)
    circuit = Circuit(scenario(outside, fault(0.05, phases="b", location=0.2)))
    differential_pu = [abs(circuit.phasors_at(t_s).currents_pu.sum(axis=0)) for t_s in (0.04, 0.06)]
    assert (np.array(differential_pu) > 0.05).tolist() == [[0, 0, 0], [0, 1, 0]]
    circuit(times_s(0.2, 0.21))
    assert 0.11 <= circuit.burns[0].to_s < 0.11 + 2 * HALF_CYCLE_S
    assert circuit.burns[1].to_s == math.inf


def test_a_line_keeps_its_charge_and_reclosing_on_it_overshoots():
    def peaks_pu(opening, degrees):
        closing = breaker(0.2, 1, True, phases="a", inception_deg=degrees)
        circuit = Circuit(scenario(breaker(0, 2, False), opening, closing))
        return primary(circuit, 0.19, 0.19)[1][1, 0, 0], abs(primary(circuit, 0.2, 0.3)[1]).max()

    trapped, _ = peaks_pu(breaker(0.01, 1, False), 0)
    assert 0.9 < abs(trapped) < 1.4
    assert peaks_pu(breaker(0.01, 1, False), -90 * np.sign(trapped))[1] > 2.5
    assert peaks_pu(breaker(0, 1, False), 90) == (0, pytest.approx(2, abs=0.25))


def test_poles_close_with_their_scatter_and_energised_s_closes_all():
    closing = breaker(0.01, 2, True, scatter_ms=[0, 3, 1])
    circuit = Circuit(scenario(closing, line={"energised_s": 0.05}))
    assert not circuit(times_s(0, 0.01)).any()
    circuit(times_s(0.01, 0.06))
    moves = [(round(m.t_s, 6), m.terminal, m.phase) for m in circuit.pole_moves]
    assert moves[:4] == [(0.01, 2, "a"), (0.011, 2, "c"), (0.013, 2, "b"), (0.05, 1, "a")]
    assert circuit.open_spells(1, "c") == [(-math.inf, pytest.approx(0.05))]


def test_a_pole_that_starts_open_stays_so_when_the_line_is_energised():
    circuit = Circuit(scenario(breaker(0, 2, False, phases="ac"), line={"energised_s": 0.01}))
    assert circuit(times_s(0.02, 0.03))[:, :3].any(axis=2).tolist() == [[1, 1, 1], [0, 1, 0]]


def test_the_waveforms_do_not_depend_on_how_they_are_asked_for():
    events = fault(restrike_s=0.013, ohms=30), {"kind": "load", "at_s": 0.03, "load_pu": 0.3}
    ends = [{"ct": {"class_volts": 20, "remanence": 0.5}, "vt": True}, {"source": {"limit_pu": 2}}]
    subject = scenario(*events, terminal=ends, line={"frequency_hz": [[0.05, 60], [0.1, 59]]})
    t_s = times_s(0, 0.1)
    whole, circuit = Circuit(subject)(t_s), Circuit(subject)
    random = np.random.default_rng(0)
    for first in [*range(0, 4900, 37), *random.integers(4900, size=5)]:
        circuit, piece = copy.deepcopy(circuit), slice(first, first + random.integers(1, 45))
        assert np.array_equal(circuit(t_s[piece]), whole[..., piece])
    between = circuit(t_s[700:702].mean(keepdims=True))[..., 0]
    assert between == pytest.approx(whole[..., 700:702].mean(axis=2))


def closed_loop(*events):
    return scenario(*events, circuit={"length_km": 30, "reclose_s": 0.2}, duration_s=0.85)


@pytest.fixture(scope="module")
def cleared():
    return simulate(closed_loop(fault(0.5, phases="b", ohms=5, transient=True)), engine="fast")


def test_the_relay_clears_a_fault_and_recloses(cleared):
    assert [(trip.terminal, trip.phase) for trip in sorted(cleared.trips)] == [(1, "b"), (2, "b")]
    for trip in cleared.trips:
        opened, closed = (m for m in cleared.circuit.pole_moves if m.terminal == trip.terminal)
        assert 0.033 <= opened.t_s - trip.t_s < 0.033 + 1.3 * HALF_CYCLE_S
        assert (closed.phase, closed.t_s) == ("b", pytest.approx(opened.t_s + 0.2))
    [burn] = cleared.summary()["burns"]
    assert burn == {"event": 1, "from_s": 0.5, "to_s": pytest.approx(0.555, abs=0.015)}
    assert cleared.rows.peak_pu[-1] == pytest.approx([math.sqrt(2)] * 2, rel=0.1)


def test_steps_and_forks_change_nothing_in_the_closed_loop(cleared):
    simulation = Simulation(closed_loop(), engine="fast")
    simulation.advance(0.45)
    simulation = simulation.fork(cleared.scenario)
    for k in range(40):
        parent, simulation = simulation, simulation.fork(cleared.scenario if k % 3 else None)
        parent.advance(0.02)
        simulation.advance(0.01)
    result = simulation.result()
    assert (result.trips, result.circuit.pole_moves) == (cleared.trips, cleared.circuit.pole_moves)
    assert np.array_equal(result.history.samples[1], cleared.history.samples[1])


def test_the_loop_closes_on_the_rtl_too(cleared):
    result = simulate(cleared.scenario.model_copy(update={"duration_s": 0.6}))
    assert result.circuit.burns[0].to_s == pytest.approx(cleared.circuit.burns[0].to_s, abs=1e-4)
