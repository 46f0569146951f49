# amaranth: UnusedElaboratable=no

import pytest

from tieline_gateware.errors import BadInput
from tieline_gateware.link.uart import UART

from ..bench import pulse, put, simulate

BYTES = [0x00, 0xFF, 0x55, 0xA7]
PROFILES = [(12, False), (25, False), (12, True), (25, True)]


def levels(data):
    return [bit for byte in data for bit in (0, *(byte >> n & 1 for n in range(8)), 1)]


def nominal_bit_clocks(clock_mhz, slow):
    return clock_mhz * 1e6 / (64_000 if slow else 1_000_000)


def receive(line, bit_clocks, clock_mhz=12, slow=False):
    """What the UART makes of these levels: its bytes, and the clocks of its two pulses."""
    dut = UART(clock_mhz * 1_000_000)
    channel, data, starts, idles = dut.channel, [], [], []

    async def bench(ctx):
        ctx.set(dut.slow, slow)
        ctx.set(channel.rx.ready, 1)
        watched = (channel.rx.valid, channel.rx.payload, channel.rx_start, channel.rx_idle)
        for clock in range(int(len(line) * bit_clocks)):
            ctx.set(dut.pins.rx, line[int(clock / bit_clocks)])
            *_, valid, payload, start, idle = await ctx.tick().sample(*watched)
            data.extend([payload] * valid)
            starts.extend([clock] * start)
            idles.extend([clock] * idle)

    simulate(dut, bench)
    return data, starts, idles


@pytest.mark.parametrize(("clock_mhz", "slow"), PROFILES)
def test_bytes_go_back_to_back_at_the_rate_or_just_above(clock_mhz, slow):
    dut, data, line = UART(clock_mhz * 1_000_000), BYTES[2:], []
    nominal = nominal_bit_clocks(clock_mhz, slow)

    async def source(ctx):
        ctx.set(dut.slow, slow)
        for byte in data:
            await put(ctx, dut.channel.tx, byte)

    async def probe(ctx):
        for _ in range(int(22 * nominal)):
            line.append(ctx.get(dut.pins.tx))
            await ctx.tick()

    simulate(dut, source, probe)
    bit_clocks = line.index(1, dut.TX_LATENCY) - dut.TX_LATENCY
    assert nominal / 1.003 <= bit_clocks <= nominal
    expected = [1] * dut.TX_LATENCY + [level for level in levels(data) for _ in range(bit_clocks)]
    assert line == expected + [1] * (len(line) - len(expected))


def test_the_start_bit_does_not_wait_for_a_baud_tick():
    dut = UART(12_000_000)

    async def bench(ctx):
        for pause in range(121, 134):
            await ctx.tick().repeat(pause)
            assert ctx.get(dut.pins.tx) == 1
            await pulse(ctx, dut.channel.tx.valid)
            assert ctx.get(dut.pins.tx) == 0

    simulate(dut, bench)


@pytest.mark.parametrize(("clock_mhz", "slow"), PROFILES)
@pytest.mark.parametrize("rate", [0.98, 1.02])
def test_the_receiver_takes_a_rate_that_is_off(clock_mhz, slow, rate):
    sent = BYTES[2:] if slow else BYTES * 3
    bit_clocks = nominal_bit_clocks(clock_mhz, slow) / rate
    data, starts, _ = receive([*levels(sent), 1], bit_clocks, clock_mhz, slow)
    assert data == sent
    edges = [10 * n * bit_clocks for n in range(len(sent))]
    assert starts == pytest.approx([edge + 0.5 + UART.RX_LATENCY for edge in edges], abs=0.501)


def test_idle_pulses_once_after_twelve_quiet_bits():
    byte = levels([0x42])
    _, _, idles = receive([1] * 20 + byte + [1] * 11 + byte + [1] * 50, 12)
    assert [clock // 12 for clock in idles] == [20 + 10 + 11 + 10 + 11]


@pytest.mark.parametrize(
    "low_clocks", [1, 5, 120, 1000], ids=["spike", "glitch", "no stop", "break"]
)
def test_glitches_and_breaks_give_no_byte(low_clocks):
    byte = [level for level in [*levels([0x42]), 1] for _ in range(12)]
    data, starts, _ = receive([0] * low_clocks + [1] * 12 + byte, 1)
    assert data == [0x42]
    assert starts[-1] == low_clocks + 12 + UART.RX_LATENCY


@pytest.mark.parametrize("clock_hz", [0, 4_000_000, 12_500_000])
def test_a_clock_that_cannot_make_the_rate_is_refused(clock_hz):
    with pytest.raises(BadInput, match=f"{clock_hz} Hz cannot make 1000000 bit/s"):
        UART(clock_hz)
