import csv
import json
import re
from urllib.parse import unquote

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
    def replay(*arguments, engine="fast"):
        options = ["--json", "--engine", engine, "--out", tmp_path / "out"]
        status = main(["replay", *map(str, [*arguments, *options])])
        printed = capsys.readouterr()
        return status, json.loads(printed.out or "null"), printed.err

    return replay


def test_a_through_fault_that_the_recording_ends_in(replay, tmp_path):
    names = [f"<script>=I{phase}" for phase in "ABC"]
    counts = counts_of(load(T_S, hz=49.7, order=-1) + fault(T_S, 0.27, 1000, 49.7))
    status, result, told = replay(
        write_comtrade(tmp_path / "event.cfg", counts, names=names), engine="rtl"
    )

    assert (status, result["trips"], result["alarms"]) == (0, [], [])
    assert result["engine"] == "rtl"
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
    spell = "terminal 2 was not armed from 0.0000 to 0.2994 s"
    assert spell in told
    assert any(spell in warning for warning in result["replay"]["warnings"])
    assert spell in (tmp_path / "out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("option", "hz"), [("--base-volts=63.5", 49.2), ("--no-volts", 50)])
def test_an_idle_lines_terminals_follow_its_voltages(replay, tmp_path, option, hz):
    volts = load(T_S, 63.5, 49.2)
    names = [f"{kind}{phase}{end}" for kind in "IV" for end in "12" for phase in "ABC"]
    path = write_csv(tmp_path / "e.csv", T_S, np.vstack([through(0 * volts), volts, volts]), names)
    settings = tmp_path / "line.toml"
    settings.write_text('nominal_hz = 50\nphase_rotation = "ABC"')
    _, result, _ = replay(path, *BOTH_ENDS, "--settings", settings, option)
    assert result["replay"]["phase_rotation"] == "abc"
    with (tmp_path / "out/trace.csv").open() as file:
        *_, last = csv.DictReader(file)
    assert [float(last[f"t{k}_measured_hz"]) for k in "12"] == pytest.approx([hz] * 2, abs=0.02)


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_folder_gets_one_table_and_its_bad_files_stop_nothing(replay, tmp_path, jobs):
    (tmp_path / "north").mkdir()
    healthy = through(load(T_S))
    write_comtrade(tmp_path / "north/=<b> #1.cfg", counts_of(healthy))
    write_csv(tmp_path / "=fault.csv", T_S, healthy + np.vstack([fault(T_S, 0.1)] * 2))
    write_csv(tmp_path / "inverted.csv", T_S, np.vstack([load(T_S)] * 2))
    (tmp_path / "empty.csv").write_text("")
    (tmp_path / "notes.md").write_text("no record")
    for _ in range(3 - jobs):  # what the first run writes lies in the folder too
        status, result, told = replay(tmp_path, *BOTH_ENDS, "--jobs", jobs)

    assert status == 0
    assert [(row["file"], row["verdict"], row["phases"]) for row in result["records"]] == [
        ("=fault.csv", "trip", "a"),
        ("inverted.csv", "unarmed", ""),
        ("north/=<b> #1.cfg", "no trip", ""),
    ]
    assert [row["file"] for row in result["refused"]] == ["empty.csv"]
    assert "empty.csv was refused" in told
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8").partition("<body>")[2]
    links = re.findall(r'<a href="(.*?)"', page)
    assert [(tmp_path / "out" / unquote(link)).is_file() for link in links] == [True] * 3
    for report in (tmp_path / "out" / unquote(link) for link in links):
        (script,) = re.findall(r'<script src="(.*?)"', report.read_text(encoding="utf-8"))
        assert report.stat().st_size < (report.parent / script).stat().st_size / 3
    assert "=&lt;b&gt; #1.cfg" in page
    assert "has no rows" in page
    assert "\n'=fault.csv,trip,a,0.1" in (tmp_path / "out/verdicts.csv").read_text()


def test_a_folder_with_nothing_to_replay_is_an_error(replay, tmp_path):
    status, _, told = replay(tmp_path)
    assert (status, "holds no COMTRADE or CSV" in told) == (2, True)
    (tmp_path / "empty.csv").write_text("")
    status, result, _ = replay(tmp_path)
    assert (status, result["records"], len(result["refused"])) == (2, [], 1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "--local 4,5,6"),
        (["--local", "1,2,3"], "--base-amps"),
        ([*BOTH_ENDS, "--window", "0.1"], "--window takes two numbers"),
        ([*BOTH_ENDS, "--window", "nan,1"], "--window"),
        ([*BOTH_ENDS, "--shift-ms", "inf"], "--shift-ms"),
        ([*BOTH_ENDS, "--delay-ms", "-1,5"], "delay_ms"),
        ([*BOTH_ENDS, "--base-volts", "100"], "no voltages were found"),
        ([*BOTH_ENDS, "--local-volts", "VA,VB,VC"], "--local-volts"),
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
