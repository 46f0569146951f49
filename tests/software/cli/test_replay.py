import csv
import json

import numpy as np
import pytest

from tieline.cli import main

from ...sim.recordings.recorder import (
    T_S,
    counts_of,
    fault,
    load,
    through,
    write_comtrade,
    write_csv,
)

BOTH_ENDS = ["--local", "1,2,3", "--remote", "4,5,6", "--base-amps", "100"]


@pytest.fixture
def replay(tmp_path, capsys):
    def replay(*arguments):
        status = main(["replay", *map(str, arguments), "--json", "--out", str(tmp_path / "out")])
        printed = capsys.readouterr()
        return status, json.loads(printed.out or "null"), printed.err

    return replay


def test_a_through_fault_that_the_recording_ends_in(replay, tmp_path):
    names = [f"<script>=I{phase}" for phase in "ABC"]
    counts = counts_of(load(T_S, hz=49.7, order=-1) + fault(T_S, 0.27, 1000, 49.7))
    status, result, told = replay(write_comtrade(tmp_path / "event.cfg", counts, names=names))

    assert (status, result["trips"], result["alarms"]) == (0, [], [])
    assert result["lock_s"] < 0
    assert result["sync_error_us"]["max"] <= 26
    assert (result["replay"]["nominal_hz"], result["replay"]["phase_rotation"]) == (50, "acb")
    assert "taken to flow through" in told
    assert "warning" not in told
    assert json.loads((tmp_path / "out/result.json").read_text()) == result
    with (tmp_path / "out/trace.csv").open() as file:
        opening = next(row for row in csv.DictReader(file) if float(row["t_s"]) > 0)
    assert (opening["t1_armed"], opening["t2_armed"]) == ("1", "1")
    assert float(opening["t1_clock_hz"]) == pytest.approx(49.7, abs=0.01)
    report = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;=IA" in report
    assert "<script>=IA" not in report


def test_a_trip_from_the_last_cycle_is_not_cut_off_by_a_slow_channel(replay, tmp_path):
    near = write_csv(tmp_path / "near.csv", T_S, load(T_S) + fault(T_S, 0.285))
    far = write_csv(tmp_path / "far.csv", T_S[8:], load(T_S[8:]))
    channel = ["--delay-ms", "30,30", "--bit-rate", 64000]
    status, result, _ = replay(
        near, far, "--shift-ms", 5, "--invert-remote", "--base-amps", 100, *channel
    )
    assert status == 0
    assert {(trip["terminal"], trip["phase"]) for trip in result["trips"]} == {(1, "a"), (2, "a")}
    assert min(trip["t_s"] for trip in result["trips"]) > 0.285


def test_an_inverted_remote_is_told_and_so_is_the_relay_not_arming(replay, tmp_path):
    path = write_csv(tmp_path / "event.csv", T_S, np.vstack([load(T_S)] * 2))
    settings = tmp_path / "saved-from-a-board.toml"
    settings.write_text(
        'terminal_id = 2\nlink_route = "serial"\nct_phase_error_deg = 1.5', "utf-16"
    )
    status, result, told = replay(path, *BOTH_ENDS, "--settings", settings)
    assert "CTs may differ by 1.5°" in told
    assert (status, result["trips"]) == (0, [])
    assert "--invert-remote" in told
    assert "not armed when the recording began (alarms: ct_polarity)" in told


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "--local 4,5,6"),
        (["--local", "1,2,3"], "--base-amps"),
        ([*BOTH_ENDS, "--window", "0.1"], "--window takes two numbers"),
        ([*BOTH_ENDS, "--window", "nan,1"], "--window"),
        ([*BOTH_ENDS, "--shift-ms", "inf"], "--shift-ms"),
        ([*BOTH_ENDS, "--delay-ms", "-1,5"], "delay_ms"),
        ([*BOTH_ENDS, "--bit-rate", "9600"], "bit_rate"),
        ([*BOTH_ENDS, "--nominal-hz", "55"], "nominal_hz"),
        ([*BOTH_ENDS, "--settings", "absent.toml"], "absent.toml"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(replay, tmp_path, options, cause):
    status, result, told = replay(write_csv(tmp_path / "e.csv", T_S, through(load(T_S))), *options)
    assert (status, result) == (2, None)
    assert cause in told
    assert not (tmp_path / "out").exists()
