"""The outside clock and the time of day, as one part of the program."""

from collections.abc import Callable, Sequence

from ...datapath import FRACTION, Condition, Elif, Else, If, any_of, let, routine
from ...formats import TICK_HZ
from ...wire.registers import Alarm
from ...wire.time import Health, Origin
from ..peers.link import Link
from ..peers.stamps import COIN
from ..state.clock import SampleClock
from ..state.pin_image import PinImage
from ..state.time_of_day import set_time, start_of, time, whole_seconds
from ..state.view import status
from ..sync.load import LoadEvidence
from .outside_clock import OutsideClock
from .sharing import Announcement, PeerTime
from .witness import Witness


class Timekeeper:
    def __init__(
        self,
        clock: SampleClock,
        pins: PinImage,
        links: Sequence[Link],
        loads: Sequence[LoadEvidence],
    ) -> None:
        self._now, self._links = clock.sampled_at, links
        self.outside = OutsideClock(pins, self._now)
        self._announcement = Announcement()
        self._peers = [PeerTime(link) for link in links]
        self._witnesses = [
            Witness(link, load, self.outside, self._now)
            for link, load in zip(links, loads, strict=True)
        ]

    def supervise(self) -> None:
        """After the other alarms have been gathered."""
        with If(time.outside_clock > Health.GOOD):
            status.alarms |= Alarm.TIME_SOURCE

    def jobs(self) -> dict[int, Callable[[], None]]:
        """What to do once a cycle, by the beat to do it in. Those beats have time to spare."""
        return {1: self._read_clock, 6: self._keep_time, 15: self._hear_witnesses}

    @property
    def _is_live(self) -> Condition:
        return (time.outside_clock == Health.GOOD) & self.outside.is_named

    def _read_clock(self) -> None:
        self.outside.cycle()
        time.outside_clock = self.outside.health
        # Of three clocks, the two that agree are good. Of two, nobody can tell.
        disputed = any_of(witness.disputed.running for witness in self._witnesses)
        backed = any_of(witness.agreeing.running for witness in self._witnesses)
        with If((time.outside_clock == Health.GOOD) & disputed & ~backed):
            time.outside_clock = Health.DISPUTED

    def _hear_witnesses(self) -> None:
        is_suspect = let(any_of(witness.is_refuted for witness in self._witnesses))
        for witness in self._witnesses:
            witness.cycle(is_suspect)

    @routine
    def _keep_time(self) -> None:
        is_live = let(self._is_live)
        for peer in self._peers:
            peer.follow(is_live)
        with If(time.leader == 0):
            self._follow_outside_clock()
        with Else():
            is_live.set(0)
        nearest = let(time.second + whole_seconds(self._now - time.second_at))
        time.second_at = start_of(nearest)
        time.second = nearest
        self._announcement.renew(is_live)
        for link in self._links:
            self._announcement.say(link, coin=self._now & COIN != 0)

    def _follow_outside_clock(self) -> None:
        outside = self.outside
        with If(time.outside_clock == Health.GOOD):
            with If(outside.is_named):
                set_time(outside.second, outside.pulse_at, Origin.IRIG_B)
            with Elif(~time.chose("origin", "none")):
                time.second += whole_seconds(outside.pulse_at - time.second_at)
                time.second_at, time.origin = outside.pulse_at, Origin.PPS
            time.crystal_ppm = ((outside.period - TICK_HZ) / TICK_HZ).converted(FRACTION).bits
        with Elif(time.chose("origin", "pps")):
            time.origin = Origin.HOST
