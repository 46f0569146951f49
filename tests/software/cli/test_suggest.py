import json
import tomllib

import pytest

from tieline.cli import main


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
