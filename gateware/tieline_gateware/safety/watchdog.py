"""The watchdog, and the last gate before the trip pins."""

from typing import Any

from amaranth.hdl import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

#: What the program says when it has finished a sample, and when it is about to set itself up again.
FINISHED, SETTING_UP = 0xA5, 0x5A

LONGEST_SILENCE_S = 1.9e-3
#: The set-up may take this many times as long.
SET_UP_FACTOR = 16


class Watchdog(wiring.Component):
    """Keeps the outputs low unless the program is seen to run as it should.

    The program must take a sample (`sampled`) and then `kick` with the `word` FINISHED, strictly in
    turn and at least every `timeout_clocks`. `running` rises at the first such kick. Anything else,
    or `upset`, is a bite: `running` falls at the next edge, `restart` is high for a clock, and
    `bitten` stands until the program runs again. After `broken`, `restart` stays high for good.

    `healthy` is `running` without `faulty`. `trip` follows `wants_trip` only while `healthy` and
    not `testing`, and `armed` follows `wants_armed` only while `running`.
    """

    def __init__(self, clock_hz: int) -> None:
        self._timeout_log2 = int(clock_hz * LONGEST_SILENCE_S).bit_length() - 1
        inputs = ("sampled", "kick", "upset", "broken", "faulty", "testing", "wants_armed")
        outputs = ("running", "restart", "bitten", "healthy", "armed")
        super().__init__(
            {
                **dict.fromkeys(inputs, In(1)),
                "word": In(8),
                "wants_trip": In(3),
                **dict.fromkeys(outputs, Out(1)),
                "trip": Out(3),
            }
        )

    @property
    def timeout_clocks(self) -> int:
        """A power of two, from 0.95 to 1.9 ms. The slowest program kicks within 0.85 ms."""
        return 1 << self._timeout_log2

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        silent = Signal(range(SET_UP_FACTOR * self.timeout_clocks + 1))
        owed = Signal()  # a sample has been taken, and not yet finished
        halted = Signal()

        finished = self.kick & (self.word == FINISHED) & owed
        setting_up = self.kick & (self.word == SETTING_UP)
        out_of_turn = (self.kick & ~finished & ~setting_up) | (self.sampled & owed & self.running)
        overdue = Mux(self.running, silent[self._timeout_log2], silent[-1])

        m.d.sync += [silent.eq(silent + 1), self.restart.eq(halted)]
        with m.If(self.restart):
            m.d.sync += [silent.eq(0), owed.eq(0)]
        with m.Elif(out_of_turn | overdue | self.upset | self.broken):
            m.d.sync += [self.running.eq(0), self.restart.eq(1), self.bitten.eq(1)]
            m.d.sync += halted.eq(self.broken)
        with m.Elif(finished):
            m.d.sync += [silent.eq(0), owed.eq(0), self.running.eq(1), self.bitten.eq(0)]
        with m.Elif(setting_up):
            m.d.sync += self.running.eq(0)
        with m.Elif(self.sampled):
            m.d.sync += owed.eq(1)

        m.d.comb += [
            self.healthy.eq(self.running & ~self.faulty),
            self.armed.eq(self.running & self.wants_armed),
            self.trip.eq(Mux(self.healthy & ~self.testing, self.wants_trip, 0)),
        ]
        return m
