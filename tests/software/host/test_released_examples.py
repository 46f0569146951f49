"""The released manual's programs for a board, against a virtual one."""

import shutil
from pathlib import Path

from ...promises.test_programs import RELEASE, example


def run(name, board):
    program, names = example(name)
    exec(program.replace("/dev/ttyUSB1", board.ports[0]), names)


def test_the_settings_example(serve, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(RELEASE / "stored" / "settings.toml", "west.toml")
    run("settings-1", serve())
    assert capsys.readouterr().out == "0.25\n"


def test_the_bench_example(serve, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run("boards-1", serve())
    assert capsys.readouterr().out.startswith("['a'] ")
    assert Path("trip.dat").is_file()
