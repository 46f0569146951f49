"""Real recorders' files, up to the terminals' inputs. `tieline verify` replays them in full."""

import shutil

import comtrade
import numpy as np
import pytest

from tieline_gateware.errors import BadInput
from tieline_sim.plant.frequency import read_frequency
from tieline_sim.recordings.playback import load_playback
from tieline_sim.recordings.reader import read_recording


@pytest.mark.parametrize(
    ("name", "local", "remote", "base_amps", "grid", "length_s"),
    [
        ("sel311l-internal-cg.cfg", "IAL,IBL,ICL", "IAX,IBX,ICX", 1200, (60, "abc"), 0.499),
        ("220kv-internal-ag.csv", "1,2,3", "4,5,6", 5, (50, "abc"), 0.398),
        ("220kv-external.csv", "1,2,3", "4,5,6", 1, (50, "abc"), 0.269),
        ("275kv-pole-open.cfg", "1,2,3", "5,6,7", 1200, (50, "abc"), None),
        ("power-swing.cfg", "12,13,14", None, 300, (50, "abc"), 16.398),
        ("single-pole-trip.cfg", None, None, 0.2, (50, "abc"), 1.698),
        ("steady-load-acb.cfg", None, None, 2, (50, "acb"), 4.995),
        ("evolving-fault.cfg", None, None, 600, (50, "abc"), 1.199),
        ("formats/keating_1999.DAT", None, None, 20, (60, "abc"), 0.067),
    ],
)
def test_each_is_understood_without_a_warning(
    recordings, name, local, remote, base_amps, grid, length_s
):
    playback = load_playback(
        recordings / name,
        local=local and local.split(","),
        remote=remote and remote.split(","),
        base_amps=base_amps,
    )
    assert (playback.nominal_hz, playback.phase_rotation) == grid
    assert length_s is None or playback.span.to_s == pytest.approx(length_s, abs=1e-3)
    assert playback.warnings == ()


def test_a_long_lines_charging_current_and_voltage_are_found(recordings):
    ends = {"local": ["1", "2", "3"], "remote": ["5", "6", "7"]}
    playback = load_playback(recordings / "275kv-pole-open.cfg", **ends, base_amps=1200)
    assert playback.opening.shunt_pu == pytest.approx(0.052, abs=0.001)
    assert playback.base_volts == pytest.approx(275e3 / 3**0.5, rel=0.07)
    assert playback.voltage_terminals == (0,)


def test_the_sum_of_the_ends_is_the_sum_that_the_relay_recorded(recordings):
    path = recordings / "sel311l-internal-cg.cfg"
    ends = {"local": ["IAL", "IBL", "ICL"], "remote": ["IAX", "IBX", "ICX"]}
    recording = read_recording(path)
    sums = 1200 * load_playback(path, **ends, base_amps=1200)(recording.t_s).sum(axis=0)[:3]
    assert np.abs(sums - [channel.read() for channel in recording.channels[21:]]).max() < 2


def test_channels_that_must_not_be_paired_draw_a_warning(recordings):
    ends = {"local": ["IA", "IB", "IC"], "remote": ["IAX", "IBX", "ICX"]}
    playback = load_playback(recordings / "sel311l-internal-cg.cfg", **ends, base_amps=1200)
    assert "--shift-ms -7.9" in playback.warnings[0]


@pytest.mark.parametrize(
    ("name", "data", "missing", "cause"),
    [
        ("sample_ascii.cff", None, 0, "under two cycles"),
        ("sample_ascii.cfg", "sample_ascii_missing.dat", 4, "under two cycles"),
        ("sample_ascii_utf-8.cfg", "sample_ascii.dat", 0, "under two cycles"),
        ("sample_sub_char.cfg", "sample_ascii.dat", 0, "under two cycles"),
        ("sample_iso8859-1.cfg", "sample_iso8859-1.dat", 0, "under two cycles"),
        ("sample_iso8859-1_bin.cfg", "sample_iso8859-1_bin.dat", 0, "under two cycles"),
        ("sample_bin.cfg", "sample_bin_missing.dat", 4, "no currents"),
        ("sample_float32.cff", None, 0, "no currents"),
        ("many-rates-voltages-only.cfg", "many-rates-voltages-only.dat", 0, "no currents"),
    ],
)
def test_format_samples_load_and_are_refused(recordings, tmp_path, name, data, missing, cause):
    path = shutil.copyfile(recordings / "formats" / name, tmp_path / name)
    if data:
        shutil.copyfile(recordings / "formats" / data, path.with_suffix(".dat"))
    recording = read_recording(path)
    assert np.isnan([channel.read() for channel in recording.channels]).sum() == missing
    assert len(recording.warnings) == ("float32" in name)  # its stamps are in milliseconds
    with pytest.raises(BadInput, match=cause):
        load_playback(path)


@pytest.mark.parametrize("name", ["steady-load-acb.cfg", "formats/sample_float32.cff"])
def test_values_and_times_agree_with_the_comtrade_package(recordings, name):
    ours = read_recording(recordings / name)
    theirs = comtrade.load(str(recordings / name), use_double_precision=True, ignore_warnings=True)
    assert np.allclose(ours.t_s, theirs.time, rtol=0, atol=2e-6)
    assert np.allclose([channel.read() for channel in ours.channels], theirs.analog)


def test_the_frequency_log(recordings):
    t_s, hz = read_frequency(recordings / "gb-frequency-2019-08-09.csv")
    assert np.array_equal(t_s, np.arange(540))
    assert (t_s[hz.argmin()], hz.min()) == (169, 48.787)
