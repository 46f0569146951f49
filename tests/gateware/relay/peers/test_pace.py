import pytest

from tieline_gateware.relay.peers.pace import GAPS, SLOW_UART
from tieline_gateware.wire.bits import burst
from tieline_gateware.wire.frames import FRAME_BYTES
from tieline_gateware.wire.seal import SEALED_BYTES


@pytest.mark.parametrize("slots", GAPS)
def test_each_gap_holds_the_longest_frame_at_every_frequency(slots):
    for gap, length in zip(GAPS[slots], (FRAME_BYTES, SEALED_BYTES), strict=True):
        bits = 10 * length + 12 if slots == SLOW_UART else len(burst(b"\xff" * length))
        for hz in range(40, 71):
            samples = gap.samples + 4 * sum(hz > limit for limit in gap.longer_above_hz)
            assert 1000 * samples * max(slots, 1) / hz >= bits
