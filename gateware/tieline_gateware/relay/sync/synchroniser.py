"""The whole sampling clock: its parts, and the order in which they run."""

from collections.abc import Callable, Sequence

from ...datapath import all_of, any_of, maximum, routine, where
from ..measure.angle import AngleMeter
from ..measure.meter import Meter
from ..measure.sequence import Sequences
from ..peers.link import Link
from ..state.clock import SampleClock
from ..state.history import History
from ..state.view import settings, status
from .choice import Evidence, SourceChoice
from .consensus import SharedFrequency
from .currents import CurrentDetector
from .frequency import FrequencyMeter
from .lock import PhaseLock
from .wiring import WiringDiagnosis


class Synchroniser:
    """Keeps this terminal's samples on the grid's frequency, and on its peers' instants."""

    def __init__(
        self,
        clock: SampleClock,
        meter: Meter,
        history: History,
        links: Sequence[Link],
        angles: AngleMeter,
    ) -> None:
        self._clock, self._meter, self._links = clock, meter, links
        sequences = Sequences(acb=settings.chose("phase_rotation", "acb"))
        self.frequency = FrequencyMeter(clock, meter, sequences, angles)
        self.shared = SharedFrequency(clock, self.frequency, links)
        self.currents = CurrentDetector(clock, history, sequences, angles)
        self.wiring = WiringDiagnosis(clock, self.currents)
        self.lock = PhaseLock(clock, self.frequency, links)
        evidence = Evidence(
            clock,
            meter,
            self.currents,
            self.wiring,
            all_joined=all_of(link.unless_unused(link.in_step) for link in links),
            miswired=self.wiring.miswired
            | any_of(link.supervisor.up & link.peer.unfit for link in links),
            compensated=self.frequency.has_voltage
            & all_of(link.unless_unused(link.peer.compensated) for link in links),
        )
        self._choices = [
            SourceChoice(link, end, evidence)
            for link, end in zip(links, self.currents.remotes, strict=True)
        ]

    def start(self) -> None:
        self.frequency.period = self._clock.shared
        self.shared.propose()
        status.measured_hz = self._clock.hz

    def jobs(self) -> dict[int, Callable[[], None]]:
        """What to do once a cycle, by the beat to do it in."""
        return {
            0: self.frequency.measure,
            1: self._follow_frequency,
            8: self._read_stamps,
            9: self.currents.gather,
            10: self._read_currents,
            11: self._filter,
            12: self.lock.review,
            13: self.lock.join,
            14: self.shared.agree,
            15: self.lock.steer,
        }

    @routine
    def _follow_frequency(self) -> None:
        self.frequency.track()
        self.frequency.report()
        self.shared.propose()
        self._meter.follow_frequency()
        status.measured_hz = self._clock.hz

    @routine
    def _read_stamps(self) -> None:
        for link in self._links:
            # The filter's inputs describe the middle of the cycle that ends with the last frame.
            cycle = self._clock.shared.converted(0)
            middle = link.supervisor.last_sent_at - cycle / 2
            link.loop.move_to(where(link.stamps.count != 0, middle, link.loop.epoch + cycle))
            link.stamps.conclude(link.source)

    @routine
    def _read_currents(self) -> None:
        self.currents.compare()
        self.wiring.diagnose()

    @routine
    def _filter(self) -> None:
        for choice in self._choices:
            choice.choose()
        self.currents.fresh = self.currents.comparable = False
        status.source = maximum(*(link.source for link in self._links))
