"""From samples to phasors, and what one terminal can tell from its own currents."""

import math
from collections.abc import Iterable

from ...datapath import (
    FRACTION,
    REAL,
    Array,
    Condition,
    DropoutTimer,
    Else,
    Expr,
    Flag,
    If,
    Input,
    Output,
    Parts,
    Phasor,
    PhasorField,
    PickupTimer,
    State,
    Word,
    clamp,
    for_each,
    let,
    maximum,
    routine,
    where,
)
from ...dsp.dft import DFT
from ...formats import COUNTS_PER_PU_CURRENT, COUNTS_PER_PU_VOLTAGE, PHASES, SAMPLES_PER_CYCLE
from ...wire.frames import Rank
from ..state.clock import SAMPLES_PER_BEAT, SampleClock
from ..state.history import History
from ..state.phasor_word import LARGEST_PU, pack_doubt, pack_phasor, unpack_phasor
from ..state.view import settings, status
from .fuse import LIVE_PU, Fuse
from .second_ct import SecondCt
from .transformer import DEAD_PU, Transformer

#: A disturbance is a change from one cycle to the next of more than this, and this share. Load
#: does not change so fast, and the smallest fault that can trip does.
DISTURBANCE_PU, DISTURBANCE_SHARE = 0.04, 0.06

#: A current of `LIVE_PU` has collapsed when it stays under `DEAD_PU` for longer than a sine can.
_DEAD_SAMPLES = 10


class Phase(State):
    sample = Word()  # current in the low half, voltage in the high, in ADC counts
    voltage = PhasorField()  # 0 while the voltages cannot be trusted
    volts_squared = Word(REAL)
    current = PhasorField()  # in pu of the line, with the charging current still in it
    squared = Word(REAL)
    packed = Word()
    cycle_ago = Word()
    dead = PickupTimer(cycles=4)  # a collapse is told for longer than a link can be silent and up
    was_live = Flag()
    ct = Parts(Transformer, 1)


class _PhaseWithSecondCt(Phase):
    second_ct = Parts(SecondCt, 1)


class Meter(State):
    """Feeds the DFT, and each beat turns its results into an entry of the history.

    This terminal's share of the line's charging current, jB·V, is taken out of the phasors.
    """

    susceptance = Word(REAL)
    disturbance = DropoutTimer(cycles=8)  # longer than a fault and its clearing
    collapsed = Flag()
    ct_open = Flag()  # as protection finds. The peers hear of it as a collapse
    centre_at = Word()

    def __init__(
        self, clock: SampleClock, history: History, dft: DFT, second_ct: bool = False
    ) -> None:
        self._clock, self._history, self._may_have_second_ct = clock, history, second_ct
        self.phases: Array[Phase] = Array(_PhaseWithSecondCt if second_ct else Phase, 3)
        self.fuse = Fuse()
        self._sample = Output("dft_sample", wait=2)
        self._start = Output("dft_start", 1, wait=0)
        self._re = Input("dft_re", wait=dft.latency)
        self._im = Input("dft_im")
        self._mean = Input("dft_mean")
        self._mean_square = Input("dft_mean_square", wait=0)  # reading it takes the result

    @property
    def disturbed(self) -> Condition:
        return self.disturbance.running

    @property
    def _has_second_ct(self) -> Condition:
        """The test source gives voltages, whatever the inputs are wired to."""
        condition: Condition = settings.second_ct & ~status.injecting
        return condition

    def take(self, samples: Iterable[Expr]) -> None:
        """Give each phase its sample."""
        for phase, sample in zip(self.phases, samples, strict=True):
            phase.sample = sample
            self._sample.write(phase.sample)
            current = (phase.sample << 16).reinterpreted(REAL) * settings.ct_scale
            if self._may_have_second_ct:
                second = (phase.sample & -(2**16)).reinterpreted(REAL) * settings.second_ct_scale
                current = let(current + where(self._has_second_ct, second, 0))
            dead = abs(current.bits) < round(DEAD_PU * COUNTS_PER_PU_CURRENT) << 16
            phase.dead.update(dead, samples=1)

    def follow_frequency(self) -> None:
        per_hz = where(settings.chose("nominal_hz", 50), 1 / 50, 1 / 60).converted(FRACTION)
        share = where(settings.terminals == 2, 1 / 2, 1 / 3).converted(REAL)
        self.susceptance = self._clock.hz * per_hz * share * settings.charging_pu

    @routine
    def measure(self) -> None:
        clock = self._clock
        self._start.write(1)
        old = self._history.own[clock.count - SAMPLES_PER_CYCLE]
        for phase, phasor in zip(self.phases, old.phasors, strict=True):
            phase.cycle_ago = phasor.value
        self.disturbance.advance(samples=SAMPLES_PER_BEAT)
        self.collapsed = self.ct_open

        change = let(0, REAL)
        with for_each(self.phases) as phase:
            current, doubt, distorted = self._read(phase)
            current = Phasor(
                *(let(clamp(part, -LARGEST_PU, LARGEST_PU)) for part in (current.re, current.im))
            )
            change.set(change + (current - phase.current).squared())
            phase.current = current
            phase.squared = current.squared()
            current = current.minus_j(phase.voltage * self.susceptance).kept()
            phase.packed = pack_phasor(current, distorted, pack_doubt(doubt))
            self._find_disturbance(phase, current)
            self._find_collapse(phase)
        volts, amps = zip(*((p.volts_squared, p.squared) for p in self.phases), strict=True)
        self.fuse.beat(volts, amps, change)

        for name, phase in zip(PHASES, self.phases, strict=True):
            setattr(status, f"i{name}_squared", phase.squared)
        self._record()

    def _read(self, phase: Phase) -> tuple[Phasor, Expr, Expr]:
        """A phase's two results from the DFT. Gives its current, its doubt, and 1 if distorted."""
        [ct] = phase.ct
        if not isinstance(phase, _PhaseWithSecondCt):
            self._read_voltage(phase)
            self._read_current(ct)
            scale = settings.ct_scale
            return ct.current * scale, ct.doubt(scale), ct.distortion.running

        [second] = phase.second_ct
        with If(self._has_second_ct):
            self._read_current(second)
            phase.voltage = Phasor(let(0, REAL), let(0, REAL))
            phase.volts_squared = 0
        with Else():
            self._read_voltage(phase)
            for word in second.all_words():
                word.set(0)
        self._read_current(ct)
        current = second.join(ct)
        doubt = maximum(ct.doubt(settings.ct_scale), second.doubt(settings.second_ct_scale))
        return current, doubt, ct.distortion.running | second.distortion.running

    def _read_voltage(self, phase: Phase) -> None:
        phase.voltage = self._phasor(COUNTS_PER_PU_VOLTAGE)
        self._mean_square.compute()
        phase.volts_squared = phase.voltage.squared()
        with If(self.fuse.lost):
            phase.voltage = phase.voltage * 0

    def _read_current(self, ct: Transformer) -> None:
        mean = self._mean / (SAMPLES_PER_CYCLE * COUNTS_PER_PU_CURRENT)
        mean_square = self._mean_square / COUNTS_PER_PU_CURRENT**2
        ct.take(self._phasor(COUNTS_PER_PU_CURRENT), mean, mean_square)

    def _phasor(self, counts_per_pu: float) -> Phasor:
        return Phasor(self._re, self._im) * (math.sqrt(2) / (counts_per_pu * DFT.AMPLITUDE))

    def _find_disturbance(self, phase: Phase, current: Phasor) -> None:
        change = (current - unpack_phasor(phase.cycle_ago)).squared()
        with If(change > phase.squared * DISTURBANCE_SHARE**2 + DISTURBANCE_PU**2):
            self.disturbance.start()
            # Before the first lock it is most likely the clock that moved, so wait less.
            with If(self._clock.rank == Rank.FRESH):
                self.disturbance.start(cycles=0.5)

    def _find_collapse(self, phase: Phase) -> None:
        with If(~phase.dead.has_run(samples=_DEAD_SAMPLES)):
            phase.was_live = phase.squared > LIVE_PU**2
        with Else(), If(phase.was_live & ~phase.dead.expired):
            self.collapsed = True

    def _record(self) -> None:
        clock = self._clock
        middle = self._history.own[clock.count - SAMPLES_PER_CYCLE // 2]
        self.centre_at = clock.centre_after(middle.sampled_at)
        entry = self._history.own[clock.count]
        entry.count = where(clock.full, clock.count, 0)
        entry.sampled_at = clock.sampled_at
        entry.centre_at = self.centre_at
        entry.steered = clock.steered.bits
        entry.collapsed = self.collapsed
        for phase, phasor in zip(self.phases, entry.phasors, strict=True):
            phasor.value = phase.packed
