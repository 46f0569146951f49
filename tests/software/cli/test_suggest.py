import json
import re
import runpy
import shlex
import tomllib
from contextlib import redirect_stdout
from pathlib import Path

import pytest

from tieline.cli import main
from tieline.host import load_settings

GUIDE = (Path(__file__).parents[3] / "docs" / "guide.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(f"```{language}\n(.*?)```", GUIDE, re.S)


def shell(block):
    for line in block.replace("\\\n", "").splitlines():
        command, _, target = line.partition(" > ")
        program, *arguments = shlex.split(command)
        with Path(target or "said").open("w", encoding="utf-8") as file, redirect_stdout(file):
            if program == "cat":
                file.writelines(Path(name).read_text(encoding="utf-8") for name in arguments)
            else:
                assert (program, main(arguments)) == ("tieline", 0)


def trips(folder):
    result = json.loads(Path(folder, "result.json").read_text())
    assert result["lock_s"] and not result["unarmed"]
    return sorted((trip["terminal"], trip["phase"]) for trip in result["trips"])


def test_the_guide_does_what_it_says(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (line, fault), (suggest, simulate, replay, for_a_board) = blocks("toml"), blocks("sh")
    Path("line.toml").write_text(line)
    shell(suggest)
    assert capsys.readouterr().err.split() == blocks("text")[0].split()
    Path("line.toml").write_text(line.replace("class_volts = 200.0", "class_volts = 800.0"))
    shell(suggest)
    assert capsys.readouterr().err == ""

    Path("fault.toml").write_text(fault)
    shell(simulate + replay + for_a_board)
    assert trips("simulated") == trips("replayed") == [(1, "b"), (2, "b")]
    assert load_settings("terminal2.toml")["terminal_id"] == 2

    external = fault.partition("location")[0] + 'zone = "external"\nduration_s = 0.08\n'
    Path("fault.toml").write_text(external)
    shell(simulate)
    assert trips("simulated") == []

    Path("example.py").write_text(blocks("python")[0])
    runpy.run_path("example.py")
    assert capsys.readouterr().out == "0.068 []\n"


def test_json_has_the_files_settings(capsys):
    assert main(["suggest", "tee"]) == 0
    settings = tomllib.loads(capsys.readouterr().out)["settings"]
    assert main(["suggest", "tee", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["settings"] == settings
    assert printed["reasons"].keys() == settings.keys()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(["lock"], "lock: settings follow from"), (["cable", "--terminal", "3"], "has 2 terminals")],
)
def test_bad_input_is_refused(arguments, words, capsys):
    assert main(["suggest", *arguments]) == 2
    printed = capsys.readouterr()
    assert words in printed.err and printed.out == ""
