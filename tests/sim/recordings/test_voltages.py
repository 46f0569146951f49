import numpy as np
import pytest

from tieline_gateware.errors import BadInput
from tieline_sim.recordings.playback import load_playback

from .recorder import T_S, load, through, write_csv

AROUND_S = np.linspace(-1, 0.35, 999)
NEAR, FAR = load(T_S + 0.001, 66_400), load(T_S + 0.002, 66_400)


def names(pattern):
    return [pattern.replace("*", phase) for phase in "ABC"]


@pytest.fixture
def play(tmp_path):
    def play(volts, **options):
        columns = [name for pattern in ("I*1", "I*2", *volts) for name in names(pattern)]
        path = write_csv(
            tmp_path / "e.csv", T_S, np.vstack([through(load(T_S)), *volts.values()]), columns
        )
        return load_playback(path, local="123", remote="456", base_amps=100, **options)

    return play


def assert_volts(playback, *leads_s):
    for inputs, lead_s in zip(playback(AROUND_S), leads_s, strict=True):
        expected = 0 if lead_s is None else load(AROUND_S + lead_s, 1)
        assert np.abs(inputs[3:] - expected).max() < 0.003


@pytest.mark.parametrize(
    ("volts", "options", "leads_s"),
    [
        ({"U*": NEAR}, {}, (0.001, None)),
        ({"Voltage * (kV)": NEAR / 1e3}, {"base_volts": 66_400}, (0.001, None)),
        ({"V* [kV]": NEAR / 1e3}, {"base_volts": 66.4}, (0.001, None)),
        ({"V*2": FAR, "V*1": NEAR}, {}, (0.001, 0.002)),
        ({"V*2": FAR}, {}, (None, 0.002)),
        ({"V* rms": 0 * NEAR + 66_400, "V*": NEAR}, {}, (0.001, None)),
        (
            {"x*": NEAR, "y*": FAR},
            {"local_volts": "789", "remote_volts": names("y*")},
            (0.001, 0.002),
        ),
        ({"V* bus": NEAR, "V* line": FAR}, {}, (None, None)),
        ({"V*": NEAR}, {"voltages": False}, (None, None)),
    ],
)
def test_voltages_are_found_scaled_and_continued_in_step(play, volts, options, leads_s):
    playback = play(volts, **options)
    assert_volts(playback, *leads_s)
    assert playback.warnings == ()


def test_each_file_brings_its_own_and_they_shift_with_its_currents(tmp_path):
    columns = names("I*") + names("V*")
    near = write_csv(tmp_path / "near.csv", T_S, np.vstack([load(T_S), NEAR]), columns)
    far = write_csv(tmp_path / "far.csv", T_S, np.vstack([-load(T_S + 0.002), FAR]), columns)
    assert_volts(load_playback(near, far, base_amps=100, shift_ms=2), 0.001, 0)
    assert_volts(load_playback(near, base_amps=100), 0.001, 0.001)


def test_the_base_is_that_of_the_live_line(play):
    noise = np.random.default_rng(0).normal(0, 50, NEAR.shape)
    playback = play({"V*": NEAR * (T_S > 0.1) + noise})
    assert playback.base_volts == pytest.approx(66_400, rel=0.01)


@pytest.mark.parametrize(
    ("volts", "cause"),
    [
        (np.where(abs(T_S - 0.1) < 0.02, np.nan, NEAR), "no waveform at times"),
        (np.random.default_rng(0).normal(0, 50, NEAR.shape), "are dead"),
    ],
)
def test_voltages_that_nobody_asked_for_never_cost_the_currents(play, volts, cause):
    playback = play({"V*": volts})
    assert_volts(playback, None, None)
    assert playback.span == pytest.approx((0, T_S[-1]))
    assert cause in playback.warnings[-1]


def test_a_base_between_phases_is_questioned(play):
    assert "0.577 pu" in play({"V*": NEAR}, base_volts=115_000).warnings[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"base_volts": 66_400}, "2 three-phase voltage sets.*\n  --local-volts 7,8,9"),
        ({"base_volts": -1}, "--base-volts must be more than 0"),
        ({"local_volts": "78"}, "--local-volts takes three different"),
        ({"local_volts": "789", "voltages": False}, "--no-volts"),
    ],
)
def test_refusals(play, options, cause):
    with pytest.raises(BadInput, match=cause):
        play({"V* bus": NEAR, "V* line": FAR}, **options)
