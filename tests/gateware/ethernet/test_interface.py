import pytest

from tieline_sim.benches.ethernet import fuzz, services
from tieline_sim.benches.ethernet.rig import Design
from tieline_sim.benches.runner import run_bench


@pytest.mark.parametrize("bench", [services, fuzz], ids=["services", "fuzz"])
def test_rgmii_pins(bench, tmp_path):
    run_bench(bench.__name__, Design(), tmp_path)
