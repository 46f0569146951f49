import json
import sys
from dataclasses import replace

import pytest
from distributed import LocalCluster

from tieline.cli import main
from tieline.verify import campaign
from tieline.verify.rows import clock, find_cases
from tieline_sim.scenario import load_scenario

TWO_SHORT_CASES = ["--only", "clock/cordic", "--only", "clock/lock/together"]


@pytest.fixture
def verify(tmp_path, capsys):
    def verify(*arguments):
        status = main(["verify", *arguments, "--json", "--out", str(tmp_path)])
        printed = capsys.readouterr()
        return status, json.loads(printed.out or "null"), printed.err

    return verify


def test_cores_and_a_cluster_give_the_same_results(verify, tmp_path):
    status, local, _ = verify(*TWO_SHORT_CASES, "--jobs", "2")
    assert (status, local["passed"], local["failed"]) == (0, 3, 0)
    assert all(0 < check["measured"] <= check["limit"] for check in local["checks"])
    assert json.loads((tmp_path / "verify.json").read_text()) == local
    assert "lock time" in (tmp_path / "verify.html").read_text(encoding="utf-8")

    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        status, spread, _ = verify(*TWO_SHORT_CASES, "--scheduler", cluster.scheduler_address)
    assert (status, spread["checks"]) == (0, local["checks"])


def test_an_interrupted_campaign_resumes(verify, tmp_path, monkeypatch):
    started = []

    def run_cases(cases, threads):
        started.append(cases[0].name)
        if len(started) == 2:
            raise KeyboardInterrupt
        return [campaign.Outcome(case.name, [0.0] * len(case.checks)) for case in cases]

    monkeypatch.setattr(campaign, "run_cases", run_cases)
    assert verify(*TWO_SHORT_CASES, "--jobs", "1")[:2] == (130, None)
    with (tmp_path / "verify.journal").open("a") as journal:
        journal.write('\n["cut sho')

    status, summary, _ = verify(*TWO_SHORT_CASES, "--jobs", "1")
    assert (status, summary["cases"]) == (0, 2)
    assert started[0] != started[1] == started[2] and len(started) == 3
    assert not (tmp_path / "verify.journal").exists()


def test_only_the_worst_repeat_runs_on_the_rtl(verify, monkeypatch):
    on_the_rtl = []

    def run_cases(cases, threads):
        on_the_rtl.extend(case.name for case in cases if case.engine == "rtl")
        curves = {"t_s": [0], "sync_error_us": [0]}
        return [campaign.Outcome(c.name, [c.name.endswith("-r7") * 1, 0], curves) for c in cases]

    monkeypatch.setattr(campaign, "run_cases", run_cases)
    status, summary, _ = verify("--only", "channel/drift", "--jobs", "1")
    worst = "channel/drift/10us-a-second-r7"
    assert (status, summary["checks"][0]["worst_case"]) == (0, worst)
    assert worst in on_the_rtl and len(on_the_rtl) == summary["cases"] == 3


def test_a_miss_fails_the_campaign(verify, monkeypatch):
    [case] = find_cases(["cordic"])
    strict = replace(case, checks=[replace(case.checks[0], limit=1e-9)])
    monkeypatch.setattr(clock, "cases", lambda: [strict])
    status, summary, told = verify("--only", "cordic")
    assert (status, summary["failed"], summary["checks"][0]["ok"]) == (1, 1, False)
    assert "1 of 1 checks failed" in told


def test_a_case_is_saved_as_its_scenario(verify):
    status, saved, _ = verify("--only", "trip/external/0321", "--save")
    assert status == 0
    assert list(map(load_scenario, saved["files"])) == [find_cases(["external/0321"])[0].subject]


def test_a_pattern_that_matches_nothing_is_refused(verify):
    status, _, told = verify("--only", "no-such-row")
    assert status == 2 and "no-such-row matches no case" in told


def test_a_cluster_needs_dask(verify, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    status, _, told = verify("--only", "cordic", "--scheduler", "tcp://127.0.0.1:1")
    assert status == 3 and "[dask]" in told
