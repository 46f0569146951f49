"""The script that writes the figures into the pages."""

import importlib.util
import sys
from pathlib import Path

import pytest

from tieline.verify import campaign
from tieline.verify.case import Case, Check
from tieline.verify.rows import find_cases
from tieline.verify.runner import Outcome
from tieline_gateware.errors import BadInput

spec = importlib.util.spec_from_file_location(
    "figures", Path(__file__).parents[3] / "docs/figures.py"
)
figures = sys.modules["figures"] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(figures)

CHECKS = [Check("trip time", float, 1, "cycles"), Check("trips", float, 0)]
CASES = [Case(f"g/{row}/{k}", float, CHECKS) for row in ("2x", "4x", "other") for k in range(3)]
PAGE = """<!-- misses -->
<!-- end -->
| row | check | conditions | measured | limit |
| --- | --- | --- | --- | --- |
| `g/{2,4}x` | trip time | Some words | | |
| | trips | | | |
| `g/other` | trip time | | old | older |

It takes <!-- g/*x: trip time -->long<!-- -->.
"""


def test_the_pages_and_the_rows_name_each_other(tmp_path):
    pages = [path.read_text(encoding="utf-8") for path in figures.PAGES]
    assert (
        list(figures.mistakes(pages, find_cases(sweep_cases=1, recordings_folder=tmp_path))) == []
    )


@pytest.mark.parametrize(
    ("old", "new", "told"),
    [
        ("{2,4}", "{2,4,8}", "no row 'g/8x'"),
        ("| trips |", "| trip |", "with a check 'trip'"),
        ("g/*x", "h/*x", "no row 'h/*x'"),
        ("`g/other`", "`g/2x`", "g/other has no line"),
    ],
)
def test_a_page_that_has_drifted_is_caught(old, new, told):
    assert list(figures.mistakes([PAGE], CASES)) == []
    assert told in next(figures.mistakes([PAGE.replace(old, new)], CASES))


@pytest.fixture
def renew(tmp_path, monkeypatch):
    """Renews the page from made-up values, and gives it with the cases that ran on the RTL."""
    (page := tmp_path / "figures.md").write_text(PAGE, encoding="utf-8")
    monkeypatch.setattr(figures, "PAGES", [page])
    monkeypatch.setattr(figures, "find_cases", lambda **_: CASES)

    def renew(only, quick, rtl, out="out", **options):
        on_the_rtl = []

        def run_cases(cases, threads):
            on_the_rtl.extend(case.name for case in cases if case.engine == "rtl")
            values = {"fast": quick, "rtl": rtl}
            return [Outcome(c.name, values[c.engine].get(c.name, [0.1, 0])) for c in cases]

        monkeypatch.setattr(campaign, "run_cases", run_cases)
        figures.renew(only, 1, tmp_path / out, **options)
        return page.read_text(encoding="utf-8"), sorted(on_the_rtl)

    return renew


def test_a_figure_is_what_the_rtl_gives_for_the_fast_engines_worst_case(renew):
    fast = {"g/2x/1": [0.9, 0], "g/2x/2": [0.85, 0], "g/4x/2": [0.88, 0]}
    page, on_the_rtl = renew(["2x"], fast, {"g/2x/1": [0.8, 0], "g/4x/2": [0.6, 0]})
    assert on_the_rtl == ["g/2x/1", "g/4x/2"]
    assert "| Some words | 0.80 and 0.60 cycles | 1 and 1 cycles |" in page
    assert "| | trips | | 0 and 0 | 0 and 0 |" in page and "| old | older |" in page
    assert "-->0.80 cycles<!--" in page and "No check misses." in page
    assert renew(["2x"], {}, {}) == (page, [])


def test_a_figure_that_the_rtl_has_not_given_says_so(renew):
    page, on_the_rtl = renew(["other"], {}, {}, fast=True)
    assert "| 0.10 cycles (fast engine) |" in page and not on_the_rtl


def test_a_miss_on_either_engine_is_listed_until_its_row_is_renewed(renew):
    page, _ = renew([], {"g/other/1": [0.1, 2]}, {"g/2x/0": [1.2, 0]})
    assert "| `g/other` | trips | **2** | 0 | `1` |" in page
    assert "| **1.20** and 0.10 cycles |" in page and "| `g/2x` | trip time |" in page
    page, _ = renew(["2x"], {}, {}, out="afresh")
    assert "| `g/other` | trips |" in page and "1.20" not in page
    with pytest.raises(BadInput, match="matches no row"):
        renew(["3x"], {}, {})


def test_a_campaigns_case_that_fails_two_checks_counts_once():
    failing = {"campaign/a: one": ["x", "y"], "campaign/a: two": ["y"], "campaign/b: one": ["z"]}
    checks = [{"name": n, "measured": len(f), "failing_cases": f} for n, f in failing.items()]
    summary = {"checks": checks, "campaign": {"cases": 1000}}
    assert figures.campaign_words(summary, figures.Figure(("campaign/a",), "*")) == "2 of 1,000"
