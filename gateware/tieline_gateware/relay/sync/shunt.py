"""Learning the line: a shunt current stays as the load changes, and a clock error does not.

Let ψ be the angle by which I1 leads −I2 once the clocks' error is out of it. At every load,

    without voltages    S = |I1 + I2|,  whose parts are  |I1| − |I2|  and  2·√(|I1||I2|)·sin(ψ/2)
    with voltages       Y = ((|I1|² − |I2|²)/2 + j·|I1||I2|·sin ψ) / W

where W is the mean of the complex power that enters at one end and leaves at the other. An error
is possible if it leaves S, or the susceptance Im Y, the same at all the loads seen. A tapped load
that varies changes both parts, so the range of the other part is added to the tolerance.
"""

from ...datapath import (
    FRACTION,
    REAL,
    Condition,
    Else,
    Expr,
    Flag,
    If,
    Phasor,
    PhasorField,
    PickupTimer,
    State,
    Word,
    leave_if,
    let,
    maximum,
    minimum,
    ratio,
    repeat,
    routine,
    sine,
    where,
)
from ...datapath.expressions import Number
from ...formats import MICROSECOND
from ..measure.magnitude import fine_magnitude
from ..peers.link import Link
from ..state.clock import SampleClock
from ..state.view import settings
from .currents import SMALL_LEAD, CurrentDetector, End
from .load import LoadEvidence

#: A load is kept from each of so many bands, this far apart. The last has all above it.
BANDS, BAND_PU = 6, 0.2
#: Two loads would fit a reactor that is switched as the load changes. A third checks them.
LEAST_BANDS = 3
#: A load that changes by more than this in a cycle has stepped.
LOAD_STEP_PU = 0.02
#: The shunt may differ between loads by these shares: S with the voltage, and Y with the frequency.
CURRENT_SHARE, ADMITTANCE_SHARE = 0.05, 0.015
#: Load lowers the voltage along a line with its square: at 1 pu by next to nothing on a short line,
#: and by 6 % on a long one. Without voltages, S is taken to have sagged by this much.
SAG = 0.025
#: The CTs may add this share of the load.
CT_SHARE = 0.0025
#: A sweep tries so many errors, evenly spread over the interval. The next one looks closer.
TRIALS = 32
#: It is used if it narrows the best evidence so far to this share.
NARROWER = 0.95
#: The loads are seen again once the channel may have moved by this much.
MOVED = 20 * MICROSECOND
_HUGE_PU = 100


class _Load(State):
    """The shunt is base + gain·sin(ψ), or sin(ψ/2) without voltages."""

    size = Word(REAL)  # of the through-current. 0 if there is no such load
    error = Word()  # of the stamps, if ψ were zero
    base = PhasorField()
    gain = PhasorField()
    tolerance = Word(REAL)


class _Extremes(State):
    least = Word(REAL)
    most = Word(REAL)

    @property
    def range(self) -> Expr:
        return self.most - self.least

    def clear(self) -> None:
        self.least, self.most = _HUGE_PU, -_HUGE_PU

    def include(self, value: Expr, within: Expr | int = 0) -> None:
        """With a tolerance, `range` is positive only if no one value fits all."""
        self.least = minimum(self.least, value + within)
        self.most = maximum(self.most, value - within)


class ShuntEvidence(State):
    """Keeps the errors that one steady shunt explains, at all of the loads that it has seen."""

    settled = PickupTimer(cycles=20)  # since a step of load, until the far end's voltage has come
    is_described = Flag()
    with_voltages = Flag()
    bands_filled = Word()
    widened = Word()  # the interval's, when the first was

    trial = Word()
    bands_tried = Word()
    step = Word()
    trials_left = Word()
    lowest = Word()  # of the possible errors in this sweep
    highest = Word()
    steadiest = Word()
    least_range = Word(REAL)

    def __init__(
        self,
        clock: SampleClock,
        link: Link,
        currents: CurrentDetector,
        end: End,
        evidence: LoadEvidence,
    ) -> None:
        self._clock, self._link, self._evidence = clock, link, evidence
        self._currents, self._end = currents, end
        self._bands, self._now, self._last = [_Load() for _ in range(BANDS)], _Load(), _Load()
        self._shunts, self._tolerated, self._others = _Extremes(), _Extremes(), _Extremes()

    @routine
    def note_load(self) -> None:
        """Once a cycle, describe the present load if it has settled."""
        link, now = self._link, self._now
        self.is_described = False
        size = let((self._currents.local.size + self._end.size) / 2)
        self.settled.update(abs(size - now.size) < LOAD_STEP_PU, cycles=1)
        now.size = size
        leave_if(~self.settled.expired | ~self._evidence.calm)
        leave_if(~self._end.paired | (self._end.slew > SMALL_LEAD))
        leave_if(~link.speaks_version_2)  # an earlier release would dispute what is learned
        has_voltages = let(self._currents.has_voltages(self._end))
        with If((has_voltages != self.with_voltages) | (self._moved > MOVED)):
            self._start_again()
        self.with_voltages = has_voltages != 0
        self._describe(now)
        self.is_described = True

    @routine
    def keep_load(self) -> None:
        """Keep the first load of each band, and see that the later ones agree with it."""
        now = self._now
        leave_if(~self.is_described)
        index = minimum((now.size / BAND_PU).converted(0), BANDS) - 1
        band = let(self._band(maximum(index, 0)))
        with If((self._differs(band) | self._differs(let(self._last.address))) != 0):
            self._start_again()  # a reactor or a tap has been switched
        self._last.copy_from(now)
        with If(_Load.pointed_at(band).size == 0):
            _Load.pointed_at(band).copy_from(now)
            self.bands_filled += 1
            self.trials_left = 0

    @routine
    def sweep(self) -> None:
        """Try one error on half of the bands. A sweep keeps the hull of the possible errors."""
        asymmetry = self._link.asymmetry
        leave_if((self.bands_filled < LEAST_BANDS) | ~self._evidence.steady.running)
        with If(self.trials_left == 0):
            self.trial, self.step = asymmetry.low, (asymmetry.high - asymmetry.low) / TRIALS + 1
            self.lowest, self.highest = asymmetry.high + self.step, asymmetry.low - self.step
            self.trials_left, self.least_range, self.bands_tried = TRIALS + 1, _HUGE_PU, 0
        with If(self.bands_tried == 0):
            self._clear()
        between = let(self._clock.radians(self.step / 2 + self._moved))
        with repeat(BANDS // 2):
            address = let(self._band(self.bands_tried))
            size = let(_Load.pointed_at(address).size)
            self.bands_tried += 1
            leave_if(size == 0)
            self._include(address, self.trial, between * size)
        leave_if(self.bands_tried < BANDS)

        self.bands_tried = 0
        with If(self._is_possible):
            self.lowest, self.highest = minimum(self.lowest, self.trial), self.trial
            with If(self._shunts.range < self.least_range):
                self.steadiest, self.least_range = self.trial, self._shunts.range
        self.trial += self.step
        self.trials_left -= 1
        leave_if(self.trials_left != 0)

        ct_error = self._clock.shared.converted(0) * (settings.ct_phase_error_deg / 360)
        margin = let(self.step / 2 + self._moved + ct_error)
        with If(self.lowest > self.highest):
            self._start_again()
        with Else(), If((self.highest - self.lowest) / 2 + margin < asymmetry.finest * NARROWER):
            asymmetry.cut(self.lowest - margin, self.highest + margin, self.steadiest)

    def _band(self, index: Expr) -> Expr:
        return index * _Load.words + self._bands[0].address

    @property
    def _moved(self) -> Expr:
        return self._link.asymmetry.widened - self.widened

    @property
    def _is_possible(self) -> Condition:
        return self._tolerated.range <= self._others.range

    @routine
    def _start_again(self) -> None:
        for load in (*self._bands, self._last):
            load.size = 0
        self.bands_filled, self.widened = 0, self._link.asymmetry.widened

    def _describe(self, load: _Load) -> None:
        local, far = self._currents.local, self._end
        load.error = self._evidence.error
        timing = self._clock.radians(self._link.loop.bound)
        load.tolerance = (timing + CT_SHARE) * load.size + far.third_size
        along = let(local.size - far.size)
        with If(self.with_voltages):
            power = ((local.voltage * local.size - far.voltage * far.size) * 0.5).kept()
            per_squared = let(ratio(1 / 256, power.squared()) * 256, REAL)
            inverse = Phasor(power.re * per_squared, -power.im * per_squared).kept()
            load.base = inverse * let(along * load.size)
            load.gain = Phasor(-inverse.im, inverse.re) * let(local.size * far.size)
        with Else():
            unsagged = let(minimum(load.size, 1).squared() * SAG + 1)
            load.base = Phasor(along * unsagged, Number(0))
            load.gain = Phasor(Number(0), 2 * load.size * unsagged)

    @routine
    def _differs(self, address: Expr) -> Expr:
        """Whether no error within the interval gives that load the shunt of the present one."""
        asymmetry, other = self._link.asymmetry, _Load.pointed_at(address)
        differs = let(0)
        with If(other.size != 0):
            change = abs(other.size - self._now.size)
            unknown = let(self._clock.radians(asymmetry.bound) * change / 2)
            self._clear()
            for each in (let(self._now.address), address):
                self._include(each, asymmetry.correction, unknown)
            differs.set(~self._is_possible)
        return differs

    @routine
    def _clear(self) -> None:
        for extremes in (self._shunts, self._tolerated, self._others):
            extremes.clear()
        self.bands_tried = 0  # a trial that was half done begins again

    @routine
    def _include(self, address: Expr, error: Expr, slack: Expr) -> None:
        """The shunt that one load has if this is the stamps' error."""
        load = _Load.pointed_at(address)
        ticks = let(load.error - error)
        turns = where(self.with_voltages, ticks, ticks / 2).converted(0) * self._clock.per_tick
        shunt = (load.base + load.gain * sine(turns.converted(FRACTION))).kept()
        size, share = let(shunt.im), let(ADMITTANCE_SHARE, REAL)
        with If(~self.with_voltages):
            size.set(fine_magnitude(shunt))
            share.set(CURRENT_SHARE)
        self._shunts.include(size)
        self._tolerated.include(size, let(abs(size) * share + load.tolerance + slack))
        self._others.include(shunt.re)
