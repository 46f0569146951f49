"""Wiring diagnosis at start-up."""

import math
from collections.abc import Sequence

from ...datapath import (
    REAL,
    Condition,
    Elif,
    Expr,
    Flag,
    If,
    Phasor,
    State,
    Variable,
    Word,
    all_of,
    clamp,
    leave_if,
    let,
    maximum,
    minimum,
    routine,
    total,
    where,
)
from ...wire.registers import Alarm
from ..measure.magnitude import magnitude
from ..measure.sequence import OnePhasor
from ..peers.link import MISCLOSURE_SHARES, Link
from ..state.clock import SampleClock
from ..state.view import settings
from .currents import MIN_CURRENT_PU, WEAKEST, CurrentDetector

DEGREE = 1 / 360
REVERSED, ROLLED = 180 * DEGREE, 120 * DEGREE
#: So near to one of those, the wiring is blamed even where asymmetry could explain the angle.
VERY_NEAR = 6 * DEGREE
#: From LOADED_PU on, it is blamed as far off as a shunt current can turn them, up to NEAR.
LOADED_PU = 0.45
NEAR = 30 * DEGREE
#: A shunt current alone can put a right angle between two currents that are this share of it.
RIGHT_ANGLE_SHARE = math.sqrt(1 / 2)
#: No load is larger than this, or has more negative sequence than this share. That is a fault.
MAX_LOAD_PU = 2.25
MAX_UNBALANCE = 0.25
#: A channel that is slower one way by more than this share of its round trip is hard to believe.
LOPSIDED = 0.88
#: Cycles in a row that a finding needs.
CONFIRMATIONS = 3

WIRING_ALARMS = Alarm.CT_POLARITY | Alarm.PHASES_ROLLED | Alarm.PHASE_ORDER


def within_max_asymmetry(lead: Expr) -> Condition:
    """Whether `max_asymmetry_ms` explains a lead, which is half of an asymmetry."""
    return lead.converted(0) <= settings.max_asymmetry_ticks * 0.51


class WiringDiagnosis(State):
    """Names the likely cause when the stamps have joined the clocks and the load disagrees.

    Once the terminal has armed, the same currents mean a fault. Rolled phases could still pass for
    asymmetry, so a steady load names them, without disarming, until load has first agreed with the
    clocks.
    """

    commissioned = Flag()
    proven = Flag()
    finding = Word()
    repeats = Word()
    alarm = Word()

    def __init__(
        self, clock: SampleClock, currents: CurrentDetector, links: Sequence[Link], quiet: Condition
    ) -> None:
        self._quiet = quiet
        self._clock, self._currents, self._links = clock, currents, links

    @property
    def miswired(self) -> Condition:
        return ~self.commissioned & (self.alarm & WIRING_ALARMS != 0)

    @property
    def objects(self) -> Condition:
        """Whether it stands in the way of arming, or is about to."""
        return ~self.commissioned & (self.finding != 0)

    @routine
    def diagnose(self) -> None:
        leave_if(~self._currents.fresh)
        finding = self._find()
        with If(
            self.commissioned & (self.proven | ~self._quiet | (finding != Alarm.PHASES_ROLLED))
        ):
            finding.set(0)
        self.repeats = where(finding == self.finding, minimum(self.repeats + 1, CONFIRMATIONS), 1)
        self.finding = finding
        # A fault behind a tapped transformer is fed from both ends at any angle, and is small.
        is_telling = ~self.commissioned | (finding == 0) | (self._currents.local.size > LOADED_PU)
        with If((self.repeats == CONFIRMATIONS) & is_telling):
            self.alarm = finding

    def _find(self) -> Variable:
        currents, local = self._currents, self._currents.local
        far = OnePhasor()  # the current that the other ends take out of the line
        far.value = -currents.remotes[0].positive
        for third in currents.remotes[1:]:
            with If(settings.terminals == 3):
                far.value -= third.positive
        far_size, backward = magnitude(far.value), magnitude(local.negative)

        finding = let(self.alarm)  # only load that passes through can clear it
        is_load = (maximum(local.size, far_size) < MAX_LOAD_PU) & (
            backward < local.size * MAX_UNBALANCE
        )
        with If((backward > MIN_CURRENT_PU) & (backward > local.size * 2)):
            finding.set(Alarm.PHASE_ORDER)
        with Elif(is_load & currents.may_pass(local.size, far_size, settings.charging_pu)):
            finding.set(0)
            with If(self._unexplained((local.positive - far.value).kept())):
                angle = let(abs(currents.turns_from_local(far.value).converted(REAL)))
                slack = currents.slack(currents.allowance.squared(), local.size * far_size)
                finding.set(self._name(angle, slack, minimum(local.size, far_size)))
        with Elif(is_load & (local.size > MIN_CURRENT_PU) & (finding == Alarm.PHASE_ORDER)):
            finding.set(0)  # this end's own currents show that, however far off the clocks are
        return finding

    def _unexplained(self, gap: Phasor) -> Condition:
        """Whether a sum of all currents points at this end.

        Two strong ends whose clocks are apart leave a gap that is larger than a light tap's whole
        current, and at any angle to it. Such a gap is a chord of the circle that either one's
        current draws as it turns. While they slew, or a standing lead shows that their stamps are
        wrong, their sum may point anywhere.
        """
        currents, size = self._currents, let(magnitude(gap))
        unexplained = let(size > currents.allowance)
        if len(currents.remotes) == 2:
            slewed = total(
                self._clock.radians(end.slew + abs(link.standing) * MISCLOSURE_SHARES) * end.size
                for end, link in zip(currents.remotes, self._links, strict=True)
            )
            with If((settings.terminals == 3) & (size < currents.allowance + slewed)):
                unexplained.set(0)
            one, other = currents.remotes
            light = currents.local.size * 2 < minimum(one.size, other.size)
            with If((settings.terminals == 3) & light):
                off_circle = abs(gap.dot(one.positive) - gap.squared() / 2)
                with If(off_circle < (currents.allowance + currents.local.size / 2) * one.size):
                    unexplained.set(0)
        return unexplained != 0

    def _name(self, angle: Expr, slack: Expr, size: Expr) -> Expr:
        """The alarm for a load that is turned by `angle`, give or take `slack` and the slew."""
        cycle = self._clock.shared.converted(0)
        lead = let(cycle * angle)
        plausible = within_max_asymmetry(lead) & all_of(
            link.unless_unused(lead < link.status.round_trip_ticks * (LOPSIDED / 2))
            for link in self._links
        )
        slew = maximum(*(end.slew for end in self._currents.remotes))
        explicable = let(within_max_asymmetry(cycle * (angle - slack) - slew)) != 0
        near = let(VERY_NEAR, REAL)
        with If(~explicable):
            near.set(NEAR)
        with Elif((size > LOADED_PU) & ~plausible & ~self.commissioned):
            near.set(clamp(slack, VERY_NEAR, NEAR))

        # Where a shunt current rivals the load, any angle may be 120° by chance.
        loaded = size > maximum(self._currents.allowance * RIGHT_ANGLE_SHARE, LOADED_PU)
        telling = ~explicable | loaded | (slack < WEAKEST)
        name = let(where(explicable, 0, Alarm.ASYMMETRY))
        with If(angle > REVERSED - near):
            name.set(Alarm.CT_POLARITY)
        with Elif((abs(angle - ROLLED) < near) & telling):
            name.set(Alarm.PHASES_ROLLED)
        return name
