"""`tieline verify --only campaign`."""

import json
from functools import partial

import pytest
from distributed import LocalCluster

from tieline.cli import main
from tieline.verify.bulk import run
from tieline.verify.bulk.cases import scenario_of
from tieline.verify.bulk.findings import Finding, Flaw
from tieline.verify.bulk.trials import differences, run_fast
from tieline_sim.scenario import load_scenario
from tieline_sim.simulation import simulate

NO_RERUNS = ["--reruns", "0"]


@pytest.fixture
def campaign(tmp_path, capsys):
    def campaign(*arguments, only="campaign"):
        status = main(["verify", "--only", only, *arguments, "--json", "--out", str(tmp_path)])
        return status, json.loads(capsys.readouterr().out or "null")

    return campaign


def outcome(summary):
    return summary["checks"], summary["campaign"] | {"cpu_s": None}


def test_a_few_hundred_cases(campaign, tmp_path):
    status, summary = campaign("--jobs", "1", *NO_RERUNS)
    assert (summary["engine"], summary["cases"]) == ("fast", 390)
    assert status == (summary["failed"] > 0)
    checks = [check for check in summary["checks"] if "speed" not in check["name"]]
    assert len(checks) == 9 and min(check["cases"] for check in checks) > 15
    assert summary["campaign"]["kinds"]["plain"]["flaws"] == {}
    # The misses that docs/verification.md gives: a tapped load, two breakers, and a route switch
    missed = ("switching/000357", "reclosing/000329", "resistive-fault/000330")
    known = {f"campaign/{name}" for name in missed}
    assert {name for check in checks for name in check["failing_cases"]} <= known

    page = (tmp_path / "verify.html").read_text(encoding="utf-8")
    for words in ("Trip times of clear faults", "resistance that is covered", "the fast engine"):
        assert words in page


def test_a_failure_is_run_again_on_the_rtl(campaign, monkeypatch, tmp_path):
    def try_cases(seed, numbers):
        return [Finding(n, {Flaw.FALSE_TRIP: "<made up>"} if n in (3, 4) else {}) for n in numbers]

    monkeypatch.setattr(run, "try_cases", try_cases)
    monkeypatch.setattr(run, "sample", lambda numbers: [])
    status, summary = campaign("--cases", "5", "--jobs", "1", "--reruns", "1")
    found, checks = summary["campaign"], {check["name"]: check for check in summary["checks"]}
    assert (status, found["rerun_on_rtl"], found["failures_not_rerun"]) == (1, 1, 1)
    assert checks["campaign/engines: the RTL disagrees"]["ok"]
    assert found["failures"][0]["cases"] == {"campaign/closing-onto-fault/000003": "<made up>"}
    assert "&lt;made up&gt;" in (tmp_path / "verify.html").read_text(encoding="utf-8")


def test_it_resumes_and_gives_the_same_anywhere(campaign, monkeypatch, tmp_path):
    campaign = partial(campaign, only="campaign/internal-fault")
    few = ["--cases", "15", *NO_RERUNS]
    _, whole = campaign(*few, "--jobs", "2")
    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        assert outcome(campaign(*few, "--scheduler", cluster.scheduler_address)[1]) == outcome(
            whole
        )

    started, real = [], run.try_cases

    def try_cases(seed, numbers):
        started.append((seed, numbers[0]))
        if len(started) == 2:
            raise KeyboardInterrupt
        return real(seed, numbers)

    monkeypatch.setattr(run, "try_cases", try_cases)
    assert campaign(*few, "--jobs", "1") == (130, None)
    assert outcome(campaign(*few, "--jobs", "1", "--seed", "1")[1]) != outcome(whole)
    assert outcome(campaign(*few, "--jobs", "1")[1]) == outcome(whole)
    assert started == [(0, 0), (0, 13), (1, 0), (1, 13), (0, 13)]
    assert not list(tmp_path.glob("*.journal"))


@pytest.mark.parametrize("name", ["campaign/reclosing/054318", "campaign/energising/000015"])
def test_a_saved_case_does_the_same_from_power_up(campaign, name):
    _, saved = campaign("--save", "--seed", "5", only=name)
    [scenario] = map(load_scenario, saved["files"])
    assert scenario == scenario_of(5, int(name[-6:]))
    assert not list(differences(run_fast(scenario), simulate(scenario, engine="fast")))
