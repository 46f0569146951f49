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
        "device": "up5k",
        "logic_cells": 3000,
        "logic_cells_available": 5280,
        "multipliers": 8,
        "block_rams": 26,
        "clock_mhz": 12.0,
        "fmax_mhz": 16.5,
        "datapath": {},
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
        (["ulx3s", "--device", "12f"], "slope1 = 0.3", "32 block RAMs"),
        (["ecpix5", "--device", "25f"], "slope1 = 0.3", "choose from 45f, 85f"),
        (["icebreaker", "--device", "85f"], "slope1 = 0.3", "not sold with '85f'"),
        (["icebreaker", "--without", "c37"], "slope1 = 0.3", "no option 'c37'"),
        (["ulx3s", "--with", "c37.94", "--without", "c37.94"], "slope1 = 0.3", "both name c37.94"),
        (["ulx3s", "--without", "c37.94"], 'carrier = "c37.94"', "cannot have carrier"),
        (["icebreaker", "--usb", "1:4"], "slope1 = 0.3", "needs --program"),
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
    install_loader(tmp_path, '[ "$1" = --scan-usb ] || : > loaded')
    assert main(["build", "ulx3s", "--program", "--json"]) == 1
    assert (capsys.readouterr().out, (tmp_path / "loaded").exists()) == ("", False)


def test_program_hands_the_bitstream_to_the_loader(configs, tmp_path):
    install_loader(tmp_path, r'printf "%s\n" "$@" > loaded')
    assert main(["build", "ecpix5", "--program", "--out", "-a b"]) == 0
    loaded = (tmp_path / "loaded").read_text().splitlines()
    assert loaded == ["--board", "ecpix5", str(tmp_path / "-a b" / "board.bin")]


def test_program_refuses_two_boards_before_building_and_loads_the_one_named(
    configs, tmp_path, capsys
):
    rows = "".join(f"echo 001 0{n} 0x0403:0x6011 ft4232 FTDI none Quad RS232-HS;" for n in (11, 12))
    scan = f"echo Bus device vid:pid; {rows}"
    install_loader(tmp_path, f'if [ "$1" = --scan-usb ]; then {scan} else echo "$@" > loaded; fi')
    assert main(["build", "ecpix5", "--program"]) == 2
    assert "1:12" in capsys.readouterr().err and not configs

    assert main(["build", "ecpix5", "--program", "--usb", "1:12", "--device", "85F", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["device"] == "85f"
    assert (tmp_path / "loaded").read_text().startswith("--board ecpix5_r03 --busdev-num 1:12 /")


def test_a_refused_bitstream_is_reported_with_its_size(configs, tmp_path, capsys):
    install_loader(tmp_path, '[ "$1" = --scan-usb ] || { echo idcode mismatch; exit 1; }')
    assert main(["build", "ecpix5", "--program"]) == 3
    complaint = " ".join(capsys.readouterr().err.split())
    assert "for the 45f (see --device)" in complaint and "idcode mismatch" in complaint


@pytest.mark.parametrize(
    ("said", "status"),
    [("Wait for CDONE DONE", 0), (r"CDONE \033[31mFAIL", 3), ("Verification failed at 4096", 3)],
)
def test_the_icebreakers_flash_is_verified_whatever_the_loader_exits_with(
    configs, tmp_path, said, status
):
    install_loader(tmp_path, f'echo "$@" > loaded; printf "{said}"')
    assert main(["build", "icebreaker", "--program"]) == status
    assert "--write-flash --verify" in (tmp_path / "loaded").read_text()


def test_a_loader_that_is_too_old_for_the_board_is_named(configs, tmp_path, capsys):
    scan = "echo Bus device vid:pid; echo 001 011 0x0403:0x6011 ft4232 FTDI none Quad;"
    refusal = "echo Error: cannot find board ecpix5_r03; exit 1;"
    install_loader(tmp_path, f'if [ "$1" = --scan-usb ]; then {scan} else {refusal} fi')
    assert main(["build", "ecpix5", "--program"]) == 3
    assert "0.12 or later" in " ".join(capsys.readouterr().err.split())


def test_without_leaves_a_feature_out_of_what_the_device_has(configs):
    main(["build", "ulx3s", "--device", "25f", "--without", "c37.94"])
    assert configs[0].built == ["synchronous", "authentication", "spare_route"]


def test_a_missing_loader_is_reported_before_building(configs, capsys):
    assert main(["build", "icebreaker", "--program"]) == 3
    assert "openFPGALoader" in capsys.readouterr().err and not configs


def test_a_missing_board_is_reported_in_the_loaders_words(configs, tmp_path, capsys):
    install_loader(tmp_path, "echo unable to open ftdi device >&2; exit 1")
    assert main(["build", "icebreaker", "--program"]) == 3
    assert "unable to open ftdi device" in capsys.readouterr().err
