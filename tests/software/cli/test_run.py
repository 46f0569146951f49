import csv
import json
import os
import re
import subprocess
import sys

import pytest

from tieline.cli import main

FAULT = """
duration_s = 0.5
event = [{ at_s = 0.45, kind = "fault", phases = "b", current_pu = [5, 5] }]
"""


def test_a_run_leaves_its_three_files_and_prints_one_object(tmp_path, capsys):
    scenario, out = tmp_path / "<b>fault.toml", tmp_path / "a folder"
    scenario.write_text(FAULT)
    assert main(["run", str(scenario), "--json", "--out", str(out)]) == 0

    result = json.loads(capsys.readouterr().out)
    assert result == json.loads((out / "result.json").read_text())
    assert (result["simulated_s"], result["alarms"]) == (0.5, [])
    assert result["lock_s"] < 0.45
    assert result["sync_error_us"]["rms"] < result["sync_error_us"]["max"] < 26
    assert sorted((t["terminal"], t["phase"]) for t in result["trips"]) == [(1, "b"), (2, "b")]
    assert [status["targets"] for status in result["status"]] == [["b"], ["b"]]

    rows = list(csv.DictReader((out / "trace.csv").read_text().splitlines()))
    assert len(rows) == pytest.approx(30, abs=1)
    assert rows[0]["sync_error_us"] == ""
    assert [rows[25][f"t2_{key}"] for key in ("locked", "armed", "source")] == [
        "1",
        "1",
        "currents",
    ]
    assert float(rows[25]["t1_clock_hz"]) == pytest.approx(60, abs=0.01)

    page = (out / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;fault" in page and "<b>fault" not in page
    assert "Terminal 2 trips phase B" in page and "alpha plane" in page
    assert not re.search(r"<script[^>]* src=", page)
    assert len(list(out.iterdir())) == 3


@pytest.mark.parametrize("duration_s", [0.001, 0.05])
def test_a_run_too_short_to_lock_says_so(tmp_path, capsys, duration_s):
    (tmp_path / "short.toml").write_text(f"duration_s = {duration_s}")
    assert main(["run", str(tmp_path / "short.toml"), "--out", str(tmp_path)]) == 0
    assert re.search(r"Locked at +never", capsys.readouterr().out)
    assert json.loads((tmp_path / "result.json").read_text())["lock_s"] is None


@pytest.mark.parametrize("duration_s", [0.00001, 0.05])
def test_a_circuit_leaves_its_waveforms(tmp_path, duration_s):
    scenario, out = tmp_path / "line.toml", tmp_path / "out"
    scenario.write_text(f"duration_s = {duration_s}\n[circuit]")
    assert main(["run", str(scenario), "--waveforms", "--engine", "fast", "--out", str(out)]) == 0
    assert {"waveforms.csv", "terminal1.cfg", "terminal2.dat"} < {p.name for p in out.iterdir()}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing.toml"], "missing.toml"),
        (["dmeo"], "demo"),
        (["bad.toml"], "bad.toml: unknown key line.load"),
        (["--waves", "1"], "two numbers"),
        (["--waves", "0,3"], "at most"),
        (["--waves", "9,9.1"], "within"),
        (["lock", "--waveforms"], "needs a [circuit]"),
        (["--out", "bad.toml"], "cannot make the folder"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(tmp_path, monkeypatch, capsys, arguments, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bad.toml").write_text("line.load = 1")
    assert main(["run", *arguments, "--json"]) == 2
    printed = capsys.readouterr()
    assert printed.out == "" and cause in printed.err
    assert [path.name for path in tmp_path.iterdir()] == ["bad.toml"]


def test_the_list_describes_the_built_in_scenarios(capsys):
    assert main(["run", "--list", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["scenarios"]["demo"].startswith("Lock, ")


def test_a_listed_variable_can_be_watched(tmp_path, capsys):
    (scenario := tmp_path / "fault.toml").write_text(FAULT)
    assert main(["run", str(scenario), "--list-variables"]) == 0
    listed = capsys.readouterr().out.splitlines()
    names = ["status.source", "status.operate_b", listed[-1]]
    assert set(names) < set(listed)

    options = ["--engine", "fast", "--watch", ",".join(names), "--out", str(tmp_path)]
    assert main(["run", str(scenario), *options]) == 0
    rows = list(csv.DictReader((tmp_path / "watch.csv").read_text().splitlines()))
    assert list(rows[0]) == ["t_s", "terminal", *names]
    assert {row["status.source"] for row in rows} == {"holdover", "stamps", "currents"}
    assert float(rows[-1]["status.operate_b"]) == pytest.approx(10**2, rel=0.15)
    assert "status.operate_b" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_nowhere_to_write_is_found_before_the_simulation(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("tieline.cli.run.Simulation", None)
    (tmp_path / "trace.csv").mkdir()
    for out in [tmp_path, *filter(os.path.isdir, ["/proc"])]:
        assert main(["run", "--out", str(out)]) == 2
        assert "cannot write" in capsys.readouterr().err


@pytest.mark.parametrize("module", ["tieline_gateware", "typer", "numpy"])
def test_ctrl_c_during_start_up_prints_nothing(module):
    program = f"""
import signal, sys
def interrupt(event, arguments):
    if event == "import" and arguments[0] == {module!r}:
        signal.default_int_handler(signal.SIGINT, None)
sys.addaudithook(interrupt)
from tieline.cli import main
sys.exit(main(["run", "--list"]))
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True)
    assert (done.returncode, done.stderr) == (130, b"")
