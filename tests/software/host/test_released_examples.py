"""The released manual's programs for a board, against a virtual one."""

import shutil
from pathlib import Path

from ...promises.releases import FIRST, each, example


def run(path, board):
    program, names = example(path)
    exec(program.replace("/dev/ttyUSB1", board.ports[0]), names)


@each("examples/settings-1.txt")
def test_the_settings_example(path, serve, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(FIRST / "stored" / "settings.toml", "west.toml")
    run(path, serve())
    assert capsys.readouterr().out == "0.25\n"


@each("examples/boards-1.txt", "examples/host-1.txt")
def test_the_bench_example(path, serve, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run(path, serve())
    assert capsys.readouterr().out.startswith("['a'] ")
    assert Path("trip.dat").is_file()
