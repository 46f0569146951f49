"""The command around the build. Its tools are run in `tests/boards`."""

import json

import pytest

from tieline.cli import main
from tieline_boards import build as builder
from tieline_boards.fit import Fit
from tieline_gateware.errors import CheckFailed


@pytest.fixture
def configs(monkeypatch, tmp_path):
    """Stands in for minutes of place and route, and collects what it was asked to build."""
    asked = []

    def build(board, out, on_step):
        asked.append(board.config)
        if board.name == "ulx3s":
            raise CheckFailed("ulx3s misses timing")
        (out / "board.bin").touch()
        return builder.Build(out / "board.bin", Fit(3000, 5280, 8, 26, 12.0, 16.5))

    monkeypatch.setattr(builder, "build", build)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path))
    return asked


def install_loader(folder, script):
    loader = folder / "openFPGALoader"
    loader.write_text(f"#!/bin/sh\n{script}\n")
    loader.chmod(0o755)


def test_json_names_the_bitstream_and_its_fit(configs, tmp_path, capsys):
    (tmp_path / "end.toml").write_text("[settings]\nterminal_id = 2\n")
    assert main(["build", "icebreaker", "--settings", "end.toml", "--json"]) == 0
    assert configs[0].settings == {"terminal_id": 2}
    assert json.loads(capsys.readouterr().out) == {
        "bitstream": str(tmp_path / "out" / "board.bin"),
        "logic_cells": 3000,
        "logic_cells_available": 5280,
        "multipliers": 8,
        "block_rams": 26,
        "clock_mhz": 12.0,
        "fmax_mhz": 16.5,
    }


@pytest.mark.parametrize(
    ("arguments", "settings", "cause"),
    [
        (["arty"], "slope1 = 0.3", "icebreaker, ulx3s, ecpix5"),
        (["icebreaker"], "pickup = 1", "'pickup'"),
        (["icebreaker"], "slope1 = 7", "slope1"),
        (["icebreaker"], "terminals = 3", "cannot have terminals = 3"),
        (["ecpix5"], "terminal_id = 3", "the line has 2 terminals"),
        (["icebreaker"], 'link_route = "network"', "cannot have link_route = 'network'"),
        (["ecpix5", "--clock-only"], "slope1 = 0.3", "no network port"),
        (["icebreaker", "--out", "end.toml"], "slope1 = 0.3", "cannot make the folder"),
    ],
)
def test_bad_input_is_refused_before_building(
    configs, tmp_path, capsys, arguments, settings, cause
):
    (tmp_path / "end.toml").write_text(settings)
    assert main(["build", *arguments, "--settings", "end.toml"]) == 2
    assert cause in capsys.readouterr().err
    assert not configs and not (tmp_path / "out").exists()


def test_a_timing_miss_is_a_failed_check_and_loads_nothing(configs, tmp_path, capsys):
    install_loader(tmp_path, ": > loaded")
    assert main(["build", "ulx3s", "--program", "--json"]) == 1
    assert (capsys.readouterr().out, (tmp_path / "loaded").exists()) == ("", False)


def test_program_hands_the_bitstream_to_the_loader(configs, tmp_path):
    install_loader(tmp_path, r'printf "%s\n" "$@" > loaded')
    assert main(["build", "ecpix5", "--program", "--out", "-a b"]) == 0
    loaded = (tmp_path / "loaded").read_text().splitlines()
    assert loaded == ["--board", "ecpix5", str(tmp_path / "-a b" / "board.bin")]


def test_a_missing_loader_is_reported_before_building(configs, capsys):
    assert main(["build", "icebreaker", "--program"]) == 3
    assert "openFPGALoader" in capsys.readouterr().err and not configs


def test_a_missing_board_is_reported_in_the_loaders_words(configs, tmp_path, capsys):
    install_loader(tmp_path, "echo unable to open ftdi device >&2; exit 1")
    assert main(["build", "icebreaker", "--program"]) == 3
    assert "unable to open ftdi device" in capsys.readouterr().err
