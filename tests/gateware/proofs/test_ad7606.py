"""The ADC interface cannot hang, whatever the converter does."""

from amaranth.hdl import Cat, Mux, Signal

from tieline_gateware.sampling import ad7606

from .formal import Proof, broken, each_clock


def cannot_hang(adc):
    proof = Proof(adc)
    m, inside, past = proof.m, proof.inside, proof.past
    pins, samples = adc.pins, adc.samples
    proof.free(adc.start, samples.ready, pins.busy, pins.dout_a, pins.dout_b)

    owed = Signal(2)  # samples, for the last start
    waited = Signal(range(adc.conversion_latency + 1))  # since that start, or the last sample
    with m.If(adc.start):
        m.d.sync += [owed.eq(3), waited.eq(0)]
    with m.Elif(samples.valid & samples.ready):
        m.d.sync += [owed.eq(owed - 1), waited.eq(0)]
    with m.Elif(waited < adc.conversion_latency):
        m.d.sync += waited.eq(waited + 1)
    woken = inside.since_reset[-1]
    asleep = Signal(range(adc.wake_clocks + 2))
    m.d.sync += asleep.eq(Mux(woken, 0, asleep + 1))

    limit = Mux(owed == 3, adc.conversion_latency, adc.latency)
    proof.claim(samples.valid, when=(owed != 0) & (waited + 1 >= limit))
    proof.claim(owed != 0, when=samples.valid)
    proof.claim(pins.cs_n, when=(owed == 0) & (waited > adc.latency))
    proof.claim(asleep <= adc.wake_clocks)
    proof.claim(pins.convst & ~pins.reset, when=past(past(adc.start) & ~adc.start & woken))

    state, timer, phase = inside.in_state, inside.timer, inside.phase
    awaiting, reading = state("AWAIT_RISE", "AWAIT_FALL"), state("SHIFT", "OFFER")
    proof.lemma(awaiting | reading | state("IDLE", "COMPARE"))
    proof.lemma(inside.since_reset == asleep, when=~woken)
    proof.lemma(woken, when=state("AWAIT_FALL", "COMPARE") | reading & inside.converted)
    proof.lemma((timer == waited) & (phase == 0), when=awaiting)
    proof.lemma(timer <= adc.rise_clocks, when=state("AWAIT_RISE"))
    proof.lemma(timer <= adc.fall_clocks, when=state("AWAIT_FALL"))
    proof.lemma(owed == Mux(awaiting | reading, 3 - phase, 0))
    proof.lemma(timer < adc.latency - 1, when=state("SHIFT"))
    proof.lemma(waited <= timer + Mux(phase == 0, adc.fall_clocks + 1, 0), when=state("SHIFT"))
    proof.lemma(inside.converted & state("SHIFT"), when=reading & (phase == 3))
    proof.lemma(waited < adc.latency, when=state("COMPARE"))

    proof.goal(samples.valid & samples.ready & (owed == 1) & samples.payload.as_value().all())
    proof.goal(adc.fault & pins.reset)
    return proof


def converting(adc, clocks, busy_sticks=False):
    """So many clocks into the first conversion, whose bits are all ones."""
    proof, pins = cannot_hang(adc), adc.pins
    with proof.lead_in(adc.wake_clocks + clocks) as clock:
        proof.m.d.comb += [
            adc.start.eq(clock == adc.wake_clocks),
            pins.busy.eq(pins.convst | busy_sticks),
            Cat(pins.dout_a, pins.dout_b, adc.samples.ready).eq(-1),
        ]
    return proof


@each_clock
def test_each_start_brings_three_samples_in_time_and_each_reset_ends(tmp_path, clock_hz):
    cannot_hang(ad7606.AD7606(clock_hz, watch=True)).prove(tmp_path)


def test_conversions_can_succeed_and_fail(tmp_path):
    adc = ad7606.AD7606(12_000_000, watch=True)
    converting(adc, 3 * adc.latency).cover(tmp_path, adc.rise_clocks + 6)


def test_an_interface_that_waits_for_ever_for_busy_to_fall_fails(tmp_path):
    patient = broken(ad7606, "m.Elif(timer == self.fall_clocks)", "m.Elif(0)")
    adc = patient.AD7606(12_000_000, watch=True)
    converting(adc, adc.conversion_latency - 4, busy_sticks=True).refute(tmp_path, 8)
