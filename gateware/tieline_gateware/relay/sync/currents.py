"""The phase detector on currents, and how much it can prove."""

import math
from collections.abc import Sequence

from ...datapath import (
    REAL,
    Array,
    Condition,
    Expr,
    Flag,
    If,
    Packed,
    Phasor,
    PhasorField,
    State,
    Word,
    all_of,
    leave_if,
    let,
    maximum,
    minimum,
    pack,
    ratio,
    root_bound,
    routine,
    total,
    where,
)
from ...formats import MICROSECOND, MILLISECOND
from ...wire.frames import VOLTAGE, VOLTAGE_PU, Topic
from ..measure.angle import AngleMeter, direction
from ..measure.magnitude import fine_magnitude
from ..measure.sequence import OnePhasor, Sequences
from ..peers.link import Link
from ..state.clock import SampleClock
from ..state.history import Entry, History
from ..state.view import settings, status
from .frequency import PowerFlow

MIN_CURRENT_PU = 0.125
MAX_CURRENT_PU = 8
#: High voltage or frequency may raise a shunt current to this many times its setting.
SHUNT_MARGIN = 1.1
#: By this share, beyond the shunt current, the magnitudes at two ends may differ.
MAGNITUDE_TOLERANCE = 0.1
#: How much negative sequence, as a share of the positive, may fail to pass through the line.
UNBALANCE_TOLERANCE = 0.04
#: The three-ended formula's denominator must be this share of Σ|I|²: infeeds 35° apart.
MIN_CONDITION = 0.3
#: It points the right way while |ΣI|² is under the first of these shares of Σ|I|². Under the second
#: it is right within CURVATURE.
OPEN_SHARE, CLOSED_SHARE = 1, 1 / 16
CURVATURE = 1.2
#: Beyond this many turns it overshoots.
LONGEST_STEP = 1 / 8
#: That needs a triangle that no shunt current could flatten: its two short sides must exceed the
#: longest by so many allowances.
FLAT_ALLOWANCES = 1.8
#: The currents are read only once the stamps have brought the clocks this close.
MAX_LEAD = 2 * MILLISECOND
#: The three-ended formula is for small angles, and is exact enough only within this.
SMALL_LEAD = 50 * MICROSECOND
#: Clocks further apart than this are still slewing, which skews their windows by microseconds. The
#: loop filter would remember that for its whole memory.
SETTLED_LEAD = 16 * MICROSECOND
#: Currents that the allowance can turn by this many turns prove nothing.
WEAKEST = 1 / 6
#: The peers are told of the voltage at once when it has moved by this much.
VOLTAGE_STEP_PU = 2**-8


class End(State):
    positive = PhasorField()
    negative = PhasorField()
    size = Word(REAL)  # |I⁺|
    voltage = PhasorField()  # V⁺, turned so that I⁺ is real. Zero if it is not known
    lead = Word()  # of this terminal over that end, as the loop filter has it
    slew = Word()  # how much of that is still to be steered away

    comparable = Flag()  # the currents can be through-current, so that the rest holds
    deviation = Word()  # how much further ahead that end's crystal is, by the currents
    resolution = Word()  # how much of that a shunt current and the CTs could have caused
    firm = Flag()  # the deviation is right within the resolution, and no first estimate
    exact = Flag()  # and with no shunt current, to the microsecond
    paired = Flag()  # it is that of a line of two ends, with any third as a shunt
    third_size = Word(REAL)


class CurrentDetector(State):
    """How far this terminal is ahead of each peer, from the positive-sequence currents.

    With two ends, the currents must oppose: the lead is the angle of −I2·conj(I1). With three,
    the sum must vanish. For small angles, terminal 1 is ahead of the three's mean by

        φ1 = Re((I3 − I2)·conj(ΣI)) / Im(I2·conj I1 + I3·conj I2 + I1·conj I3),

    and so of terminal 2 by φ1 − φ2 = Re((3·I3 − ΣI)·conj(ΣI)) over the same denominator. Where
    the three may lie in one line, each pair is taken as a line of two, with the third as a shunt.

    A shunt current A turns two ends against each other by up to 2·asin(A / 2|I|), and at one load
    that cannot be told from a lead. It is the deviation's resolution.
    """

    fresh = Flag()  # all ends' phasors of one window have come this cycle
    allowance = Word(REAL)  # A: what may leave a healthy line unmeasured
    told_voltage = PhasorField()

    def __init__(
        self,
        clock: SampleClock,
        history: History,
        links: Sequence[Link],
        sequences: Sequences,
        angles: AngleMeter,
    ) -> None:
        self._clock, self._history, self._links = clock, history, links
        self._sequences, self._angles = sequences, angles
        self.local, *self.remotes = Array(End, 1 + len(history.peers))

    @routine
    def gather(self, uncompensated_pu: Expr) -> None:
        history = self._history
        self.allowance = (settings.shunt_allowance_pu + uncompensated_pu) * SHUNT_MARGIN
        self.fresh = history.currents_due
        history.currents_due = False
        for end in self.remotes:
            end.comparable = end.paired = False
        leave_if(~self.fresh)
        self._resolve(self.local, history.own[history.matched])
        for index, (end, ring) in enumerate(zip(self.remotes, history.peers, strict=True)):
            if index:
                leave_if(settings.terminals == 2)
            entry = ring[history.matched]
            self._resolve(end, entry)
            end.lead = entry.lead
            end.slew = abs(end.lead - self._links[index].standing)
            with If(end.slew > MAX_LEAD):
                self.fresh = False

    @routine
    def share_voltages(self, power: PowerFlow) -> None:
        """Tell the peers of this end's voltage, and take theirs."""
        per_size = let(ratio(1 / 32, power.current) * 32, REAL)
        self.local.voltage = power.value * per_size
        with If((self.local.voltage - self.told_voltage).squared() > VOLTAGE_STEP_PU**2):
            self.told_voltage = self.local.voltage
        scaled = self.told_voltage * (1 / VOLTAGE_PU)
        [word] = map(let, pack(VOLTAGE, re=scaled.re, im=scaled.im))
        for link, end in zip(self._links, self.remotes, strict=True):
            link.slow.say(Topic.VOLTAGE, word, urgent=True)
            heard = Packed(VOLTAGE, [link.slow.heard[Topic.VOLTAGE]])
            end.voltage = Phasor(heard.re, heard.im) * VOLTAGE_PU

    def has_voltages(self, end: End) -> Condition:
        return all_of(each.voltage.squared() != 0 for each in (self.local, end))

    @routine
    def report_shunt(self) -> None:
        """The sum of the currents, in the mean of eight cycles."""
        leaving = OnePhasor()
        leaving.value = self.local.positive + self.remotes[0].positive
        for third in self.remotes[1:]:
            with If(settings.terminals == 3):
                leaving.value += third.positive
        status.shunt_pu += (fine_magnitude(leaving.value) - status.shunt_pu) / 8

    def _resolve(self, end: End, entry: Entry) -> None:
        self._sequences.of_words([phasor.value for phasor in entry.phasors])
        end.positive, end.negative = self._sequences.positive, self._sequences.negative
        end.size = fine_magnitude(end.positive)

    @routine
    def compare_three(self) -> None:
        leave_if(~self.fresh | (settings.terminals == 2))
        ends = [self.local, *self.remotes]
        i1, i2, i3 = (end.positive for end in ends)
        sizes = [end.size for end in ends]
        leave_if(~all_of(map(usable, sizes)))
        size = let(total(each.squared() for each in sizes))
        imbalance = (i1 + i2 + i3).kept()
        negative = ends[0].negative + ends[1].negative + ends[2].negative
        denominator = let(i2.cross(i1) + i3.cross(i2) + i1.cross(i3))
        gap, area = let(imbalance.squared()), let(abs(denominator))
        leave_if(
            (area < size * MIN_CONDITION)
            | self._is_flat(0)
            | (gap > size * OPEN_SHARE)
            | (negative.squared() > size * UNBALANCE_TOLERANCE**2)
        )
        exact = let(all_of(abs(end.lead) < SMALL_LEAD for end in self.remotes))
        # Only what lies along the third end's current tells of the angle between the other two.
        allowed = let(self.allowance + self.local.size * self._ct_turns * math.tau)
        levers = i3 * 3 - imbalance, imbalance - i2 * 3
        for end, third, lever in zip(self.remotes, self.remotes[::-1], levers, strict=True):
            numerator = let(lever.dot(imbalance))
            turns = let(minimum(ratio(abs(numerator), area * math.tau), LONGEST_STEP))
            slack = let(ratio(allowed * third.size * (3 * CURVATURE), area * math.tau))
            end.firm = gap < size * CLOSED_SHARE
            # So far from closing, the area says little, but no shunt current explains the gap.
            with If(~end.firm & (gap > (allowed * CURVATURE).squared()) & (end.slew < SMALL_LEAD)):
                slack.set(minimum(slack, LONGEST_STEP / 4))
            with If(end.firm):
                slack.set(slack + turns * (CURVATURE - 1))
            self._deviate(end, where((numerator < 0) == (denominator < 0), turns, -turns), slack)
            end.exact = exact != 0

    @routine
    def compare_pair(self, index: int) -> None:
        local, remote = self.local, self.remotes[index]
        leave_if(~self.fresh | remote.comparable)
        third = let(0, REAL)
        if len(self.remotes) == 2:
            with If(settings.terminals == 3):
                leave_if(~self._is_flat(MAGNITUDE_TOLERANCE))
                third.set(self.remotes[1 - index].size)
            if index:
                leave_if(settings.terminals == 2)
        leave_if(~self.may_pass(local.size, remote.size, third))
        # A clock error turns both sequences alike, and leaves I⁻/I⁺ the same at both ends.
        unlike = local.negative * remote.positive - remote.negative * local.positive
        product = let(local.size * remote.size)
        leave_if(unlike.squared() > (product * UNBALANCE_TOLERANCE).squared())

        # What the third end takes off the magnitude cannot also turn the current.
        taken = minimum(abs(local.size - remote.size), third)
        chord_squared = (self.allowance + third).squared() - taken.squared()
        self._deviate(
            remote, self.turns_from_local(-remote.positive), self.slack(chord_squared, product)
        )
        remote.firm = remote.paired = True
        remote.third_size = third
        remote.exact = (settings.terminals == 2) & (remote.slew < SETTLED_LEAD)

    def _is_flat(self, share: float) -> Condition:
        """Whether the three magnitudes fit currents in one line, within a share of the largest."""
        sizes = [end.size for end in (self.local, *self.remotes)]
        return total(sizes) - maximum(*sizes) * (2 + share) < self.allowance * FLAT_ALLOWANCES

    def may_pass(self, one: Expr, other: Expr, lost: Expr) -> Condition:
        """Whether two magnitudes can be those of one current, of which more may be `lost`."""
        tolerance = maximum(one, other) * MAGNITUDE_TOLERANCE + self.allowance + lost
        return usable(one) & usable(other) & (abs(one - other) < tolerance)

    def turns_from_local(self, current: Phasor) -> Expr:
        return self._angles.between(direction(current), direction(self.local.positive))

    @routine
    def slack(self, chord_squared: Expr, product: Expr) -> Expr:
        """In turns, 2·asin(chord / 2√product) and the CTs' error: right up to WEAKEST."""
        squared = let(ratio(chord_squared / 2, product) * 2, REAL)
        radians = where(chord_squared > 0, root_bound(squared), 0) * (squared / 20 + 1)
        return radians / math.tau + self._ct_turns

    @property
    def _ct_turns(self) -> Expr:
        return settings.ct_phase_error_deg / 360

    def _deviate(self, end: End, lead_turns: Expr, slack_turns: Expr) -> None:
        cycle = let(self._clock.shared.converted(0))
        end.deviation = end.lead - cycle * lead_turns
        end.resolution = cycle * slack_turns
        end.comparable = True

    def proves(self, end: End) -> Condition:
        """Whether an end's current says anything about its clock that a shunt could not."""
        return end.comparable & (end.resolution < self._clock.shared.converted(0) * WEAKEST)


def usable(size: Expr) -> Condition:
    return (size > MIN_CURRENT_PU * 0.98) & (size < MAX_CURRENT_PU)
