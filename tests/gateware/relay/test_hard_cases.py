"""Cases that the campaign once got wrong, each frozen as a scenario file."""

from pathlib import Path

import pytest

from tieline.verify.bulk.findings import examine
from tieline.verify.bulk.trials import run_fast
from tieline_sim.scenario import load_scenario

pytestmark = pytest.mark.xdist_group("hard-cases")

CASES = sorted((Path(__file__).parent / "hard_cases").glob("*.toml"))


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_it_has_no_flaw(path):
    assert examine(0, run_fast(load_scenario(path))).flaws == {}
