"""The second promise: what users stored with a release opens whole."""

import gzip
import shutil
import tomllib
from itertools import chain
from pathlib import Path

import numpy as np
import pytest

from tieline.cli import main
from tieline.host import Board, Status, load_key, load_settings
from tieline.host.log import StatusLog
from tieline.host.virtual import start_simulation
from tieline_gateware.wire.link_settings import AUTHENTICATION
from tieline_gateware.wire.registers import SETTINGS
from tieline_sim.recordings.playback import load_playback
from tieline_sim.scenario import load_scenario, parse_scenario, scenario_toml
from tieline_sim.simulation import simulate

from .releases import FIRST, RecordedBoard, content, each, rows


def tieline(*arguments):
    return main([str(argument) for argument in arguments])


def toml(path):
    return tomllib.loads(path.read_text(encoding="utf-8"))


def lost_keys(old, new, where=""):
    """The keys of a JSON value, at any depth, that a newer one lacks."""
    if isinstance(old, list) and old and new:
        return lost_keys(old[0], new[0], f"{where}[0]")
    if not isinstance(old, dict):
        return []
    deeper = (lost_keys(old[key], new[key], f"{where}.{key}") for key in old if key in new)
    return [f"{where}.{key}" for key in old if key not in new] + list(chain(*deeper))


def keeps_its_columns(old, new):
    columns = list(rows(old)[0])
    return list(rows(new)[0])[: len(columns)] == columns


@each("scenarios/*")
def test_a_scenario_loads_with_every_value(path):
    assert tomllib.loads(scenario_toml(load_scenario(path))) == toml(path)


@each("stored/settings.toml")
def test_settings_load_with_every_value(path):
    assert load_settings(path) == toml(path)


@each("stored/run.toml")
def test_results_keep_their_keys_and_columns(path, tmp_path):
    assert tieline("run", path, "--engine", "fast", "--out", tmp_path) == 0
    old, new = content(path.with_name("result.json")), content(tmp_path / "result.json")
    assert new["format_version"] == old["format_version"]
    assert not lost_keys(old, new)
    for before, now in zip(old["trips"], new["trips"], strict=True):
        assert (now["phase"], now["t_s"]) == ("b", pytest.approx(before["t_s"], abs=0.01))
    assert keeps_its_columns(path.with_name("trace.csv"), tmp_path / "trace.csv")


@each("stored/monitor.csv")
def test_the_monitor_adds_to_an_old_log(path, tmp_path):
    result = simulate(load_scenario(path.with_name("run.toml")), engine="fast")
    copy = Path(shutil.copy(path, tmp_path))
    with StatusLog(copy) as log:
        log.add(Status(result.status[0]))
    *kept, added = rows(copy)
    assert all(old.items() <= new.items() for old, new in zip(rows(path), kept, strict=True))
    assert None not in added and added["targets"] == "b"


@each("stored/record-1.cfg")
def test_a_fault_record_replays(path):
    playback = load_playback(path)
    assert (playback.nominal_hz, playback.warnings) == (60, ())


@each("stored/terminal1.flash.gz")
def test_a_flash_keeps_its_settings_its_key_and_its_count_of_epochs(path, tmp_path):
    (tmp_path / path.stem).write_bytes(gzip.decompress(path.read_bytes()))
    stored = toml(path.with_name("settings.toml"))
    far = {name: value for name, value in stored.items() if SETTINGS[name].shared}
    far = {name: value for name, value in far.items() if name != "terminals"}
    far["link_key"] = load_key(path.with_name("line.key"))
    scenario = parse_scenario({"terminal": [{}, {"settings": far}]})

    simulation = start_simulation(scenario, engine="fast", flash=tmp_path)
    assert stored.items() <= simulation.read_block(1, SETTINGS).items()
    assert all(terminal.pins.armed for terminal in simulation.terminals)
    last_epoch = content(path.with_name("memory.json"))["249"][2]
    assert simulation.read_block(1, AUTHENTICATION)["epoch"] == last_epoch + 1


@each("stored/memory.json")
def test_a_released_board_gives_its_settings_status_and_event_log(path, tmp_path, monkeypatch):
    monkeypatch.setattr("tieline.host.board.open_port", lambda _: RecordedBoard(path))
    with Board("recorded") as board:
        assert toml(path.with_name("settings.toml")).items() <= board.settings().items()
        status = board.status()
        assert board.has_key and status.armed and not status.alarms
        assert (status.targets, status.element) == (["b"], "differential")

    assert tieline("events", "--port", "recorded", "--csv", tmp_path / "events.csv") == 0
    assert keeps_its_columns(path.with_name("events.csv"), tmp_path / "events.csv")
    both = zip(rows(path.with_name("events.csv")), rows(tmp_path / "events.csv"), strict=True)
    for old, new in both:
        assert (old | {"time": new["time"]}).items() <= new.items()


@each("stored/waveforms.csv")
def test_waveforms_keep_their_columns_and_units(path, tmp_path):
    options = "--waveforms", "--engine", "fast", "--out", tmp_path
    assert tieline("run", path.with_suffix(".toml"), *options) == 0
    assert keeps_its_columns(path, tmp_path / path.name)
    old, new = (np.loadtxt(p, delimiter=",", skiprows=1) for p in (path, tmp_path / path.name))
    assert np.all(abs(new[:, : old.shape[1]] - old) <= 0.01 * abs(old).max(axis=0))


@each("stored/verdicts.csv")
def test_a_folders_verdicts_keep_their_columns_and_words(path, tmp_path):
    folder, out = tmp_path / "records", tmp_path / "out"
    folder.mkdir()
    (folder / "empty.cfg").touch()
    for file in FIRST.glob("stored/record-1.*"):
        shutil.copy(file, folder)
    tieline("replay", folder, "--engine", "fast", "--jobs", 1, "--out", out)
    assert keeps_its_columns(path, out / path.name)
    for old, new in zip(rows(path), rows(out / path.name), strict=True):
        assert all(old[column] == new[column] for column in ("file", "verdict", "report"))
    assert not lost_keys(
        content(path.with_name("folder-result.json")), content(out / "result.json")
    )


@each("stored/verify.json")
def test_verify_keeps_its_keys(path, tmp_path):
    chosen = "--only", "trip/characteristic/through-1pu", "--only", "campaign", "--cases", 1
    tieline("verify", *chosen, "--reruns", 0, "--engine", "fast", "--jobs", 1, "--out", tmp_path)
    old, new = content(path), content(tmp_path / path.name)
    assert not lost_keys(old, new)
    assert old["checks"][0]["name"] in [check["name"] for check in new["checks"]]
