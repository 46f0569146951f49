"""The whole sampling clock: its parts, and the order in which they run."""

from collections.abc import Callable, Sequence

from ...datapath import Expr, all_of, any_of, maximum, routine, where
from ..measure.angle import AngleMeter
from ..measure.meter import Meter
from ..measure.sequence import Sequences
from ..peers.link import Link
from ..state.clock import SampleClock
from ..state.history import History
from ..state.view import settings, status
from .agreement import Agreement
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
        self.currents = CurrentDetector(clock, history, links, sequences, angles)
        quiet = ~meter.disturbed & (status.tripping == 0)
        self.wiring = WiringDiagnosis(clock, self.currents, links, quiet)
        self.lock = PhaseLock(clock, self.frequency, links)
        evidence = Evidence(
            self.currents,
            self.wiring,
            quiet,
            all_joined=all_of(link.unless_unused(link.in_step) for link in links),
            miswired=self.wiring.miswired
            | any_of(link.supervisor.up & link.peer.unfit for link in links),
        )
        self._choices = [
            SourceChoice(link, end, evidence)
            for link, end in zip(links, self.currents.remotes, strict=True)
        ]
        self._agreements = [Agreement(clock, link) for link in links]

    @property
    def uncompensated_pu(self) -> Expr:
        """The charging current that is still in the phasors, unless every end has voltages."""
        compensated = self.frequency.has_voltage & all_of(
            link.unless_unused(link.peer.compensated) for link in self._links
        )
        return where(compensated, 0, settings.charging_pu)

    def start(self) -> None:
        self.frequency.period = self._clock.shared
        self.shared.propose()
        status.measured_hz = self._clock.hz

    def jobs(self) -> dict[int, Callable[[], None]]:
        """What to do once a cycle, by the beat to do it in."""
        currents = self.currents
        jobs: dict[int, Callable[[], None]] = {
            0: self.frequency.measure,
            1: self._follow_frequency,
            5: lambda: currents.gather(self.uncompensated_pu),
            7: lambda: currents.compare_pair(0),
            8: self._read_stamps,
            10: self.wiring.diagnose,
            11: self._filter,
            12: self._review,
            13: self.lock.join,
            14: self.shared.agree,
            15: self.lock.steer,
        }
        if len(self._links) > 1:
            jobs |= {6: currents.compare_three, 9: lambda: currents.compare_pair(1)}
        return jobs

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
            middle = link.stamps.sent_at - cycle / 2
            link.loop.move_to(where(link.stamps.count != 0, middle, link.loop.epoch + cycle))
            link.stamps.conclude(link.source)

    @routine
    def _filter(self) -> None:
        for choice in self._choices:
            choice.choose()
        status.source = maximum(*(link.source for link in self._links))

    @routine
    def _review(self) -> None:
        for link, agreement in zip(self._links, self._agreements, strict=True):
            link.alignment.follow(link.is_new)
            agreement.review()
        self.lock.review()
