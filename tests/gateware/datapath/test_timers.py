import pytest

from tieline_gateware.datapath import (
    DropoutTimer,
    If,
    PickupTimer,
    State,
    Variable,
    Word,
    maximum,
    minimum,
    where,
)
from tieline_gateware.datapath.program import Cell
from tieline_gateware.datapath.schedule import Schedule

from .machine import Machine

SETTING = Variable(Cell(100))


class Timers(State):
    hold = DropoutTimer(cycles=1)
    delay = PickupTimer(cycles=0.75)
    set_delay = PickupTimer(ticks=SETTING)


def program(kind, equations):
    with Machine() as machine:
        state = kind()
        with machine.setup():
            SETTING.set(1000)
            for word in state.all_words():
                word.set(0)
        with machine.each_pass():
            machine.write(*equations(state, machine.read() != 0))
    return machine


def test_a_dropout_timer_runs_for_its_setting_after_the_last_start():
    def equations(timers, cause):
        timers.hold.update(cause, samples=24)
        return timers.hold.left, timers.hold.running, timers.hold.started_within(cycles=0.5)

    written = program(Timers, equations).run([0, 1, 0, 1, 0, 0, 0])
    assert written[0::3] == [0, 64, 40, 64, 40, 16, 0]
    assert written[1::3] == [0, 1, 1, 1, 1, 1, 0]
    assert written[2::3] == [0, 1, 1, 1, 1, 0, 0]


def test_a_pickup_timer_expires_only_when_its_cause_has_lasted():
    def equations(timers, cause):
        timers.delay.update(cause, samples=20)
        timers.set_delay.update(cause, ticks=500)
        delay = timers.delay
        return delay.elapsed, delay.expired, delay.has_run(samples=40), timers.set_delay.expired

    written = program(Timers, equations).run([1, 1, 0, 1, 1, 1, 1, 0])
    assert written[0::4] == [20, 40, 0, 20, 40, 48, 48, 0]
    assert written[1::4] == [0, 0, 0, 0, 0, 1, 1, 0]
    assert written[2::4] == written[3::4] == [0, 1, 0, 0, 1, 1, 1, 0]


def test_timers_are_the_very_steps_of_counters_written_by_hand():
    class Counters(State):
        hold, delay, unused = Word(), Word(), Word()

    def by_hand(counters, cause):
        counters.hold = maximum(counters.hold - 4, 0)
        counters.delay = where(cause, minimum(counters.delay + 4, 48), 0)
        with If(counters.delay >= 48):
            counters.hold = 64
            counters.delay = 0
        return [counters.hold != 0]

    def timed(timers, cause):
        timers.hold.advance(samples=4)
        timers.delay.update(cause, samples=4)
        with If(timers.delay.expired):
            timers.hold.start()
            timers.delay.reset()
        return [timers.hold.running]

    assert Schedule(program(Timers, timed)).words == Schedule(program(Counters, by_hand)).words


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda t, _: t.hold.advance(ticks=5), "`hold` counts samples, not ticks"),
        (lambda t, _: t.hold.advance(beats=1), "one of `cycles=`"),
        (lambda t, _: t.delay.advance(cycles=0.1), "cannot count 6.4"),
        (lambda t, _: setattr(t, "hold", 0), "`hold` is a timer"),
    ],
)
def test_a_timer_refuses(mistake, message):
    with pytest.raises((TypeError, ValueError), match=message):
        program(Timers, mistake)
