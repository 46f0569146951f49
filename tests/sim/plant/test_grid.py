import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tieline_gateware.errors import BadInput
from tieline_sim.plant.grid import Grid
from tieline_sim.scenario import parse_scenario


def grid(**line):
    return Grid(parse_scenario({"line": line}))


def test_frequency_is_linear_between_points_and_constant_beyond():
    found = grid(frequency_hz=[[1, 60], [2, 59], [2, 50]]).frequency_hz([0, 1.25, 1.999, 2, 9])
    assert found == pytest.approx([60, 59.75, 59.001, 50, 50])


def test_the_default_frequency_is_the_nominal():
    assert Grid(parse_scenario({"settings": {"nominal_hz": 50}})).frequency_hz(1.0) == 50


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.lists(st.tuples(st.floats(0, 3), st.floats(40, 70)), min_size=1, max_size=4))
def test_the_angle_is_the_integral_of_the_frequency(points):
    rounded = sorted((round(t_s, 2), hz) for t_s, hz in points)
    moving = grid(frequency_hz=rounded, modulation={"hz": 2, "phase_rad": 0.1})
    t_s = np.arange(4001) / 1000
    turns = np.cumsum(moving.frequency_hz(t_s[1:] - 0.0005)) / 1000
    angle_rad = moving.angle_rad(t_s)
    assert abs((angle_rad[1:] - angle_rad[0]) / (2 * np.pi) - turns).max() < 1e-5


def test_a_log_is_followed_from_the_time_asked_for(tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("t_s,hz\n0,50\n10,50\n11,49\n")
    assert grid(frequency_hz=str(log), frequency_from_s=10).frequency_hz(0.5) == 49.5
    with pytest.raises(BadInput, match="ends after 11 s"):
        grid(frequency_hz=str(log), frequency_from_s=12)
