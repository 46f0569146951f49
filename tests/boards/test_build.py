"""The real tools on small designs. `make boards` runs them on the real ones."""

import re
from dataclasses import replace

import pytest
from amaranth.hdl import Cat, Elaboratable, Module, Signal

from tieline_boards import pads
from tieline_boards.build import STEPS, build, prepare
from tieline_boards.catalog import BOARDS
from tieline_gateware.errors import CheckFailed


class Small(Elaboratable):
    """A function of 64 bits from the serial port, registered."""

    def __init__(self, function):
        self.function = function

    def elaborate(self, platform):
        m = Module()
        uart = platform.request("uart", dir="-")
        received, result = Signal(64), Signal(64, reset_less=True)
        m.d.sync += received.eq(Cat(pads.sense(m, uart.rx), received) ^ result[-1].replicate(2))
        m.d.sync += result.eq(self.function(received[:32], received[32:]))
        pads.drive(m, uart.tx, result.xor())
        return m


def small(name, function):
    return replace(BOARDS[name], top=lambda config: Small(function))


@pytest.mark.parametrize(
    ("name", "magic", "cells"),
    [("icebreaker", "7eaa997e", 5280), ("ulx3s", "ffffbdb3", 24288)],
)
def test_a_bitstream_is_built_in_a_folder_with_a_space(name, magic, cells, tmp_path):
    out, steps = tmp_path / "my boards", []
    out.mkdir()
    built = build(small(name, lambda a, b: a[:16] * b[:16]), out, steps.append)

    assert bytes.fromhex(magic) in built.bitstream.read_bytes()[:200]
    kept = {built.bitstream.name, f"{name}-synthesis.log", f"{name}-timing.log"}
    assert {path.name for path in out.iterdir()} == kept
    assert steps == list(range(1, STEPS + 1))
    assert (built.fit.multipliers, built.fit.logic_cells_available) == (1, cells)


def test_a_wide_product_is_timed_through_its_multipliers(tmp_path):
    fit = build(small("icebreaker", lambda a, b: a * b), tmp_path).fit
    log = (tmp_path / "icebreaker-timing.log").read_text()
    claimed_mhz = float(re.findall(r"clk': ([\d.]+) MHz", log)[-1])
    assert fit.multipliers == 4
    assert 15 < fit.fmax_mhz < 35 < claimed_mhz


def test_a_miss_of_the_margin_is_placed_with_three_seeds_before_it_fails(tmp_path, monkeypatch):
    reports = []

    def miss(board, report):
        reports.append(report["critical_paths"])
        raise CheckFailed("misses timing")

    monkeypatch.setitem(build.__globals__, "check_fit", miss)
    with pytest.raises(CheckFailed, match="misses timing"):
        build(small("icebreaker", lambda a, b: a + b), tmp_path)
    assert len(reports) == 3 and reports[0] != reports[1] != reports[2]
    assert not (tmp_path / "icebreaker.bin").exists()


def test_a_design_that_misses_timing_leaves_its_logs_and_the_old_bitstream(tmp_path):
    old = tmp_path / "icebreaker.bin"
    old.write_bytes(b"old")
    with pytest.raises(CheckFailed, match=r"FAIL at 12\.00 MHz"):
        build(small("icebreaker", lambda a, b: a[:20] // b[:20]), tmp_path)
    assert old.read_bytes() == b"old"
    assert "Critical path" in (tmp_path / "icebreaker-timing.log").read_text()


@pytest.mark.parametrize(
    ("name", "device", "flag"),
    [
        ("ulx3s", "25f", "--25k"),
        ("ulx3s", "45f", "--45k"),
        ("ulx3s", "85f", "--85k"),
        ("ecpix5", "45f", "--um5g-45k"),
        ("ecpix5", "85f", "--um5g-85k"),
    ],
)
def test_each_size_is_placed_for_its_own_fpga(name, device, flag, tmp_path):
    _, place, _ = prepare(small(name, lambda a, b: a ^ b).with_device(device), tmp_path)
    assert flag in place
