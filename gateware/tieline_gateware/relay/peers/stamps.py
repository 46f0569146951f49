"""The phase detector on ping-pong time stamps."""

from ...datapath import (
    REAL,
    Elif,
    Else,
    Expr,
    Flag,
    If,
    State,
    Variable,
    Word,
    leave,
    leave_if,
    let,
    minimum,
    root_bound,
    routine,
    where,
)
from ...formats import MICROSECOND, MILLISECOND
from ...wire.frames import HOLD_TICKS, NO_ECHO
from ..state.view import View
from .loop_filter import LONGEST_MEMORY, LoopFilter, reciprocal

LONGEST_ROUND_TRIP = 400 * MILLISECOND
#: On a clean channel, a one-way delay that moves by more than this in a cycle has stepped.
SMALLEST_STEP = 3 * MICROSECOND // 2
#: The asymmetry is kept across a fresh start if the round trip is the same within this.
SAME_ROUTE = 20 * MICROSECOND
#: The stamps' own resolution, and that of the sampling instants.
RESOLUTION = MICROSECOND // 2
#: With fewer inputs than this the filter cannot carry the phase across a step, and starts again.
TRUSTED_INPUTS = 8
#: The jitter may only grow by degrees, unlike a step: in the first few frames by so much at a time.
JITTER_FRAMES, FIRST_JITTER = 8, 200 * MICROSECOND
#: A bit of a stamp that is as good as random: above a clock's step, and far below any jitter.
COIN = 64


class Stamps(State):
    """How far a peer's crystal is ahead, from t1 sent here, t2 heard, t3 sent there, t4 heard.

        round trip = (t2 − t1) + (t4 − t3)
        ahead      = ((t2 − t1) − (t4 − t3)) / 2 − asymmetry / 2

    The asymmetry is the outward delay less the inward.
    Crystals cannot jump, so a step in either delay is the channel's: the loop filter coasts while
    round trip and asymmetry are learned again.
    """

    started = Flag()
    same_route = Flag()  # as before they last started, to judge by the round trip
    leg = Word()  # t4 − t3 of the last frame
    echoed_leg = Word()  # the one that the peer is to take as its t2 − t1
    heard_at = Word()  # of that frame
    echo_due = Flag()
    sent_at = Word()  # of the last frame that was taken

    frames = Word()  # with an echo, since the start
    last_round_trip = Word()
    count = Word()  # of those in this cycle, and their sums
    trip_sum = Word()
    deviation_sum = Word()

    averaged = Word()  # cycles in the means of the round trip and the asymmetry
    relearning = Flag()
    usable = Flag()
    deviation = Word()
    noise = Word()  # 2.3 times the rms of `deviation`

    def __init__(self, loop: LoopFilter, link_status: View) -> None:
        self._loop, self._status = loop, link_status

    @property
    def memory(self) -> Expr:
        """Cycles for the loop filter to average over."""
        return minimum(24 + self.noise * (16 / MICROSECOND), LONGEST_MEMORY)

    @property
    def bound(self) -> Expr:
        """On the loop filter's error, at three standard deviations."""
        return self.noise * root_bound(self._loop.gain) * 1.35 + RESOLUTION

    def echo(self, now: Expr) -> Variable:
        """The `hold` for a frame that is about to leave."""
        held = minimum((now - self.heard_at) / HOLD_TICKS + 1, NO_ECHO - 1)
        hold = let(where(self.echo_due, held, NO_ECHO))
        self.echo_due = False
        return hold

    def hear(self, sent_at: Expr, heard_at: Expr) -> None:
        """Note what the next frame is to echo.

        Where jitter brings two frames between sendings, the first was late and the second early.
        A coin picks one, since either alone would bias the peer's stamps.
        """
        self.leg = heard_at - sent_at
        with If(~self.echo_due | (heard_at & COIN != 0)):
            self.echoed_leg, self.heard_at = self.leg, heard_at
        self.echo_due = True

    def round_trip(self, leg: Expr, peer_leg: Expr, hold: Expr) -> Expr:
        """The crystals drift apart while the peer holds the frame."""
        return hold * HOLD_TICKS * self._loop.drift + peer_leg + leg

    @routine
    def take(self, sent_at: Expr, leg: Expr, peer_leg: Expr, hold: Expr) -> None:
        loop, status = self._loop, self._status
        self.sent_at = sent_at
        leave_if(hold == NO_ECHO)
        round_trip = let(self.round_trip(leg, peer_leg, hold))
        leave_if((round_trip < -MILLISECOND) | (round_trip > LONGEST_ROUND_TRIP))
        ahead = (round_trip - status.asymmetry_ticks) / 2 - leg

        # No route explains a jump this large: the peer has reset.
        with If(abs(ahead - loop.offset_at(sent_at)) > LONGEST_ROUND_TRIP // 4):
            self.started = False
        with If(~self.started):
            change = abs(round_trip - status.round_trip_ticks)
            is_other = change > 4 * status.jitter_ticks + SAME_ROUTE
            with If(~self.same_route | self.relearning | is_other):
                self.same_route = False
                status.asymmetry_ticks = 0
            status.round_trip_ticks = self.last_round_trip = round_trip
            loop.start(sent_at, ahead)
            self.started = True
            self.relearning = False
            self.frames = self.averaged = status.jitter_ticks = 0
            self.forget_cycle()

        self._measure_jitter(round_trip)
        self.count += 1
        self.trip_sum += round_trip - status.round_trip_ticks
        self.deviation_sum += ahead - loop.offset_at(sent_at)

    def _measure_jitter(self, round_trip: Expr) -> None:
        status = self._status
        excess = let(abs(round_trip - self.last_round_trip) - status.jitter_ticks)
        self.last_round_trip = round_trip
        with If(self.frames < JITTER_FRAMES):
            self.frames += 1
            status.jitter_ticks += minimum(excess, FIRST_JITTER) / 3
        with Else():
            status.jitter_ticks += minimum(excess, 3 * status.jitter_ticks + MICROSECOND) / 32

    def change_route(self) -> None:
        """The next frames come another way, which may differ by less than a step would show."""
        self.forget_cycle()
        self.usable = False
        with If(self._loop.inputs < TRUSTED_INPUTS):
            self.started = self.same_route = False
        with Else():
            self._status.route_switches += 1 - self.relearning
            self.relearning = True
            self.averaged = 0

    @routine
    def forget_cycle(self) -> None:
        self.count = self.trip_sum = self.deviation_sum = 0

    @routine
    def conclude(self) -> None:
        """Turn the cycle's frames into one `deviation`, or into what is known of the channel."""
        loop, status = self._loop, self._status
        self.usable = False
        leave_if((self.count == 0) | ~self.started)
        share = let(reciprocal(self.count))
        trip_change = let(self.trip_sum * share)
        self.deviation = self.deviation_sum * share
        noise = let(status.jitter_ticks * root_bound(share))
        self.noise = where(loop.inputs < TRUSTED_INPUTS, noise, (self.noise * 7 + noise) / 8)
        self.forget_cycle()

        larger_leg_change = abs(trip_change) / 2 + abs(self.deviation)
        stepped = larger_leg_change > (2 * noise + loop.bound) * 2 + SMALLEST_STEP
        memory = let(4 + self.noise * (2 / MICROSECOND))
        gain = let(1, REAL)
        with If(~stepped | (loop.inputs == 0)):
            self.averaged = minimum(self.averaged + 1, memory)
            gain.set(reciprocal(self.averaged))
        with Elif(loop.inputs < TRUSTED_INPUTS):
            self.started = self.same_route = False
            leave()
        with Else():
            status.route_switches += 1 - self.relearning
            self.relearning = True
            self.averaged = 0  # this cycle may hold frames from both routes

        status.round_trip_ticks += trip_change * gain
        with If(self.relearning):
            status.asymmetry_ticks += self.deviation * gain * 2
        self.usable = ~self.relearning
        with If(self.averaged >= memory / 2):
            self.relearning = False
