"""Through-current never trips within the alignment bound, and faults still do."""

import numpy as np
import pytest

from tieline.verify.rows.conditions import FAULT_TYPES, fault
from tieline.verify.rows.shunt import ARMED_S, BUILDS, Build
from tieline_sim.simulation import Simulation


def outcomes(build, faults, **keys):
    """The phases that trip for each fault, on a line that has armed."""
    line = Simulation(build.scenario(2, **keys), engine="fast")
    line.advance(ARMED_S - 0.01)
    assert all(terminal.pins.armed for terminal in line.terminals)
    for happens in faults:
        fork = line.fork(build.scenario(2, happens, **keys))
        fork.advance(0.3)
        yield {trip.phase for trip in fork.result(read_status=False).trips}


@pytest.mark.parametrize("build", BUILDS[::2], ids=str)
@pytest.mark.parametrize(("asymmetry_ms", "load_pu"), [(10, 0), (-1.1, 1)])
def test_no_onset_or_clearance_of_a_through_fault_trips(build, asymmetry_ms, load_pu):
    random = np.random.default_rng(0)
    faults = [
        fault(
            "external",
            phases,
            ARMED_S + random.uniform(0, 0.1),
            (random.permutation(build.infeeds(1, -1)) * random.uniform(1, 30)).tolist(),
            ground=ground,
            x_over_r=float(random.choice([0, 3, 40])),
            duration_s=random.uniform(0.02, 0.12),
        )
        for phases, ground in FAULT_TYPES
    ]
    assert not any(outcomes(build, faults, asymmetry_ms=asymmetry_ms, load_pu=load_pu))


def test_the_ground_element_allows_for_a_residual_that_passes_through():
    faults = [
        fault("external", "a", ARMED_S, [0.25, 0.25], x_over_r=0),
        fault("internal", "a", ARMED_S, [0.2, 0], x_over_r=0),
    ]
    assert list(outcomes(BUILDS[0], faults, asymmetry_ms=4, load_pu=0)) == [set(), {"a"}]


@pytest.mark.parametrize("infeeds_pu", [[0, 0, 1.5], [0.75, 0.75, 0]])
def test_load_does_not_hide_a_fault_from_three_ends_of_which_one_is_unproven(infeeds_pu):
    faults = [fault("internal", "bc", ARMED_S, infeeds_pu)]
    assert list(outcomes(Build(3, "1M", False), faults, load_pu=1)) == [{"b", "c"}]
