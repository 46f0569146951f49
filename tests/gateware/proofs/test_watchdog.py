"""The watchdog always fires."""

from amaranth.hdl import Signal

from tieline_gateware.safety import watchdog
from tieline_gateware.safety.watchdog import FINISHED, SET_UP_FACTOR, SETTING_UP

from .formal import Proof, broken, each_clock

#: A search from power-up can only reach the timeouts of a slow clock: here 2 and 32 clocks.
SLOW_HZ = 2000


def always_fires(clock_hz, module=watchdog):
    dog = module.Watchdog(clock_hz)
    proof = Proof(dog)
    m, inside, past = proof.m, proof.inside, proof.past
    proof.free(dog.sampled, dog.kick, dog.word, dog.upset, dog.broken)
    proof.free(dog.faulty, dog.testing, dog.wants_armed, dog.wants_trip)

    taken = Signal()  # a sample, since the last was finished
    quiet = Signal(32)  # clocks since a sample was finished, or since a restart
    finished = dog.kick & (dog.word == FINISHED) & taken
    m.d.sync += [quiet.eq(quiet + 1), taken.eq(taken | dog.sampled)]
    with m.If(finished | dog.restart):
        m.d.sync += [quiet.eq(0), taken.eq(0)]
    halted = Signal()
    m.d.sync += halted.eq(halted | dog.broken & ~dog.restart)
    wild = dog.kick & ~finished & (dog.word != SETTING_UP) | dog.sampled & taken & dog.running
    outputs = dog.running | dog.healthy | dog.armed | dog.trip.any()

    proof.claim(quiet < clock_hz * 2 // 1000, when=outputs)  # 2 ms
    proof.claim(quiet <= SET_UP_FACTOR * dog.timeout_clocks + 1)
    proof.claim(dog.restart, when=past((wild | dog.upset) & ~dog.restart) | halted)
    proof.claim(dog.bitten & ~outputs, when=dog.restart)

    proof.lemma(inside.halted == halted)
    proof.lemma(inside.silent == quiet, when=~dog.restart)
    proof.lemma(quiet <= SET_UP_FACTOR * dog.timeout_clocks, when=~dog.restart)
    proof.lemma((quiet <= dog.timeout_clocks) & (inside.owed == taken), when=dog.running)
    proof.lemma(taken, when=inside.owed & ~dog.restart)

    proof.goal(dog.restart & past(dog.trip.any() & ~wild & ~dog.upset & ~dog.broken))
    proof.goal(dog.restart & (quiet > SET_UP_FACTOR * dog.timeout_clocks))
    proof.goal(dog.running & past(dog.bitten))
    return proof


@each_clock
def test_silence_a_wrong_kick_or_an_upset_always_brings_a_restart(tmp_path, clock_hz):
    always_fires(clock_hz).prove(tmp_path)


def test_both_timeouts_can_run_out_and_the_program_can_run_again(tmp_path):
    always_fires(SLOW_HZ).cover(tmp_path, 40)


def test_a_watchdog_that_an_endless_set_up_can_appease_fails(tmp_path):
    right = "m.d.sync += self.running.eq(0)\n"
    appeased = broken(watchdog, right, "m.d.sync += [self.running.eq(0), silent.eq(0)]\n")
    always_fires(SLOW_HZ, appeased).refute(tmp_path, 40)
