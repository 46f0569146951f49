"""The targets: the short campaign, and a case of every row that it leaves out.

They are about the equations, so most run on the fast engine.
"""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import pytest

from tieline.verify.rows import QUICK, QUICK_SWEEP_CASES, find_cases, matches
from tieline.verify.rows.endurance import soak
from tieline.verify.rows.histories import history
from tieline.verify.runner import run_cases
from tieline.verify.verdicts import judge

CASES = [case for case in find_cases(sweep_cases=QUICK_SWEEP_CASES) if not case.is_repeat]
ON_THE_RTL = ("clock/lock", "channel/slow-link", "trip/time-1M-20x", "endurance/upset-program")
#: A check may miss its limit only while the manual says that it does.
FIGURES = (Path(__file__).parents[3] / "docs/figures.md").read_text(encoding="utf-8")
MISSES = FIGURES.partition("<!-- misses -->")[2].partition("<!-- end -->")[0]


def sample():
    rows = defaultdict(list)
    for case in CASES:
        rows[case.row].append(case)
    for row, cases in rows.items():
        quick = [case for case in cases if any(matches(case.name, p) for p in QUICK)]
        if matches(row, "line") or matches(row, "*proven-*"):
            quick = cases
        chosen = quick or cases[-1:]
        if matches(row, "soak-fast"):
            chosen = [replace(chosen[0], subject=soak(60))]
        if row not in ON_THE_RTL:
            chosen = [replace(case, engine="fast") for case in chosen]
        yield pytest.param(chosen, id=row)


@pytest.mark.parametrize("cases", list(sample()))
def test_row(cases):
    verdicts = judge(cases, run_cases(cases))
    assert verdicts
    missed = [verdict for verdict in verdicts if not verdict.ok]
    assert [v.as_json() for v in missed if f"| `{v.row}` | {v.check.name} |" not in MISSES] == []
    if missed:
        pytest.xfail("docs/figures.md lists this miss")


@pytest.mark.parametrize(
    "name",
    [
        pytest.param("trip/internal/0039", id="saturated infeed that looks like outfeed"),
        pytest.param("trip/internal/0477", id="saturated infeed inside the restraint"),
        pytest.param("trip/internal/0697", id="saturated infeed, and no change at the other end"),
        pytest.param("trip/external/1139", id="whole cycles of saturation"),
        pytest.param("trip/external-64k/0001", id="clearance in one slow frame"),
    ],
)
def test_the_hardest_cases_of_the_sweeps(name):
    [case] = find_cases([name], sweep_cases=2000)
    test_row([replace(case, engine="fast")])


@pytest.mark.parametrize(
    "number",
    [
        pytest.param(57, id="a peer that steps its clock while this end is joined to it"),
        pytest.param(2459, id="two asymmetries that add up when the third link is lost"),
        pytest.param(4947, id="or when it never joins"),
        pytest.param(201415, id="three ends that may be half a cycle apart"),
    ],
)
def test_the_hardest_histories(number):
    [case] = find_cases(["line/histories/0000"], sweep_cases=1)
    test_row([replace(case, subject=history(number), engine="fast")])


def test_names_are_unique_and_the_short_campaign_names_real_cases(tmp_path):
    names = [case.name for case in find_cases(sweep_cases=1, recordings_folder=tmp_path)]
    assert len(set(names)) == len(names)
    assert [p for p in QUICK if not any(matches(name, p) for name in names)] == []


def test_a_sweeps_case_does_not_depend_on_the_sweeps_size():
    [alone] = find_cases(["trip/internal/0007"])
    assert [case.subject for case in CASES if case.name == alone.name] == [alone.subject]
