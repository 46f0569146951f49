"""The synthesized iCEBreaker beside its RTL. Lock and a trip are the `netlist` row of `verify`."""

from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest

from tieline.verify.netlist.bench import Bench
from tieline.verify.rows.netlist import BOARD
from tieline_gateware.wire.frames import SYNC_FRAME
from tieline_gateware.wire.protocol import DATA_WORDS, Command
from tieline_gateware.wire.registers import IDENTITY, INJECTION, MAGIC, MEMORY, SETTINGS, STATUS

pytestmark = pytest.mark.xdist_group("netlist")

OLD_WORDS = SETTINGS.encode(BOARD.config.settings)
NEW_WORDS = SETTINGS.encode(BOARD.config.settings | {"slope1": 0.25})[: SETTINGS.size]


@pytest.fixture(scope="module")
def bench():
    return Bench(BOARD)


@pytest.fixture(scope="module")
def answers(bench):
    """What the host is told from power-up, through a change of settings, to an injection."""
    bench.start()
    bench.run(15)  # so that frames of the ADC's noise go out
    told = SimpleNamespace(identity=bench.read(IDENTITY), memory=bench.read(MEMORY))
    told.old = bench.ask(Command.READ, SETTINGS.address + DATA_WORDS)
    for start in range(0, SETTINGS.size, DATA_WORDS):
        bench.ask(Command.STAGE, start, NEW_WORDS[start : start + DATA_WORDS])
    bench.ask(Command.COMMIT, data=[sum(NEW_WORDS) % 2**32])
    told.new = bench.ask(Command.READ, SETTINGS.address + DATA_WORDS)
    bench.ask(Command.INJECT, data=INJECTION.encode({"ia_pu": 2, "ib_pu": 2, "ic_pu": 2}))
    bench.run(110)  # until the clock, which the noise has misled, follows the injection
    told.status = bench.read(STATUS)
    return told


def test_the_netlist_has_the_hard_cells_and_its_inputs_pulled_up(bench):
    cells = bench.twins.cells
    inputs = [cell for cell in cells if cell["parameters"].get("PIN_TYPE") == "000001"]
    pulled = [int(c["parameters"].get("PULLUP", 0)) for c in inputs if c["type"] == "SB_IO"]
    assert sorted(pulled) == [0] + [1] * (len(bench.twins.input_pads) - 2)  # not flash or clock
    kinds = Counter(cell["type"] for cell in cells)
    assert kinds["SB_SPRAM256KA"] == 4
    assert 0 < kinds["SB_MAC16"] <= 8 and 0 < kinds["SB_RAM40_4K"] <= 30


def test_every_pad_matches_at_every_clock(bench, answers):
    assert {"healthy_0", "trip_a_0", "armed_0", "led_0"} < set(bench.twins.pads)
    assert bench.first_differences == {}


def test_the_netlist_samples_and_sends_frames(bench, answers):
    conversions = np.flatnonzero(np.diff(bench.levels("adc_convst_0")) > 0)
    assert np.median(np.diff(conversions[::4])) == BOARD.config.clock_hz / 60 / 64
    frames = [SYNC_FRAME.from_bits(body) for body in bench.frames("link1_tx_0")]
    assert len(frames) > 20 and {frame.sender for frame in frames} == {2}
    assert len({frame.a.re for frame in frames}) > 10


def test_the_netlist_answers_the_host(bench, answers):
    assert answers.identity["magic"] == MAGIC and answers.memory["has_flash"]
    second = slice(DATA_WORDS, 2 * DATA_WORDS)
    assert answers.old == OLD_WORDS[second] != NEW_WORDS[second] == answers.new
    assert answers.status["injecting"] and "loopback" in answers.status["alarms"]
    assert answers.status["ia_squared"] == pytest.approx(4, rel=0.02)
    lit = {pad: bench.levels(pad)[-1] for pad in ("healthy_0", "led_0", "led_4")}
    assert lit == {"healthy_0": 1, "led_0": 0, "led_4": 1}  # the alarm's LED lights when low
