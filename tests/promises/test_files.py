"""The second promise: what users stored with a release opens whole."""

import csv
import io
import json
import shutil
import tomllib
from pathlib import Path

import pytest

from tieline.host import Status, load_settings
from tieline.host.log import StatusLog
from tieline_sim.recordings.playback import load_playback
from tieline_sim.scenario import load_scenario, scenario_toml
from tieline_sim.simulation import simulate

RELEASE = Path(__file__).parent / "5234245"
STORED = RELEASE / "stored"


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.fixture(scope="module")
def result():
    return simulate(load_scenario(STORED / "run.toml"))


@pytest.mark.parametrize("path", sorted(RELEASE.glob("scenarios/*")), ids=lambda path: path.stem)
def test_a_scenario_loads_with_every_value(path):
    written = tomllib.loads(path.read_text(encoding="utf-8"))
    assert tomllib.loads(scenario_toml(load_scenario(path))) == written


def test_settings_load_with_every_value():
    path = STORED / "settings.toml"
    assert load_settings(path) == tomllib.loads(path.read_text(encoding="utf-8"))


def test_results_keep_their_keys_and_columns(result):
    old, new = json.loads((STORED / "result.json").read_text()), result.summary()
    assert new["format_version"] == old["format_version"]
    assert old.keys() <= new.keys()
    assert old["sync_error_us"].keys() <= new["sync_error_us"].keys()
    assert old["status"][0].keys() <= new["status"][0].keys()
    for before, now in zip(old["trips"], new["trips"], strict=True):
        assert (now["phase"], now["t_s"]) == ("b", pytest.approx(before["t_s"], abs=0.01))

    columns = list(rows((STORED / "trace.csv").read_text())[0])
    assert list(rows(result.trace_csv())[0])[: len(columns)] == columns


def test_the_monitor_adds_to_an_old_log(result, tmp_path):
    path = Path(shutil.copy(STORED / "monitor.csv", tmp_path))
    [before] = rows(path.read_text())
    with StatusLog(path) as log:
        log.add(Status(result.status[0]))
    first, second = rows(path.read_text())
    assert before.items() <= first.items()
    assert None not in second and second["targets"] == "b"


def test_a_fault_record_replays():
    playback = load_playback(STORED / "record-1.cfg")
    assert (playback.nominal_hz, playback.warnings) == (60, ())
