import pytest

from tieline_gateware.relay.state.view import link_status, settings
from tieline_gateware.wire.registers import SETTINGS, STATUS


def test_a_time_is_named_for_the_ticks_that_it_holds():
    assert settings.trip_pulse_ticks.cell.address == SETTINGS.address_of("trip_pulse_ms")
    assert link_status[1].jitter_ticks.cell.address == STATUS.address_of("second_jitter_us")
    with pytest.raises(AttributeError, match="holds ticks here, so write `jitter_ticks`"):
        link_status[1].jitter_us = 0


def test_a_misspelt_register_gets_the_nearest_name():
    with pytest.raises(AttributeError, match="no register `pikup_pu`: is it `pickup_pu`"):
        settings.pikup_pu = 0
