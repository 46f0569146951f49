import numpy as np
import pytest

from tieline.report import story, timeline
from tieline.report.circuit import survey_voltages
from tieline.report.differential import matched_phasors
from tieline.report.page import thinned
from tieline.report.run import report_html
from tieline_sim.scenario import parse_scenario
from tieline_sim.simulation import simulate


def test_thinning_bounds_a_curve_and_keeps_its_spikes():
    x = np.arange(200_001.0)
    y = np.zeros_like(x)
    y[[777, 200_000]] = 5, -3
    curve = thinned(x, y, most=100)
    assert len(curve["x"]) <= 100
    assert curve["x"][curve["y"] != 0].tolist() == [777, 200_000]


def test_the_phasors_in_the_frames_are_the_lines_currents():
    fault = {"kind": "fault", "at_s": 0.36, "phases": "c", "current_pu": [20, 2], "x_over_r": 0}
    t_s, phasors = matched_phasors(simulate(parse_scenario({"duration_s": 0.42, "event": [fault]})))
    before, during = phasors[..., t_s < 0.36][..., -1], phasors[..., -1]
    assert before[1] / before[0] == pytest.approx([-1] * 3, abs=0.005)
    assert abs(during) == pytest.approx(np.array([[1, 1, 21], [1, 1, 1]]), rel=0.01)


def test_a_long_run_shows_the_peak_of_each_cycle_and_notes_stay_text(monkeypatch):
    monkeypatch.setattr(timeline, "_ALL_SAMPLES_S", 0.01)
    result = simulate(parse_scenario({"duration_s": 0.06, "terminal": [{}] * 3}))
    page = report_html(result, "Three ends", notes=["</script><i>IA"])
    assert page.count("peak of each cycle") == 3
    assert "&lt;/script&gt;&lt;i&gt;IA" in page


def circuit_result(**circuit):
    events = [
        {"kind": "fault", "at_s": 0.4, "phases": "c", "location": 0.25},
        {"kind": "outage", "at_s": 0.5},
    ]
    keys = {"duration_s": 0.8, "circuit": {"length_km": 20} | circuit, "event": events}
    return simulate(parse_scenario(keys), engine="fast")


def test_a_circuits_report_has_voltages_poles_the_time_to_clear_and_unarmed_spells():
    result = circuit_result()
    [(_, from_s, to_s)] = result.circuit.clearings
    assert dict(story.headline(result))["Time to clear"] == f"{1e3 * (to_s - from_s):.3g} ms"

    voltages = survey_voltages(result, [(0.41, 0.43)])
    assert voltages.peaks_pu[..., 0] == pytest.approx(1, abs=0.01)
    assert abs(voltages.waves_pu[:, 2, -500:]).max() < 0.8

    drawing = timeline.timeline(result, story.log(result), [], voltages)
    _, bar = drawing.select_traces({"name": "pole 2 C"})
    assert list(bar.x[:2]) == pytest.approx([result.circuit.open_spells(2, "c")[0][0], 0.8])
    shaded = [(shape.x0, shape.x1) for shape in drawing.layout.shapes if shape.type == "rect"]
    assert shaded == [spell[1:3] for spell in result.unarmed] != []
    assert f"unarmed: {result.unarmed[0].reason}" in report_html(result, "A line")


def test_a_fault_that_still_burns_is_not_cleared():
    assert dict(story.headline(circuit_result(breaker_ms=1000)))["Time to clear"] == "not cleared"


def test_unequal_cts_are_shown_on_one_base_with_the_differential_against_time():
    cts = [{"ct": {"ratio": "1200:5"}}, {"ct": {"ratio": "400:1"}, "ppm": -50}]
    fault = {"kind": "fault", "at_s": 0.5, "phases": "c", "ohms": 50}
    keys = {"duration_s": 0.53, "circuit": {"length_km": 10}, "terminal": cts, "event": [fault]}
    result = simulate(parse_scenario(keys), engine="fast")
    drawing = timeline.timeline(result, [], [])
    peaks_pu = [np.nanmax(trace.y) for trace in drawing.select_traces({"name": "Ia"})]
    assert peaks_pu == pytest.approx([2**0.5] * 2, rel=0.05)

    faulted, healthy = (next(drawing.select_traces({"name": f"differential {p}"})) for p in "CA")
    steady_pu = abs(result.circuit.phasors_at(0.52).currents_pu[:, 2].sum())
    assert faulted.y[-1] == pytest.approx(steady_pu, rel=0.05)
    assert np.nanmax(faulted.y[faulted.x < 0.5]) < 0.03 and np.nanmax(healthy.y) < 0.03
