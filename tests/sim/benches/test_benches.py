import pytest

from tieline_gateware.errors import CheckFailed
from tieline_gateware.sampling.ad7606 import AD7606
from tieline_sim.benches import adc, link, lock
from tieline_sim.benches.runner import run_bench

CLOCKS_HZ = [12_000_000, 25_000_000]


@pytest.mark.parametrize("clock_hz", CLOCKS_HZ)
def test_adc_pins(clock_hz, tmp_path):
    run_bench(adc.__name__, AD7606(clock_hz), tmp_path, parameters={"clock_hz": clock_hz})


@pytest.mark.parametrize("clock_hz", CLOCKS_HZ)
def test_link_pins(clock_hz, tmp_path):
    run_bench(link.__name__, link.SerialLink(clock_hz), tmp_path, parameters={"clock_hz": clock_hz})


def test_two_terminals_lock(tmp_path):
    run_bench(lock.__name__, lock.TwoTerminals(), tmp_path)


def test_an_overclocked_interface_fails_its_bench(tmp_path):
    with pytest.raises(CheckFailed, match="failed"):
        run_bench(adc.__name__, AD7606(12_000_000), tmp_path, parameters={"clock_hz": 25e6})


def test_waves_are_dumped_on_request(tmp_path):
    options = {"parameters": {"clock_hz": 12e6}, "only": "woken", "waves": True}
    run_bench(adc.__name__, AD7606(12_000_000), tmp_path, **options)
    assert "pins__convst" in (tmp_path / "dump.vcd").read_text()


def test_a_bench_that_runs_nothing_fails(tmp_path):
    with pytest.raises(CheckFailed):
        run_bench(adc.__name__, AD7606(12_000_000), tmp_path, only="no_such_test")
