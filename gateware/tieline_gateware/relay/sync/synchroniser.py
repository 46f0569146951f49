"""The whole sampling clock: its parts, and the order in which they run."""

from collections.abc import Callable, Sequence

from ...datapath import Expr, If, all_of, any_of, maximum, routine, where
from ...wire.frames import Rank
from ...wire.registers import Alarm
from ...wire.scheme import Mode
from ..measure.angle import AngleMeter
from ..measure.meter import Meter
from ..measure.sequence import Sequences
from ..peers.link import Link
from ..peers.sharing import Sharing
from ..state.clock import SampleClock
from ..state.history import History
from ..state.view import settings, status
from .consensus import SharedFrequency
from .currents import CurrentDetector
from .frequency import FrequencyMeter
from .load import Conditions, LoadEvidence
from .lock import PhaseLock
from .shunt import ShuntEvidence
from .source import SourceChoice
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
        self._quiet = quiet = ~meter.disturbed & (status.tripping == 0)
        self.wiring = WiringDiagnosis(clock, self.currents, links, quiet)
        self.lock = PhaseLock(clock, self.frequency, links)
        on_test_set = (status.modes | status.far_modes | status.second_far_modes) & Mode.TEST != 0
        conditions = Conditions(
            self.currents,
            self.wiring,
            quiet,
            all_joined=all_of(link.unless_unused(link.in_step) for link in links),
            miswired=self.wiring.miswired
            | on_test_set
            | any_of(link.supervisor.up & link.peer.unfit for link in links),
        )
        ends = list(zip(links, self.currents.remotes, strict=True))
        self._choices = [SourceChoice(link, end) for link, end in ends]
        self.loads = [
            LoadEvidence(link, end, choice, conditions)
            for (link, end), choice in zip(ends, self._choices, strict=True)
        ]
        self._shunts = [
            ShuntEvidence(clock, link, self.currents, end, load)
            for (link, end), load in zip(ends, self.loads, strict=True)
        ]
        self._sharings = [Sharing(link, conditions.all_joined) for link in links]

    @property
    def uncompensated_pu(self) -> Expr:
        """The charging current that is still in the phasors, unless every end has voltages."""
        compensated = self.frequency.has_voltage & all_of(
            link.unless_unused(link.peer.compensated) for link in self._links
        )
        return where(compensated, 0, settings.charging_pu)

    @property
    def alarms(self) -> Expr:
        """Clocks that steering leaves apart, or a load that disputes them, for long."""
        apart = any_of(link.life.apart.expired for link in self._links)
        disputed = any_of(load.contradiction.expired for load in self.loads)
        return where(apart | disputed, Alarm.ASYMMETRY, 0)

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
            2: _in_turn(*(shunt.note_load for shunt in self._shunts)),
            3: _in_turn(*(shunt.keep_load for shunt in self._shunts)),
            4: self._sweep,
            5: self._gather,
            7: lambda: currents.compare_pair(0),
            8: self._read_stamps,
            10: self.wiring.diagnose,
            11: self._filter,
            12: self._review,
            13: _in_turn(self.lock.join, self._sweep),
            14: _in_turn(self.shared.agree, self._sweep),
            15: _in_turn(self.lock.steer, self._sweep),
        }
        if len(self._links) > 1:
            jobs |= {6: currents.compare_three, 9: lambda: currents.compare_pair(1)}
        return jobs

    @routine
    def _follow_frequency(self) -> None:
        self.frequency.track(
            any_of(link.supervisor.up & (link.peer.rank != Rank.FRESH) for link in self._links)
        )
        self.frequency.report()
        self.shared.propose()
        self._meter.follow_frequency()
        status.measured_hz = self._clock.hz
        self.currents.share_voltages(self.frequency.power)

    @routine
    def _sweep(self) -> None:
        for shunt in self._shunts:
            shunt.sweep()

    def _gather(self) -> None:
        self.currents.gather(self.uncompensated_pu)
        with If(self.currents.fresh & self._quiet & status.locked):
            self.currents.report_shunt()

    @routine
    def _read_stamps(self) -> None:
        for link in self._links:
            # The filter's inputs describe the middle of the cycle that ends with the last frame.
            cycle = self._clock.shared.converted(0)
            middle = link.stamps.sent_at - cycle / 2
            link.loop.move_to(where(link.stamps.count != 0, middle, link.loop.epoch + cycle))
            link.stamps.conclude()

    @routine
    def _filter(self) -> None:
        for choice, load in zip(self._choices, self.loads, strict=True):
            choice.choose(load.steady.running & self.currents.fresh)
        status.source = maximum(*(link.source for link in self._links))

    @routine
    def _review(self) -> None:
        for link, load, sharing in zip(self._links, self.loads, self._sharings, strict=True):
            link.asymmetry.follow_channel(link.is_new)
            load.weigh()
            sharing.review()
        self.lock.review()


def _in_turn(*steps: Callable[[], None]) -> Callable[[], None]:
    def job() -> None:
        for step in steps:
            step()

    return job
