import numpy as np
import pytest

from tieline_sim.recordings.playback import load_playback
from tieline_sim.replay import plan_replay

from .recorder import fault, load, through, write_csv

T_S = np.arange(1000) / 1600
BEFORE_S = np.linspace(-0.5, -0.01, 200)
STARTS = {
    "linear": load(T_S) * np.clip(T_S / 0.05, 0, 1),
    "smooth": load(T_S) * np.sin(np.pi / 2 * np.clip(T_S / 0.2, 0, 1)) ** 2,
    "exponential": load(T_S) * (1 - np.exp(-T_S / 0.03)),
    "offset": load(T_S) - load(T_S[:1]) * np.exp(-T_S / 0.03),
}


@pytest.fixture
def play(tmp_path):
    def play(amps, **options):
        path = write_csv(tmp_path / "e.csv", T_S, amps)
        return load_playback(path, local="123", remote="456", base_amps=100, **options)

    return play


@pytest.mark.parametrize("start", STARTS)
def test_the_replay_begins_where_a_solver_has_settled(play, start):
    playback = play(through(STARTS[start]) + np.vstack([fault(T_S, 0.45)] * 2))
    assert 0.04 < playback.span.from_s < 0.25
    assert ["start up from zero" in warning for warning in playback.warnings] == [True]
    plan = plan_replay(playback)
    result = plan.run(engine="fast")
    assert {(trip.phase, 0.45 < trip.t_s < 0.48) for trip in result.trips} == {("a", True)}
    assert plan.warnings_about(result) == []


@pytest.mark.parametrize(
    ("amps", "options"),
    [
        (through(STARTS["linear"]), {"window_s": (0, 0.5)}),
        (np.vstack([STARTS["offset"], 0 * STARTS["offset"]]), {}),
        (through(STARTS["linear"] + fault(T_S, 0.03) * (T_S < 0.07)), {}),
    ],
    ids=["asked for", "closed onto a fault", "a fault in the ramp"],
)
def test_a_start_that_matters_is_played_after_a_dead_line(play, amps, options):
    playback = play(amps, **options)
    assert playback.span.from_s == 0
    assert not playback(BEFORE_S).any()
