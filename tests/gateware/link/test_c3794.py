# amaranth: UnusedElaboratable=no
import pytest

from tieline_gateware.errors import BadInput
from tieline_gateware.link.c3794 import C3794


def test_a_clock_too_slow_to_find_the_bits_is_refused():
    with pytest.raises(BadInput, match="12000000 Hz or more"):
        C3794(10_000_000)
