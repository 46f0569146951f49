from tieline_gateware.datapath import (
    REAL,
    Array,
    Flag,
    If,
    Phasor,
    PhasorField,
    Ring,
    State,
    Word,
    for_each,
    leave_if,
)

from .machine import Machine, evaluate

ONE = 2**REAL


class Tally(State):
    count = Word()
    level = Word(REAL)
    high = Flag()


class Rotor(Tally):
    phasor = PhasorField()


def test_fields_last_from_pass_to_pass():
    with Machine() as machine:
        tally = Tally()
        with machine.setup():
            tally.count, tally.level = 0, 0
        with machine.each_pass():
            tally.level += (machine.read() - tally.level) / 4
            tally.high = tally.level > 3
            with If(tally.high):
                tally.count += 1
            machine.write(tally.level, tally.high, tally.count)
    assert machine.run([8, 8, 0]) == [2 * ONE, 0, 0, 3.5 * ONE, 1, 1, 2.625 * ONE, 0, 1]


def test_a_subclass_adds_words_and_a_copy_takes_them_all():
    def equations(re, im):
        first, second = Rotor(), Rotor()
        first.count, first.level, first.high, first.phasor = 7, 0.5, True, Phasor(re, im)
        second.copy_from(first)
        first.phasor = -first.phasor
        return [second.count, second.level, second.high, second.phasor.re, second.phasor.im]

    assert (Tally.words, Rotor.words) == (3, 5)
    assert evaluate(equations, (REAL, REAL), [(11, 12)]) == [[7, ONE // 2, 1, 11, 12]]


def test_for_each_reaches_the_elements_that_have_names():
    def equations(*counts):
        rows, columns = Array(Tally, 3), Array(Tally, 2)
        for tally, count in zip([*rows, *columns], counts, strict=True):
            tally.count = count
        with for_each(rows) as row:
            leave_if(row.count < 0)
            with for_each(columns) as column:
                row.count += column.count
        return [rows[n].count for n in range(3)]

    assert evaluate(equations, [0] * 5, [(1, -2, 3, 10, 100)]) == [[111, -2, 113]]


def test_a_ring_holds_its_last_few_entries():
    with Machine() as machine:
        ring = Ring(Tally, address=5000, count=4, every=2)
        with machine.setup():
            pass
        with machine.each_pass():
            counter = machine.read()
            ring[counter].count = counter
            machine.write(ring[counter - 6].count)
    assert ring.end == 5016
    assert machine.run(list(range(-10, 10)))[6:] == [(n - 6) | 1 for n in range(-4, 10)]
