import numpy as np
import pytest

from tieline.report import timeline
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
