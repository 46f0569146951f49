"""The NCO never drifts against the time base."""

from amaranth.hdl import Signal, signed

from tieline_gateware.formats import CONVERSIONS_PER_SAMPLE, PERIOD_FRACTION_BITS, SAMPLES_PER_CYCLE
from tieline_gateware.sampling import nco
from tieline_gateware.sampling.timebase import TimeBase, ticks_per_clock

from .formal import Proof, broken, each_clock

PULSES = SAMPLES_PER_CYCLE * CONVERSIONS_PER_SAMPLE
#: Time is counted in parts of a tick so small that `period` of them lie between two pulses.
PART_BITS = PERIOD_FRACTION_BITS + PULSES.bit_length() - 1


def never_drifts(clock_hz=12_000_000, module=nco):
    design = module.SampleNCO(clock_hz, PULSES)
    proof = Proof(design)
    m, inside = proof.m, proof.inside
    m.submodules.time = time = TimeBase(clock_hz)
    clock = ticks_per_clock(clock_hz) << PART_BITS
    proof.free(design.period)
    proof.assume(design.period >= 3 * clock)

    due = Signal(len(time.now) + PART_BITS)  # the exact sum of every period so far
    late = Signal(signed(len(due)))
    m.d.comb += late.eq((time.now << PART_BITS) - due)
    with m.If(design.tick):
        m.d.sync += due.eq(due + design.period)

    proof.claim(design.tick == (late > 0))
    proof.claim(late <= clock)

    proof.lemma(inside.remaining == -late, when=~inside.behind)
    proof.lemma((inside.remaining == clock - late) & (late <= 0), when=inside.behind)

    proof.goal(design.tick & (due > 10 * clock) & (late == 1))
    proof.goal(design.tick & (due > 10 * clock) & (late == clock))
    return proof


@each_clock
def test_each_pulse_is_in_the_first_clock_after_its_exact_time(tmp_path, clock_hz):
    never_drifts(clock_hz).prove(tmp_path)


def test_a_pulse_can_come_at_either_end_of_that_clock(tmp_path):
    never_drifts().cover(tmp_path, 16)


def test_an_nco_that_gains_the_least_part_of_a_tick_fails(tmp_path):
    gaining = broken(nco, "-2 * self._step", "-2 * self._step - 1")
    never_drifts(module=gaining).refute(tmp_path, 16)
