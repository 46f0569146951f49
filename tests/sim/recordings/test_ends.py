"""An end with two breakers is the sum of two sets of channels."""

import numpy as np
import pytest

from tieline_gateware.errors import BadInput
from tieline_sim.recordings.playback import load_playback

from .recorder import T_S, counts_of, load, write_comtrade, write_csv

NAMES = ("IAW", "IBW", "ICW", "IAX", "IBX", "ICX")
AT_S = np.linspace(-0.02, 0.25, 50)


@pytest.mark.parametrize("local", ["1+4,2+5,3+6", "IAW + IAX,ibw+ibx,3+ICX"])
def test_each_summand_keeps_its_own_ratio_and_skew(tmp_path, local):
    counts = counts_of(np.vstack([load(T_S, 5), load(T_S + 200e-6, -1)]))
    skews_us = (0, 0, 0, 200, 200, 200)
    path = write_comtrade(tmp_path / "r.cfg", counts, names=NAMES, skews_us=skews_us, ratio="9,5,S")
    head, _, tail = path.read_text().partition("4,IAX")
    path.write_text(head + "4,IAX" + tail.replace("9,5,S", "18,5,S"))

    playback = load_playback(path, local=local.split(","))
    assert "IAW + IAX, IBW + IBX, ICW + ICX" in playback.notes[0]
    assert playback(AT_S)[0, :3] == pytest.approx(load(AT_S, 0.6), abs=0.04)
    assert playback.second_breakers[0](AT_S) == pytest.approx(load(AT_S, -0.4), abs=0.04)


def test_a_plus_within_a_name_adds_nothing(tmp_path):
    path = write_csv(tmp_path / "r.csv", T_S, load(T_S), ["IA1+IA2", "IB1+IB2", "IC1+IC2"])
    playback = load_playback(path, local=["IA1+IA2", "IB1+IB2", "IC1+IC2"], base_amps=100)
    assert not playback.second_breakers


@pytest.mark.parametrize(
    ("local", "cause"),
    [
        ("1+4,2,3", "as many"),
        ("1+1,2+5,3+6", "twice"),
        ("1+,2+,3+", "no channel"),
        ("1+4", "three"),
    ],
)
def test_a_bad_sum_is_refused(tmp_path, local, cause):
    path = write_comtrade(tmp_path / "r.cfg", counts_of(np.vstack([load(T_S)] * 2)), names=NAMES)
    with pytest.raises(BadInput, match=cause):
        load_playback(path, local=local.split(","))
