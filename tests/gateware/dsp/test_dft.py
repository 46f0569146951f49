import numpy as np
import pytest

from tieline_gateware.dsp.dft import DFT

from ..bench import clocks_until, pulse, put, simulate, take

ANGLES = 2 * np.pi * np.arange(64) / 64


async def store(ctx, dut, index, values):
    """One sample of each channel, in the order of the results: va, ia, vb, ib, vc, ic."""
    ctx.set(dut.index, index)
    for voltage, current in np.reshape(values, (3, 2)).tolist():
        assert await put(ctx, dut.samples, {"voltage": voltage, "current": current}) == 1


async def fill(ctx, dut, channels):
    for index, values in enumerate(np.transpose(channels)):
        await store(ctx, dut, index, values)


async def check_pass(ctx, dut, channels, stall=0):
    await pulse(ctx, dut.start)
    results = [await take(ctx, dut.results, within=dut.latency, stall=stall) for _ in channels]
    for x, result in zip(channels, results, strict=True):
        exact = np.fft.fft(x)[1] * DFT.AMPLITUDE / 64
        rounding = 0.5 + 0.5 * np.abs(x).mean()  # of the result, and of each twiddle
        assert (result.re, result.im) == pytest.approx((exact.real, exact.imag), abs=rounding)
        assert result.mean == x.sum()
        assert result.mean_square == pytest.approx((x**2).mean(), abs=0.5)
    return results


def transform(channels):
    dut, results = DFT(), []

    async def bench(ctx):
        await fill(ctx, dut, channels)
        results.extend(await check_pass(ctx, dut, channels))

    simulate(dut, bench)
    return [complex(result.re, result.im) for result in results]


def noise(seed):
    return np.random.default_rng(seed).integers(-(2**15), 2**15, (6, 64))


def test_a_sine_gives_its_phasor():
    phasors = 30_000 * np.exp(1j * np.arange(6))
    channels = np.rint(np.real(np.outer(phasors, np.exp(1j * ANGLES)))).astype(int)
    assert transform(channels) == pytest.approx(phasors * DFT.AMPLITUDE / 2, rel=1e-5)


def test_full_scale_does_not_overflow():
    waves = [np.cos(ANGLES), -np.cos(ANGLES), np.sin(ANGLES), -np.sin(ANGLES)]
    waves += [np.ones(64), -np.ones(64)]
    phasors = transform(np.where(np.array(waves) > 0, 2**15 - 1, -(2**15)))
    assert np.abs(phasors[:4]) == pytest.approx(2**30 * 2 / np.pi, rel=1e-3)


def test_an_offset_and_even_harmonics_cancel_exactly():
    assert transform(np.tile(noise(1)[:, :32], 2)) == [0] * 6


def test_the_window_slides_and_results_wait():
    dut, channels, newer = DFT(), noise(2), noise(3)

    async def bench(ctx):
        await fill(ctx, dut, channels)
        for index in (62, 63, 0):
            channels[:, index] = newer[:, index]
            await store(ctx, dut, index, newer[:, index])
            await check_pass(ctx, dut, channels, stall=5)
        for _ in range(2 * dut.latency):
            assert not ctx.get(dut.results.valid)
            await ctx.tick()

    simulate(dut, bench)


def test_start_abandons_a_pass_and_an_unfinished_sample():
    dut, channels = DFT(), noise(4)

    async def bench(ctx):
        await put(ctx, dut.samples, {"voltage": 1, "current": 1})
        await pulse(ctx, dut.start)
        await ctx.tick().repeat(dut.latency)
        await fill(ctx, dut, channels)
        for clocks in (1, 2, 30, *range(dut.latency - 4, dut.latency + 1)):
            await pulse(ctx, dut.start)
            await take(ctx, dut.results)
            await ctx.tick().repeat(clocks)
            await check_pass(ctx, dut, channels[:2])

    simulate(dut, bench)


def test_latency():
    dut = DFT()

    async def bench(ctx):
        for cause in (dut.start, dut.results.ready):
            await pulse(ctx, cause)
            assert 1 + await clocks_until(ctx, dut.results.valid) == dut.latency

    simulate(dut, bench)
