"""Metering: every end's phasors, put where a host reads them."""

from collections.abc import Callable, Sequence

from ...datapath import (
    REAL,
    If,
    Parts,
    Plain,
    State,
    Word,
    leave_if,
    let,
    pack,
    routine,
)
from ...formats import SAMPLE_NUMBER_BITS
from ...wire.frames import Topic
from ...wire.metering import END_WORDS, METERED_VOLTAGE, VOLTAGE_PU
from ...wire.registers import STATUS
from ..measure.meter import Meter
from ..measure.sequence import OnePhasor
from ..peers.link import Link
from ..state.clock import SampleClock
from ..state.history import History
from ..state.phasor_word import unpack_phasor
from ..state.view import settings

_VOLTAGES = Topic.VOLTAGE_A, Topic.VOLTAGE_B, Topic.VOLTAGE_C


class _End(State):
    """`METERED_END`."""

    terminal = Word()
    ct_scale = Word(REAL)
    voltages = Parts(Plain, 3)
    currents = Parts(OnePhasor, 3)


assert _End.words == END_WORDS


class Metering:
    """Runs once a cycle. The far ends' currents are as their frames carry them."""

    def __init__(
        self, clock: SampleClock, meter: Meter, history: History, links: Sequence[Link]
    ) -> None:
        self._clock, self._meter, self._history, self._links = clock, meter, history, links
        first = STATUS.address_of("metering")
        self._own, *self._far = (_End.at(first + k * END_WORDS) for k in range(1 + len(links)))

    def jobs(self) -> dict[int, Callable[[], None]]:
        return {14: self._cycle}

    @routine
    def _cycle(self) -> None:
        own = self._own
        own.terminal, own.ct_scale = settings.terminal_id, settings.ct_scale
        for phase, voltage, current in zip(
            self._meter.phases, own.voltages, own.currents, strict=True
        ):
            counts = phase.voltage * (1 / VOLTAGE_PU)
            [voltage.value] = pack(METERED_VOLTAGE, re=counts.re, im=counts.im)
            current.value = phase.current
        for link in self._links:
            self._exchange(link)

    @routine
    def _exchange(self, link: Link) -> None:
        own, far = self._own, self._far[link.index]
        link.slow.say(Topic.CT_SCALE, own.ct_scale.bits)
        far.ct_scale = link.slow.heard[Topic.CT_SCALE].reinterpreted(REAL)
        for topic, ours, theirs in zip(_VOLTAGES, own.voltages, far.voltages, strict=True):
            link.slow.say(topic, ours.value)
            theirs.value = link.slow.heard[topic]
        with If(~link.in_step):
            far.terminal = 0
        now = self._clock.count
        count = let(now - (now - link.peer.sample).wrapped(SAMPLE_NUMBER_BITS))
        entry = self._history.peers[link.index][count]
        leave_if(~link.in_step | (entry.count != count))
        far.terminal = link.supervisor.peer_id
        for current, word in zip(far.currents, entry.phasors, strict=True):
            current.value = unpack_phasor(word.value)
