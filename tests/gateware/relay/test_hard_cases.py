"""Hard cases, each frozen as a scenario file, which may name the rules that it needs."""

import re
from pathlib import Path

import pytest

from tieline.verify.bulk.ablation import flaws
from tieline_gateware.relay.state.rules import Rule
from tieline_sim.scenario import load_scenario

pytestmark = pytest.mark.xdist_group("hard-cases")

CASES = {path.stem: path for path in sorted((Path(__file__).parent / "hard_cases").glob("*.toml"))}


def needs(name):
    """The rules, and a limit on the trip time if the case is about speed."""
    pattern = r"^# Needs: (.*?)(?:, to trip within (.*) cycles)?$"
    found = re.search(pattern, CASES[name].read_text(encoding="utf-8"), re.MULTILINE)
    if not found:
        return [], None
    return [Rule[rule.upper()] for rule in found[1].split()], found[2] and float(found[2])


NEEDED = [(name, rule) for name in CASES for rule in needs(name)[0]]


@pytest.mark.parametrize("name", CASES)
def test_it_has_no_flaw(name):
    assert flaws(load_scenario(CASES[name]), cycles=needs(name)[1]) == []


@pytest.mark.parametrize(("name", "rule"), NEEDED, ids=[f"{n}-{r.name}" for n, r in NEEDED])
def test_it_goes_wrong_without_its_rule(name, rule):
    assert flaws(load_scenario(CASES[name]), without=rule, cycles=needs(name)[1])


def test_every_rule_has_a_case():
    assert {rule for _, rule in NEEDED} == set(Rule)


@pytest.mark.parametrize("name", ["blown-fuse", "cable-rings", "fault-between-breakers"])
def test_switching_off_a_rule_that_a_case_does_not_need_changes_nothing(name):
    assert flaws(load_scenario(CASES[name]), without=Rule.HELD_TRANSFER) == []
