"""Cases of the campaign, each of which needs one mechanism to come out right."""

import pytest

from tieline.verify.bulk.cases import scenario_of
from tieline.verify.bulk.findings import examine
from tieline.verify.bulk.trials import run_fast

CASES = {
    "an offset makes a healthy phase's CT read high": (101, 6914),
    "an offset reverses a healthy phase's current": (102, 1391),
    "an offset outlasts an external fault, at the current of a load": (101, 11241),
    "a saturated CT leaves a residual": (101, 4499),
    "a cable rings against its reactors": (101, 4608),
    "a CT saturates across 5 ms of asymmetry": (101, 4999),
    "misalignment leaves more in a healthy phase than a tree draws": (101, 9911),
    "one phase's transfer trip ends before another's": (101, 7044),
    "an external fault comes onto the line": (101, 7499),
    "a second fault strikes a disturbed phase": (101, 1286),
    "a fault with outfeed begins at a zero of the voltage": (101, 2972),
    "a fault turns a load by 120 degrees": (101, 2088),
    "a fault takes all of one end's current": (77, 3359),
    "an open phase rings": (101, 14346),
    "three clocks are still slewing": (101, 7046),
    "three links' asymmetries add up": (101, 11492),
    "jitter hides a small shunt current": (101, 15067),
    "jitter decides which frame is echoed": (2612, 33397),
    "a tap's slewing peers nearly cancel": (2612, 42276),
    "an offset passes a tap by": (2612, 50091),
    "a cable rings on its trapped charge": (2612, 56192),
    "misalignment hides a ground fault's own phase": (2612, 40284),
    "one end follows the currents, and the other the stamps": (1224, 26235),
    "charging current and asymmetry add up to 104 degrees": (1224, 25741),
    "a pole closes onto load, and its offset saturates a CT": (1224, 70129),
}


@pytest.mark.xdist_group("hard-cases")
@pytest.mark.parametrize(("seed", "number"), CASES.values(), ids=CASES)
def test_it_has_no_flaw(seed, number):
    assert examine(number, run_fast(scenario_of(seed, number))).flaws == {}
