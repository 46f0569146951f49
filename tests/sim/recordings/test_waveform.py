"""Between, before and after the samples, against the function that they were taken from."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from tieline_sim.plant.line import WAVEFORM_STEP_S
from tieline_sim.recordings.curve import Curve
from tieline_sim.recordings.traces import Stretch, Trace, shared_spans
from tieline_sim.recordings.waveform import Waveform

from .recorder import fault, load, through


def waveform(t_s, pu):
    traces = [Trace(t_s, row) for row in pu]
    return Waveform([Stretch(traces, span) for span in shared_spans(traces)], 50)


@pytest.mark.parametrize(("per_cycle", "error"), [(4, 0.015), (8, 2e-4), (16, 2e-4), (512, 2e-4)])
def test_the_fundamental_between_samples(per_cycle, error):
    t_s, between_s = np.arange(0, 0.3, 1 / (50 * per_cycle)), np.linspace(0.02, 0.27, 2001)
    wave = waveform(t_s, load(t_s, 1))
    assert np.abs(wave(between_s) - load(between_s, 1)).max() < error


@pytest.mark.parametrize("late", [0.0, 0.3, 0.7])
@pytest.mark.parametrize("shape", ["offset", "steepest"])
def test_a_20_pu_fault_does_not_ring_ahead_of_itself(late, shape):
    """At 16 samples a cycle, one sample before inception the DFT sees a tenth of pickup or less."""
    t_s, at_s = np.arange(200) / 800, (100 + late) / 800
    steepest = [20 * np.sqrt(2) * np.sin(100 * np.pi * np.maximum(t_s - at_s, 0))]
    wave = waveform(t_s, fault(t_s, at_s, 20) if shape == "offset" else steepest)
    cycle = wave(at_s - 1 / 800 - np.arange(64) / 3200)[0]
    assert abs(np.fft.fft(cycle)[1]) * np.sqrt(2) / 64 < 0.0312


def test_a_high_harmonic_is_left_for_the_terminals_own_filter():
    def pu(t_s):
        return load(t_s, 1) + load(t_s, 0.1, hz=63 * 50)

    t_s, between_s = np.arange(0, 0.2, 1 / 25_600), np.arange(0.01, 0.19, 1 / 3201)
    assert np.abs(waveform(t_s, pu(t_s))(between_s) - pu(between_s)).max() < 0.005


def test_what_the_simulators_own_step_would_alias_is_averaged_out():
    t_s, asked_s = np.arange(0, 0.06, 1e-6), np.arange(0.01, 0.05, WAVEFORM_STEP_S)
    wave = waveform(t_s, load(t_s, 1) + load(t_s, 1, hz=50_050))
    assert np.abs(wave(asked_s) - load(asked_s, 1)).max() < 0.005


@pytest.mark.parametrize("apart_s", [2e-10, 1e-7, 1e-5, 2e-4])
@pytest.mark.parametrize("rate_hz", [500, 4000])
def test_two_samples_close_together_add_no_more_than_they_disagree_by(apart_s, rate_hz):
    t_s = np.sort(np.append(np.arange(0, 0.2, 1 / rate_hz), 0.1 + apart_s))
    between_s = np.linspace(0.05, 0.15, 5001)
    wave = waveform(t_s, load(t_s, 1) + 0.01 * (t_s == 0.1 + apart_s))
    assert np.abs(wave(between_s) - load(between_s, 1)).max() < 0.011


@pytest.mark.parametrize("rate_hz", [400, 1000, 4000])
def test_a_step_neither_rings_nor_overshoots(rate_hz):
    t_s, between_s = np.arange(0, 0.2, 1 / rate_hz), np.linspace(0.05, 0.15, 5001)
    pu = waveform(t_s, [20.0 * (t_s > 0.1001)])(between_s)[0]
    assert (pu.min(), pu.max()) == pytest.approx((0, 20), abs=1e-9)


def test_noise_is_not_magnified_across_missing_samples():
    t_s, hole_s = np.r_[0:2000, 2100:4000] / 20_000, np.linspace(0.1, 0.105, 99)
    noise = np.random.default_rng(0).normal(0, 0.02, (3, len(t_s)))
    assert np.abs(waveform(t_s, load(t_s, 1) + noise)(hole_s) - load(hole_s, 1)).max() < 0.08


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.tuples(st.floats(-10, -2.3), st.floats(-1, 1)), min_size=12, max_size=40))
def test_any_samples_at_any_times_stay_near_their_own_range(rows):
    t_s = np.cumsum([5e-3] * 3 + [10**exponent for exponent, _ in rows])
    pu = Curve(t_s, np.array([0, 0, 0] + [value for _, value in rows]))(
        np.linspace(0, t_s[-1], 999)
    )
    assert np.abs(pu).max() < 2


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    hz=st.floats(42, 68), rate_hz=st.sampled_from([1600, 4000, 10_000]), cycles=st.floats(2.2, 8)
)
@example(hz=68, rate_hz=1600, cycles=3)
def test_the_lead_in_is_the_wave_before_the_fault(hz, rate_hz, cycles):
    def healthy(t_s):
        return load(t_s, 1, hz) + load(t_s, 0.05, 5 * hz, -1) + load(t_s, 0.05, hz, -1) + 0.02

    t_s, before_s = np.arange(0, 0.3, 1 / rate_hz), np.linspace(-0.1, 0.02, 2001)
    wave = waveform(t_s, healthy(t_s) + fault(t_s, cycles / hz, 10, hz))
    assert wave.opening.hz == pytest.approx(hz, abs=0.005)
    errors = np.abs(wave(before_s) - healthy(before_s))
    # In its first interval the spline has samples on one side only, and under five to a period of
    # this harmonic.
    first_interval = (before_s > 0) & (before_s < 1 / rate_hz)
    assert errors[:, ~first_interval].max() < 0.005
    assert errors[:, first_interval].max() < 0.006


def test_noise_barely_moves_the_opening_frequency():
    t_s = np.arange(0, 0.3, 1 / 1600)
    noise = np.random.default_rng(0).normal(0, 0.01, (3, len(t_s)))
    assert waveform(t_s, load(t_s, 1, 49.8) + noise).opening.hz == pytest.approx(49.8, abs=0.01)


def test_a_flickering_load_gives_its_mean_frequency():
    t_s = np.arange(0, 0.3, 1 / 1600)
    flicker_s = 50e-6 * np.sin(2 * np.pi * 12 * t_s)  # ±0.19 Hz
    assert waveform(t_s, load(t_s + flicker_s, 1)).opening.hz == pytest.approx(50, abs=0.02)


def test_no_joint_has_a_step_and_through_current_stays_through():
    t_s = np.r_[0:200, 333:600] / 1600
    noise = np.random.default_rng(0).normal(0, 0.05, (3, len(t_s)))
    wave = waveform(t_s, through(load(t_s, 1) + fault(t_s, 0.115, 8) + noise))
    for joint_s in t_s[[0, 199, 200, -1]]:
        assert np.abs(np.diff(wave(joint_s + np.array([-1e-8, 1e-8])))).max() < 1e-3
    pu = wave(np.linspace(-1, 1, 5001))
    assert np.abs(pu[:3] + pu[3:]).max() < 1e-9


def test_after_the_end_a_dft_sees_what_it_last_saw():
    t_s = np.arange(0, 0.2, 1 / 1600)
    wave = waveform(t_s, load(t_s, 1) + fault(t_s, 0.187, 5))
    sizes = [
        abs(np.fft.fft(wave(t_s[-1] + later_s - (np.arange(64) + 0.5) / 3200)[0])[1])
        for later_s in (0, 0.007, 0.02, 0.133)
    ]
    assert sizes == pytest.approx([sizes[0]] * 4, rel=0.05)


def test_a_fault_after_a_gap_does_not_show_early_in_it():
    t_s, gap_s = np.r_[0:200, 600:800] / 1600, np.linspace(0.125, 0.372, 500)
    wave = waveform(t_s, load(t_s, 1) + fault(t_s, 0.2, 10))
    assert np.abs(wave(gap_s) - load(gap_s, 1)).max() < 0.005
