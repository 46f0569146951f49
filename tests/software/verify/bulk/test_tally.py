import json
import math

from tieline.verify.bulk.coverage import Coverage
from tieline.verify.bulk.findings import Finding, Flaw
from tieline.verify.bulk.tally import Tally


def tally_of(findings, most_reruns=0):
    tally = Tally(0, most_reruns)
    for finding in findings:
        tally.add(finding)
    return tally


def failing(tally):
    return {v.check.name: v.measured for v in tally.verdicts() if not v.ok}


def test_one_slow_fault_in_a_hundred_passes_and_two_do_not():
    def with_slow(count):
        return tally_of(Finding(n, {}, cycles=[1.6 if n < count else 1.5]) for n in range(100))

    assert (failing(with_slow(1)), with_slow(1).failed_cases()) == ({}, [])
    assert failing(with_slow(2)) == {"clear faults over 1.5 cycles at 1 Mbit/s": 2}
    assert with_slow(2).failed_cases() == [0, 1]


def test_a_slow_campaign_and_a_disagreeing_engine_fail():
    tally = tally_of(Finding(n, {}, cpu_s=0.09) for n in range(200))
    tally.add_rerun(Finding(0, {Flaw.DISAGREES: "a pin"}))
    assert failing(tally) == {"100,000 cases on two cores": 75, Flaw.DISAGREES: 1}


def test_a_broken_design_gives_a_small_summary_and_a_share_of_reruns_to_each_check():
    flaws = {Flaw.FALSE_ALARM: "alarm", Flaw.MISSED: "never"}
    findings = [Finding(n, flaws, cycles=[math.inf]) for n in range(9000)]
    findings.append(Finding(9000, {Flaw.FALSE_TRIP: "trip"}))
    tally = tally_of(findings, most_reruns=3)
    assert failing(tally)[Flaw.FALSE_ALARM] == 9000
    assert tally.failures_to_rerun() == [9000, 0, 1]
    tally.add_rerun(Finding(9000, {}))
    assert "9,001 failed. 1 of those" in tally.provenance and "no more" in tally.provenance

    assert len(json.dumps(tally.as_json(), allow_nan=False)) < 40_000
    assert tally_of(reversed(findings)).as_json() == tally_of(findings).as_json()


def test_coverage_is_where_faults_stop_tripping():
    coverage = Coverage()
    for ohms, tripped in [(500, 0), (0, 1), (100, 1), (200, 0), (300, 1), (400, 1), (600, 0)]:
        coverage.add(ohms, 1.5, 80, bool(tripped))
    coverage.add(50, 0, 80, True)
    assert coverage.cells() == [((1.0, 1.5), (75, 150), 7, 100, 300)]
