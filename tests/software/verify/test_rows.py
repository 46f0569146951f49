"""The targets: the short campaign, and a case of every row that it leaves out.

They are about the equations, so most run on the fast engine.
"""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import pytest

from tieline.verify import checks
from tieline.verify.case import Case
from tieline.verify.rows import QUICK, QUICK_SWEEP_CASES, find_cases, histories, matches
from tieline.verify.rows.conditions import SETTLED_S
from tieline.verify.rows.endurance import soak
from tieline.verify.runner import run_cases
from tieline.verify.verdicts import judge
from tieline_sim.scenario import load_scenario

CASES = [case for case in find_cases(sweep_cases=QUICK_SWEEP_CASES) if not case.is_repeat]
HARD_CASES = sorted((Path(__file__).parent / "hard_cases").glob("*.toml"))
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


@pytest.mark.parametrize("path", HARD_CASES, ids=lambda path: path.stem)
def test_the_hardest_cases_that_the_sweeps_have_drawn(path):
    subject = load_scenario(path)
    if path.stem.startswith("internal"):
        limits = [checks.trip_time(2), checks.healthy_trips(0, subject.events[0].phases)]
    elif path.stem.startswith("external"):
        limits = [checks.unarmed(0, SETTLED_S), checks.trips(0)]
    else:
        limits = histories.LIMITS
    test_row([Case(f"hard/cases/{path.stem}", subject, limits, engine="fast")])


def test_names_are_unique_and_the_short_campaign_names_real_cases(tmp_path):
    names = [case.name for case in find_cases(sweep_cases=1, recordings_folder=tmp_path)]
    assert len(set(names)) == len(names)
    assert [p for p in QUICK if not any(matches(name, p) for name in names)] == []


def test_a_sweeps_case_does_not_depend_on_the_sweeps_size():
    [alone] = find_cases(["trip/internal/0007"])
    assert [case.subject for case in CASES if case.name == alone.name] == [alone.subject]
