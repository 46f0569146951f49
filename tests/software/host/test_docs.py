import importlib.util
from pathlib import Path

import pytest

spec = importlib.util.spec_from_file_location(
    "tables", Path(__file__).parents[3] / "docs/tables.py"
)
tables = importlib.util.module_from_spec(spec)
spec.loader.exec_module(tables)


@pytest.mark.parametrize("path", tables.PAGES, ids=lambda path: path.name)
def test_tables_are_current(path):
    page = path.read_text(encoding="utf-8")
    assert tables.refreshed(page) == page, "run python docs/tables.py"
    assert "| ? |" not in page, "a new field needs its meaning"


def test_a_stale_table_is_rewritten_and_keeps_its_meanings():
    stale = "<!-- table: PHASOR -->\n| `re` | 9 | 9 | 9 | Real part |\n<!-- end -->"
    fresh = tables.refreshed(stale)
    assert "| `re` | 0 | 17 | 15, signed | Real part |" in fresh
    assert "| `im` | 0 | 2 | 15, signed | ? |" in fresh
