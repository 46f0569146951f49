import numpy as np

from tieline.verify.rows import find_cases
from tieline_sim.scenario import parse_scenario
from tieline_sim.simulation import simulate

ROW = find_cases(["trip/after-route/load-15-5ms*"])


def widest_gap(turns):
    return np.diff(np.sort(turns), append=min(turns) + 1).max()


def test_repeats_go_all_round_the_wave():
    assert widest_gap([case.subject.events[-1].inception_deg / 360 for case in ROW]) < 0.2


def test_repeats_put_the_frames_all_over_their_period():
    places = []
    for case in ROW:
        keys = case.subject.model_dump(by_alias=True, exclude_unset=True)
        keys |= {"duration_s": 0.5, "event": [], "link": [{"bit_rate": 64_000}]}
        frames = simulate(parse_scenario(keys), engine="fast").history.frames(1, 2)
        places.append((0.5 - frames[-1].t_s) / (frames[-1].t_s - frames[-2].t_s) % 1)
    assert widest_gap(places) < 0.25
