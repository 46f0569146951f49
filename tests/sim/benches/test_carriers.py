from tieline_sim.benches import authentication, carriers
from tieline_sim.benches.ends import TwoEnds
from tieline_sim.benches.runner import run_bench


def test_authentication(tmp_path):
    run_bench(authentication.__name__, TwoEnds(), tmp_path)


def test_carriers_through_multiplexers(tmp_path):
    run_bench(carriers.__name__, TwoEnds(), tmp_path)
