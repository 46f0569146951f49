"""Other people's records: their scales, their mistakes, and real faults."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tieline_sim.analysis import EndChoice, Line, analyse, load_event
from tieline_sim.analysis.phasors import CYCLE, fit
from tieline_sim.plant.circuit import Circuit
from tieline_sim.scenario import parse_scenario
from tieline_sim.scenario.circuit import CircuitData

from ..recordings.recorder import write_csv

NAMES = [f"{kind}{phase}{end}" for end in "12" for kind in "IV" for phase in "ABC"]
BOTH = [EndChoice(None, ["IA1", "IB1", "IC1"]), EndChoice(None, ["IA2", "IB2", "IC2"])]
T_S = np.arange(0, 15_000, 25) * 20e-6


def line_with(*events):
    tables = {"circuit": {}, "line": {"load_pu": 0.5}, "terminal": [{"vt": True}] * 2}
    scenario = parse_scenario(tables | {"event": events})
    return Line.of(scenario), Circuit(scenario)(np.arange(15_000) * 20e-6)[..., ::25]


@pytest.fixture(scope="module")
def faulted():
    return line_with({"kind": "fault", "at_s": 0.1, "location": 0.7, "ohms": 5, "duration_s": 0.06})


def analysed(tmp_path, line, values, **options):
    path = write_csv(tmp_path / "e.csv", T_S, values.reshape(12, -1), NAMES)
    return analyse(load_event([BOTH[0]._replace(file=path), BOTH[1]], line, **options), line)


@pytest.mark.parametrize(
    ("amps", "volts", "far", "options", "warning"),
    [
        (1200, 132_790, (1, 1), {}, None),
        (1200, 132.79, (1, 1), {}, None),
        (5, 66.4, (1, 1), {"base_amps": 5, "base_volts": 66.4}, None),
        (5, 66.4, (1, 1), {"base_amps": 5}, "no VT ratio"),
        (1200, 132_790, (-1, 1), {}, "taken to be inverted"),
        (1200, 132_790, (2**-0.5, 2**-0.5), {}, "scales differ by 1.41"),
    ],
)
def test_scales_and_proven_mistakes(tmp_path, faulted, amps, volts, far, options, warning):
    line, pu = faulted
    scales = np.repeat([[amps, volts], [amps * far[0], volts * far[1]]], 3, axis=1)
    found = analysed(tmp_path, line, pu * scales[..., None], **options)
    assert [warning in text for text in found.event.warnings] == [True] * bool(warning)
    assert found.faults[0].location == pytest.approx(0.7, abs=0.004)
    assert found.faults[0].ohms == pytest.approx(5, abs=0.2)


def test_secondary_amperes_with_no_rating_give_no_kiloamperes_and_no_place(tmp_path, faulted):
    line, pu = faulted
    (found,) = analysed(tmp_path, line, pu * np.repeat([5, 132_790], 3)[:, None]).faults
    assert (found.zone, found.location, found.ends[0].currents_ka) == ("internal", None, None)
    assert "--base-amps" in found.remarks[0]


def test_a_fault_that_grows_slowly_is_found_and_placed(tmp_path):
    line, healthy = line_with()
    _, full = line_with({"kind": "fault", "at_s": 0, "location": 0.7, "ohms": 60})
    pu = healthy + (full - healthy) * np.clip((T_S - 0.06) / 0.2, 0, 1) ** 2
    (found,) = analysed(tmp_path, line, pu * np.repeat([1200, 132_790], 3)[:, None]).faults
    assert (found.zone, found.phases, found.cleared_s) == ("internal", "a", None)
    assert "gradually" in found.remarks[0]
    assert abs(found.location_km - 56) < min(2.4, found.uncertainty_km)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.floats(0, 7), st.floats(0.5, 20), st.integers(72, 128), st.integers(0, 50))
def test_a_phasor_is_clear_of_a_full_offset(angle, decay_cycles, length, first):
    cycles = np.arange(200) / CYCLE
    samples = np.cos(2 * np.pi * cycles + angle) + np.exp(-cycles / decay_cycles)
    phasor = np.sqrt(2) * fit(samples, range(first, first + length)).phasors
    assert abs(phasor - np.exp(1j * angle)) < 0.015


@pytest.mark.parametrize(
    ("name", "channels", "faults"),
    [
        ("sel311l-internal-cg.cfg", "IAL,IBL,ICL IAX,IBX,ICX", [("internal", "c", 0.057, 0.131)]),
        ("220kv-internal-ag.csv", "1,2,3 4,5,6", [("internal", "a", 0.209, 0.248)]),
        ("220kv-external.csv", "1,2,3 4,5,6", [("external", "a", 0.081, 0.122)]),
        ("275kv-pole-open.cfg", "1,2,3 5,6,7", [("internal", "c", 0.970, 1.040)]),
        ("275kv-pole-open.cfg", "1,2,3", [(None, "c", 0.970, 1.019)]),
        ("single-pole-trip.cfg", "1,2,3", [(None, "b", 0.461, 0.521)]),
        ("evolving-fault.cfg", "4,5,6", [(None, "bc", 0.175, 0.626)]),
        ("power-swing.cfg", "12,13,14", []),
        ("steady-load-acb.cfg", "1,2,3", []),
    ],
)
def test_real_records(recordings, name, channels, faults):
    near, *far = (names.split(",") for names in channels.split())
    event = load_event([EndChoice(recordings / name, near), *(EndChoice(None, x) for x in far)])
    found = analyse(event).faults
    assert [(one.zone, one.phases) for one in found] == [one[:2] for one in faults]
    for one, (*_, at_s, cleared_s) in zip(found, faults, strict=True):
        assert (one.at_s, one.cleared_s) == pytest.approx((at_s, cleared_s), abs=0.003)
        assert not any(end.saturated for end in one.ends)


@pytest.mark.parametrize("names", ["IA,IB,IC", "IAL,IBL,ICL"])
def test_a_real_fault_is_where_its_relay_put_it(recordings, names):
    """The header has the line in secondary ohms, and 0.84. IAL lags the voltages by 7.9 ms."""
    impedances = {"z1_ohm_per_km": (0.114, 0.430), "z0_ohm_per_km": (0.439, 1.358)}
    line = Line(CircuitData(kv=69, length_km=10, **impedances))
    event = load_event([EndChoice(recordings / "sel311l-internal-cg.cfg", names.split(","))], line)
    assert analyse(event, line).faults[0].location == pytest.approx(0.84, abs=0.02)
