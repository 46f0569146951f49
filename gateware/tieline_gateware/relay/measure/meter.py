"""From samples to phasors, and what one terminal can tell from its own currents."""

import math
from collections.abc import Iterable

from ...datapath import (
    FRACTION,
    REAL,
    Array,
    Condition,
    Elif,
    Else,
    Expr,
    Flag,
    If,
    Input,
    Output,
    Phasor,
    PhasorField,
    State,
    Word,
    clamp,
    for_each,
    let,
    maximum,
    minimum,
    routine,
    where,
)
from ...dsp.dft import DFT
from ...formats import COUNTS_PER_PU_CURRENT, COUNTS_PER_PU_VOLTAGE, PHASES, SAMPLES_PER_CYCLE
from ...wire.frames import Rank
from ..state.clock import BEATS_PER_CYCLE, SampleClock
from ..state.history import History
from ..state.phasor_word import pack_phasor, unpack_phasor
from ..state.view import settings, status

#: A disturbance is a change from one cycle to the next of more than this, and this share.
DISTURBANCE_PU = 0.04
DISTURBANCE_SHARE = 0.06
DISTURBANCE_BEATS = 8 * BEATS_PER_CYCLE

#: A window is distorted when a sine and an offset leave more than this, and this share.
DISTORTION_PU = 0.03
DISTORTION_SHARE = 0.14
#: The offset's decay leaves this share of the offset, at an X/R of 5.
DECAY_SHARE = 0.25
#: Offsets that decay at different rates can cancel and still slope. A slope leaves this share of
#: what the offset moves in half a cycle.
SLOPE_SHARE = 0.45
LAG_BEATS = BEATS_PER_CYCLE // 2
DISTORTION_BEATS = BEATS_PER_CYCLE // 2
#: A current that never reverses can hold a CT in saturation for whole cycles, and the CT then gives
#: a small clean sine. So it counts as distorted in advance. Only load can lift an offset above its
#: sine, which bounds the offset, and its square over the sine's |I|².
ONE_WAY_PU = 2, 5
ONE_WAY_RATIO = 2, 3
ONE_WAY_BEATS = 5 * BEATS_PER_CYCLE // 2

#: A current of at least LIVE_PU has collapsed when it stays under DEAD_PU longer than a sine can.
LIVE_PU = 0.12
DEAD_PU = 0.03
DEAD_SAMPLES = 10
COLLAPSE_SAMPLES = 4 * SAMPLES_PER_CYCLE

#: With a `ct_scale` over 1, each part of a phasor is limited to what a frame can carry.
LARGEST_PU = 60


class Phase(State):
    sample = Word()  # current in the low half, voltage in the high, in ADC counts
    voltage = PhasorField()
    current = PhasorField()  # in pu of the line, with the charging current still in it
    squared = Word(REAL)
    packed = Word()
    cycle_ago = Word()
    offset = Word(REAL)
    lagging_offset = Word(REAL)  # the offset as it was about half a cycle ago
    distorted_beats = Word()
    dead_samples = Word()
    was_live = Flag()


class Meter(State):
    """Feeds the DFT, and each beat turns its results into an entry of the history.

    This terminal's share of the line's charging current, jB·V, is taken out of the phasors.
    """

    susceptance = Word(REAL)
    disturbed_beats = Word()
    collapsed = Flag()
    centre_at = Word()

    def __init__(self, clock: SampleClock, history: History, dft: DFT) -> None:
        self._clock, self._history = clock, history
        self.phases = Array(Phase, 3)
        self._sample = Output("dft_sample", wait=2)
        self._start = Output("dft_start", 1, wait=0)
        self._re = Input("dft_re", wait=dft.latency)
        self._im = Input("dft_im")
        self._mean = Input("dft_mean")
        self._mean_square = Input("dft_mean_square", wait=0)  # reading it takes the result

    @property
    def disturbed(self) -> Condition:
        return self.disturbed_beats != 0

    def take(self, samples: Iterable[Expr]) -> None:
        """Give each phase its sample."""
        for phase, sample in zip(self.phases, samples, strict=True):
            phase.sample = sample
            self._sample.write(phase.sample)
            size = abs(phase.sample << 16) * settings.ct_scale
            dead = size.bits < round(DEAD_PU * COUNTS_PER_PU_CURRENT) << 16
            longer = minimum(phase.dead_samples + 1, COLLAPSE_SAMPLES)
            phase.dead_samples = where(dead, longer, 0)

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
        self.disturbed_beats = maximum(self.disturbed_beats - 1, 0)
        self.collapsed = False

        with for_each(self.phases) as phase:
            phase.voltage = self._phasor(COUNTS_PER_PU_VOLTAGE)
            self._mean_square.compute()
            current = self._phasor(COUNTS_PER_PU_CURRENT).kept()
            self._find_distortion(phase, let(current.squared()))
            parts = (part * settings.ct_scale for part in (current.re, current.im))
            phase.current = Phasor(*(clamp(part, -LARGEST_PU, LARGEST_PU) for part in parts))
            phase.squared = phase.current.squared()
            current = phase.current.minus_j(phase.voltage * self.susceptance).kept()
            phase.packed = pack_phasor(current, minimum(phase.distorted_beats, 1))
            self._find_disturbance(phase, current)
            self._find_collapse(phase)

        for name, phase in zip(PHASES, self.phases, strict=True):
            setattr(status, f"i{name}_squared", phase.squared)
        self._record()

    def _phasor(self, counts_per_pu: float) -> Phasor:
        return Phasor(self._re, self._im) * (math.sqrt(2) / (counts_per_pu * DFT.AMPLITUDE))

    def _find_distortion(self, phase: Phase, squared: Expr) -> None:
        """In pu of this end's CT."""
        offset = let(self._mean / (SAMPLES_PER_CYCLE * COUNTS_PER_PU_CURRENT), REAL)
        mean_square = self._mean_square / COUNTS_PER_PU_CURRENT**2
        lag = let(offset - phase.lagging_offset)
        # A decay moves the offset steadily. Saturation moves it in jerks, with rests between.
        moved = minimum(abs(lag), abs(offset - phase.offset) * LAG_BEATS)
        decay = let(maximum(abs(offset) * DECAY_SHARE, moved * SLOPE_SHARE))
        phase.offset = offset
        phase.lagging_offset += lag / LAG_BEATS
        offset_squared = let(offset.squared())
        unexplained = mean_square - squared - offset_squared - decay.squared()
        least = maximum(squared * ONE_WAY_RATIO[0], ONE_WAY_PU[0] ** 2)
        most = minimum(squared * ONE_WAY_RATIO[1], ONE_WAY_PU[1] ** 2)
        phase.distorted_beats = maximum(phase.distorted_beats - 1, 0)
        with If(unexplained > squared * DISTORTION_SHARE**2 + DISTORTION_PU**2):
            phase.distorted_beats = maximum(phase.distorted_beats, DISTORTION_BEATS)
        with Elif((least < offset_squared) & (offset_squared < most)):
            phase.distorted_beats = ONE_WAY_BEATS

    def _find_disturbance(self, phase: Phase, current: Phasor) -> None:
        change = (current - unpack_phasor(phase.cycle_ago)).squared()
        with If(change > phase.squared * DISTURBANCE_SHARE**2 + DISTURBANCE_PU**2):
            # Before the first lock it is most likely the clock that moved, so wait less.
            fresh = self._clock.rank == Rank.FRESH
            self.disturbed_beats = where(fresh, BEATS_PER_CYCLE // 2, DISTURBANCE_BEATS)

    def _find_collapse(self, phase: Phase) -> None:
        with If(phase.dead_samples < DEAD_SAMPLES):
            phase.was_live = phase.squared > LIVE_PU**2
        with Else(), If(phase.was_live & (phase.dead_samples < COLLAPSE_SAMPLES)):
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
