import pytest

from tieline_boards.catalog import BOARDS
from tieline_boards.fit import Fit, check_fit
from tieline_gateware.errors import CheckFailed


def report(**clocks):
    parts = {"TRELLIS_COMB": (9000, 43848), "MULT18X18D": (8, 72), "DP16KD": (40, 108)}
    return {
        "fmax": {name: {"constraint": c, "achieved": a} for name, (c, a) in clocks.items()},
        "utilization": {name: {"used": u, "available": a} for name, (u, a) in parts.items()},
        "critical_paths": [],
    }


def test_the_slowest_clock_at_the_cores_rate_is_reported():
    fit = check_fit(BOARDS["ulx3s"], report(core=(25, 30.004), phy=(25, 300), crystal=(100, 121)))
    assert fit == Fit(9000, 43848, 8, 40, clock_mhz=25, fmax_mhz=30)


@pytest.mark.parametrize(
    ("clocks", "complaint"),
    [
        ({"core": (25, 29.9)}, "clock core reaches 29.90 MHz, and needs 30.00 MHz"),
        ({"core": (25, 40), "crystal": (100, 119)}, "clock crystal reaches 119.00 MHz"),
        ({"core": (12, 40)}, "no 25 MHz clock"),
    ],
)
def test_every_clock_needs_a_fifth_to_spare(clocks, complaint):
    with pytest.raises(CheckFailed, match=complaint):
        check_fit(BOARDS["ulx3s"], report(**clocks))
