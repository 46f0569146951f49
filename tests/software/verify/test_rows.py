"""The targets, on the gateware: the short campaign, and a case of every row that it leaves out."""

from collections import defaultdict

import pytest

from tieline.verify.rows import QUICK, QUICK_SWEEP_CASES, find_cases, matches
from tieline.verify.runner import run_cases
from tieline.verify.verdicts import judge

CASES = find_cases(sweep_cases=QUICK_SWEEP_CASES)


def sample():
    rows = defaultdict(list)
    for case in CASES:
        rows[case.row].append(case)
    for row, cases in rows.items():
        quick = [case for case in cases if any(matches(case.name, p) for p in QUICK)]
        yield pytest.param(quick or cases[-1:], id=row)


@pytest.mark.parametrize("cases", list(sample()))
def test_row(cases):
    verdicts = judge(cases, run_cases(cases))
    assert verdicts
    assert [verdict.as_json() for verdict in verdicts if not verdict.ok] == []


def test_names_are_unique_and_the_short_campaign_names_real_cases(tmp_path):
    names = [case.name for case in find_cases(sweep_cases=1, recordings_folder=tmp_path)]
    assert len(set(names)) == len(names)
    assert [p for p in QUICK if not any(matches(name, p) for name in names)] == []


def test_a_sweeps_case_does_not_depend_on_the_sweeps_size():
    [alone] = find_cases(["trip/internal/0007"])
    assert [case.subject for case in CASES if case.name == alone.name] == [alone.subject]
