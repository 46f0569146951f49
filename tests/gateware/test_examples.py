"""The examples in docs/cores.md run, and print what the page says."""

import re
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[2] / "docs" / "cores.md").read_text(encoding="utf-8")
EXAMPLES = re.findall(r"^## (.*?)\n.*?```python\n(.*?)```\s*```text\n(.*?)```", PAGE, re.S | re.M)


def test_no_example_is_missed():
    assert 0 < len(EXAMPLES) == PAGE.count("```python")


@pytest.mark.parametrize(("title", "program", "output"), EXAMPLES, ids=[e[0] for e in EXAMPLES])
def test_example(title, program, output, capsys):
    exec(compile(program, title, "exec"), {"__name__": "example"})
    assert capsys.readouterr().out == output
