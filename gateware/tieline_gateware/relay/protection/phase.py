"""What the differential element keeps for one phase."""

from ...datapath import REAL, Condition, Flag, Parts, PhasorField, State, Word
from ...formats import SAMPLES_PER_CYCLE

#: A line may ring for this long after it is energised.
INRUSH_SAMPLES = 12 * SAMPLES_PER_CYCLE


class End(State):
    packed = Word()
    current = PhasorField()
    squared = Word(REAL)
    infeed = Word(REAL)  # positive while its changes go into the line with the other ends'
    was_larger = Flag()  # than the others together, during this distortion
    usual = Word(REAL)  # the recent mean of `squared`
    is_open = Flag()


class Phase(State):
    """Timers count samples, since evaluations are as far apart as frames."""

    ends = Parts(End, 3)
    bit = Word()  # this phase in a set of phases
    differential = PhasorField()  # ΣI
    operate = Word(REAL)  # |ΣI|²
    restraint = Word(REAL)
    largest = Word(REAL)  # of the ends' |I|²
    distorted = Flag()  # at some end
    operations = Word()  # evaluations in a row that would trip

    change = Word(REAL)  # Σ|ΔI|² since the last evaluation
    differential_change = Word(REAL)  # |ΔΣI|²
    least_infeed = Word(REAL)  # that counts
    is_fed = Flag()  # by the changes at every end
    recent_largest = Word(REAL)
    quiet_samples = Word()
    onset = Flag()
    internal_samples = Word()
    external_samples = Word()
    opposed_samples = Word()  # a weaker verdict, for skewed ends
    distorted_samples = Word()  # since the first such window
    infeed_saturated = Flag()
    offset = Word(REAL)  # this end's, as it is now
    offset_samples = Word()
    secure_samples = Word()
    inrush_samples = Word()

    usual_operate = Word(REAL)
    open_samples = Word()
    ct_open = Flag()

    @property
    def may_ring(self) -> Condition:
        """Whether its distortion may be that of a line just energised."""
        return (self.inrush_samples != 0) & self.distorted

    @property
    def just_energised(self) -> Condition:
        return (self.inrush_samples != 0) & (self.inrush_samples != INRUSH_SAMPLES)
