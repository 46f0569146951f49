import pytest

from tieline.characteristic import Characteristic
from tieline_sim.scenario import Scenario, parse_scenario


def test_a_worked_example():
    characteristic = Characteristic(pickup_pu=0.5, slope1=0.1, slope2=0.1, breakpoint_pu=5)
    assert characteristic.operate_pu([4, -0.8]) ** 2 == pytest.approx(10.24)
    assert characteristic.restraint_pu([4, -0.8]) ** 2 == pytest.approx(0.8328)


@pytest.mark.parametrize(("voltage_pu", "least_pu"), [(0, 0.65), (1, 0.2 * 2**0.5)])
def test_charging_current_that_is_not_compensated_raises_the_pickup(voltage_pu, least_pu):
    keys = {"settings": {"charging_pu": 0.5}, "line": {"voltage_pu": voltage_pu}}
    assert Characteristic.of(parse_scenario(keys)).restraint_pu([0, 0]) == pytest.approx(least_pu)


def test_the_defaults():
    characteristic = Characteristic.of(Scenario())
    assert characteristic.threshold_pu() == pytest.approx(0.312, abs=5e-4)
    assert characteristic.restraint_pu([2, 0, 0]) ** 2 == pytest.approx(4 / 3 * 0.84 + 0.08)
