import pytest

from tieline_sim.recordings.playback import load_playback
from tieline_sim.replay import plan_replay

from .recordings.recorder import write_comtrade


@pytest.fixture
def playback(tmp_path):
    return load_playback(write_comtrade(tmp_path / "event.cfg"), window_s=(0.1, 0.2))


@pytest.mark.parametrize(
    ("delay_ms", "bit_rate", "lock_s"),
    [((5, 5), 1_000_000, 0.5), ((5, 5), 64_000, 1), ((2, 9), 64_000, 1.5), ((66, 66), 64_000, 2)],
)
def test_the_run_leaves_time_to_lock_before_and_to_trip_after(playback, delay_ms, bit_rate, lock_s):
    plan = plan_replay(playback, delay_ms=delay_ms, bit_rate=bit_rate)
    started_s = plan.begin_s + max(terminal.start_s for terminal in plan.scenario.terminals)
    assert started_s + lock_s + 0.5 < 0.1
    assert plan.begin_s + plan.scenario.duration_s > 0.2 + 1e-3 * sum(delay_ms)


def test_settings_take_the_place_of_what_was_found(playback):
    plan = plan_replay(playback, settings={"nominal_hz": 60, "pickup_pu": 3.0})
    assert plan.scenario.settings == {
        "nominal_hz": 60,
        "phase_rotation": "abc",
        "ct_phase_error_deg": 0,
        "pickup_pu": 3.0,
    }
