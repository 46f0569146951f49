import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tieline_gateware.sampling.decimator import Decimator
from tieline_gateware.wire.registers import STATUS
from tieline_sim.scenario import parse_scenario
from tieline_sim.simulation import Simulation

from ..bench import FEW_EXAMPLES, pulse, put, simulate, take

COUNTS = st.sampled_from([-32768, 32767]) | st.integers(-32768, 32767)


@FEW_EXAMPLES
@given(st.lists(COUNTS, min_size=48, max_size=48), st.integers(0, 7))
def test_a_sample_is_the_rounded_mean_of_four_conversions(counts, faulty):
    dut, counts = Decimator(), np.reshape(counts, (2, 4, 3, 2))

    async def bench(ctx):
        for number, conversions in enumerate(counts):
            for place, phases in enumerate(conversions):
                await pulse(ctx, dut.start)
                assert ctx.get(dut.conversion) == place and not ctx.get(dut.samples.valid)
                ctx.set(dut.fault, 4 * number + place == faulty)
                for current, voltage in phases.tolist():
                    await put(ctx, dut.conversions, {"current": current, "voltage": voltage})
            assert ctx.get(dut.spoiled) == (faulty // 4 == number)
            for expected in np.floor(conversions.mean(axis=0) + 0.5).tolist():
                sample = await take(ctx, dut.samples, within=1, stall=2)
                assert [sample.current, sample.voltage] == expected

    simulate(dut, bench)


@pytest.mark.parametrize("order", [63, 65, 127, 129, 191, 193])
def test_a_harmonic_that_would_alias_onto_the_fundamental_is_rejected_by_34_db(order):
    """Phases B and C hold the clock at 60 Hz. Without them it would follow the alias."""

    def line(t_s):
        waves = np.zeros((2, 6, len(t_s)))
        waves[:, 0] = 3 * np.cos(2 * np.pi * 60 * order * t_s)
        waves[:, 1:3] = 30 * np.cos(2 * np.pi * (60 * t_s - [[1 / 3], [2 / 3]]))
        return np.sqrt(2) * waves

    scenario = parse_scenario({"terminal": [{"ppm": 0}, {"start_s": 9}]})
    simulation = Simulation(scenario, source=line, engine="fast")
    simulation.advance(0.8)
    seen_pu = np.sqrt(simulation.read_block(1, STATUS)["ia_squared"])
    assert -45 < 20 * np.log10(seen_pu / 3) < -34


def test_a_line_with_such_a_harmonic_does_not_trip():
    scenario = parse_scenario({"line": {"harmonics": {63: 0.04, 65: 0.04}, "frequency_hz": 59.9}})
    simulation = Simulation(scenario, engine="fast")
    simulation.advance(3)
    result = simulation.result()
    assert not result.trips and result.sync_max_us < 1
