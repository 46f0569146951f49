"""The phase element, 87LP, for one phase: its restraint, and its test for a saturated CT."""

from ...datapath import (
    REAL,
    Condition,
    DropoutTimer,
    Expr,
    Flag,
    If,
    Parts,
    Word,
    let,
    maximum,
    minimum,
    where,
)
from ...wire.frames import LEAST_DOUBT_PU
from ..measure.second_ct import HEAVY_PU
from ..measure.transformer import MOST_OFFSET_DOUBT_PU, feeds_in
from ..state.phasor_word import doubt_in, is_distorted, unpack_doubt
from ..state.rules import Rule
from .characteristic import Characteristic
from .currents import Currents
from .detector import LITTLE_SHARE, ONSET_PU, Detector
from .open_ct import MAX_LOAD_PU, OpenCt

#: An end's change feeds in when ΔI·ΔΣI exceeds these shares of its own |ΔI|² and of |ΔΣI|². With
#: saturation alone, ΔΣI is that end's ΔI, and the first share must be over 1 to refuse it.
OWN_SHARE, ALL_SHARE = 1.125, 0.02
#: A saturated CT's |I|² is at most this share of the true one, with its errors and a skew.
SATURATED_SHARE = 1.2
#: It passes the start of each half-wave, so before long it has read this share of the truth.
HIDDEN_SHARE = 0.1
#: Held there for whole cycles, its |I|² falls under this share of what it lately was.
HELD_SHARE = 0.125
#: After the fault is cleared it gives back its flux, as a current with up to this share of |I|².
SUBSIDENCE_SHARE = 0.1
#: Where ends are skewed, a current that feeds in may be behind only by the angle with this tangent.
SKEWED_LAG = 0.4


class Phase(Currents):
    bit = Word()  # this phase in a set of phases
    slopes = Word(REAL)  # the characteristic's restraint
    restraint = Word(REAL)
    least_infeed = Word(REAL)  # that counts
    is_fed = Flag()  # by the changes at every end
    operations = Word()  # evaluations in a row that would trip
    inrush = DropoutTimer(cycles=12)  # a line rings for this long after it is energised
    _detector = Parts(Detector, 1)
    _open_ct = Parts(OpenCt, 1)

    @property
    def detector(self) -> Detector:
        return self._detector[0]

    @property
    def open_ct(self) -> OpenCt:
        return self._open_ct[0]

    @property
    def may_ring(self) -> Condition:
        """Whether its distortion may be that of a line just energised."""
        return Rule.INRUSH.applies & self.inrush.running & self.distorted

    @property
    def may_saturate(self) -> Condition:
        """A CT carries any load, however distorted. The doubt allows for what an offset does."""
        heavy = maximum(self.largest, self.recent) > HEAVY_PU**2
        return heavy | ~Rule.LIGHT_DISTORTION.applies

    @property
    def is_understated(self) -> Condition:
        """A CT that stays distorted after an internal onset is saturated, and reads too little."""
        return Rule.SATURATED_INFEED.applies & self.detector.internal & self.distortion.expired

    def take_doubt(self, count: int, older_peer: Condition) -> None:
        """An `older_peer` sends none, so after an external verdict an offset's most stands in."""
        own, *peers = (doubt_in(end.packed) for end in self.ends[:count])
        self.doubt = unpack_doubt(let(maximum(own, where(older_peer, 0, maximum(*peers)))))
        with If(older_peer & self.detector.external):
            self.doubt = maximum(self.doubt, MOST_OFFSET_DOUBT_PU**2)

    def follow_infeed(self, count: int, kept: Expr, least_share: Expr) -> None:
        """A new fault changes the current at every end, and saturation only what one CT gives."""
        ends = self.ends[:count]
        common = let(self.operate_change * ALL_SHARE)
        for end in ends:
            along = end.change.dot(self.differential_change)
            end.infeed = end.infeed * kept + along - end.change_squared * OWN_SHARE - common
        least = self.slopes * least_share + ONSET_PU**2
        self.least_infeed = where(Rule.INFEED.applies, least, 2**14)
        self.is_fed = minimum(*(end.infeed for end in ends)) > self.least_infeed

    def assume_the_worst(self, count: int) -> None:
        """An onset may have passed unseen, and the changes may be a restart's or a bad ADC's."""
        self.detector.find_external()
        self.is_fed = False
        for end in self.ends[:count]:
            end.infeed = 0

    def restraint_for(self, limits: Characteristic) -> Expr:
        """What `operate` must exceed: the largest of four."""
        internal = self.detector.internal
        may_subside = Rule.SUBSIDENCE.applies & self.distorted & ~internal & ~self.is_fed
        return maximum(
            where(
                self.is_understated,
                maximum(self.slopes * LITTLE_SHARE, limits.pickup),
                self.slopes + maximum(self.doubt, self.recent_doubt),
            ),
            where(may_subside, self.recent * SUBSIDENCE_SHARE, 0),
            where(self.may_ring, limits.inrush, 0),
            where(self.open_ct.acts, MAX_LOAD_PU**2, 0),
        )

    def saturation_explains(self, count: int, skewed: Condition) -> Condition:
        """Whether some end's CT may have lost the current that is missing from the sum.

        That CT is distorted, reads less than the others together, and does not feed in. One that
        an offset holds in saturation for whole cycles is not distorted, but has all but collapsed.
        """
        explained = let(0)
        with If(Rule.DIRECTION.applies & ~self.detector.internal):
            strained = self.detector.external & (self.recent_doubt > LEAST_DOUBT_PU**2)
            offset = let(strained & ~skewed) != 0
            for index, end in enumerate(self.ends[:count]):
                held = offset & (end.squared < end.recent * HELD_SHARE)
                with If((is_distorted(end.packed) | held) & (end.infeed <= self.least_infeed)):
                    others, through = self.others(index, count)
                    along, ahead = let(end.current.dot(others)), let(end.current.cross(others))
                    lags = Rule.SKEWED_LAG.applies & skewed & (along * SKEWED_LAG + ahead < 0)
                    smaller = end.squared < through * SATURATED_SHARE
                    too_small = self.distortion.expired & (end.recent < through * HIDDEN_SHARE**2)
                    too_small &= Rule.WEAK_END.applies
                    with If(smaller & ~too_small & (lags | ~feeds_in(along, ahead, through))):
                        explained.set(1)
        return explained != 0
