import json

import numpy as np
import pytest

from tieline.cli import main
from tieline_sim.plant.circuit import Circuit
from tieline_sim.scenario import load_scenario

from ...sim.recordings.recorder import T_S, load, write_csv

LINE = """
[circuit]
length_km = 60
[[terminal]]
vt = true
[[terminal]]
vt = true
[[terminal]]
vt = true
[[event]]
kind = "fault"
at_s = 0.1
phases = "ac"
terminal = 3
ohms = 4
duration_s = 0.05
"""
ALL = ["--local", "1,2,3", "--remote", "7,8,9", "--third", "13,14,15"]


@pytest.fixture
def analyse(tmp_path, capsys):
    def analyse(*arguments):
        return main(
            ["analyse", *map(str, [*arguments, "--out", tmp_path / "out"])]
        ), *capsys.readouterr()

    return analyse


@pytest.fixture
def record(tmp_path):
    (tmp_path / "line.toml").write_text(LINE)
    t_s = np.arange(12_000) * 20e-6
    pu = Circuit(load_scenario(str(tmp_path / "line.toml")))(t_s)
    values = (pu * np.repeat([1200, 132_790], 3)[:, None]).reshape(18, -1)
    names = [f"<b>{kind}{phase}{end}" for end in "123" for kind in "IV" for phase in "ABC"]
    return write_csv(tmp_path / "e.csv", t_s[::7], values[:, ::7], names)


def test_one_file_with_three_ends(analyse, record, tmp_path):
    status, out, _ = analyse(record, *ALL, "--line", tmp_path / "line.toml", "--json")
    (found,) = json.loads(out)["faults"]
    assert status == 0
    expected = {"zone": "internal", "phases": "ac", "ground": False, "branch": 3}
    assert {key: found[key] for key in expected} == expected
    assert (found["at_s"], found["cleared_s"]) == pytest.approx((0.1, 0.155), abs=0.006)
    assert (found["location"], found["location_km"], found["ohms"]) == pytest.approx(
        (0.8, 40, 4), rel=0.02
    )
    page = (tmp_path / "out/analysis.html").read_text(encoding="utf-8").partition("<body>")[2]
    for text in "on the branch to end 3", "Differential", "Sequence of events", "&lt;b&gt;IA1":
        assert text in page


def test_without_the_line_it_says_so_and_gives_the_rest(analyse, record):
    status, out, _ = analyse(record, *ALL)
    assert (status, "Internal AC fault at 0.099" in out or "Internal AC fault at 0.100" in out) == (
        0,
        True,
    )
    assert "cannot be located without the line's data" in out


def test_a_healthy_record_has_no_faults(analyse, tmp_path):
    status, out, _ = analyse(write_csv(tmp_path / "e.csv", T_S, load(T_S)))
    assert (status, "No fault was found" in out) == (0, True)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--line", "lock"], "[circuit]"),
        (["--line", "absent.toml"], "absent.toml"),
        (["--invert-remote"], "need remote currents"),
        (["--remote", "1,2,3", "--third", "1,2,3", "--line", "cable"], "2 terminals"),
        (["--window", "5,6"], "--window"),
        (["--window", "nan,1"], "--window"),
        (["--base-amps", "0"], "--base-amps"),
        (["--no-volts", "--base-volts", "1"], "--no-volts"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(analyse, tmp_path, options, cause):
    status, _, told = analyse(write_csv(tmp_path / "e.csv", T_S, load(T_S)), *options)
    assert (status, cause in told) == (2, True)
    assert not (tmp_path / "out").exists()
