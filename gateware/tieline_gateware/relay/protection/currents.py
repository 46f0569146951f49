"""One phase's currents at every end, and what all the elements take from them."""

from ...datapath import (
    REAL,
    Condition,
    Expr,
    Flag,
    Parts,
    Phasor,
    PhasorField,
    PickupTimer,
    State,
    Word,
    any_of,
    let,
    maximum,
    minimum,
    total,
    where,
)
from ..measure.second_ct import HEAVY_PU
from ..measure.transformer import MOST_OFFSET_DOUBT_PU
from ..state.clock import BEATS_PER_CYCLE, SAMPLES_PER_BEAT
from ..state.phasor_word import is_distorted, unpack_phasor
from ..state.rules import Rule

#: A CT gives its flux back within a few cycles. What is recent fades with this time constant.
RECENT_CYCLES = 1


class End(State):
    packed = Word()
    current = PhasorField()
    squared = Word(REAL)
    recent = Word(REAL)  # the peak of `squared`, fading
    change = PhasorField()  # ΔI, since the last window
    change_squared = Word(REAL)
    infeed = Word(REAL)  # positive while its changes go into the line with the other ends'
    usual = Word(REAL)  # the recent mean of `squared`
    is_open = Flag()


class Currents(State):
    """Of the newest window that every end has measured. `count` is the build's number of ends."""

    ends = Parts(End, 3)
    differential = PhasorField()  # ΣI
    operate = Word(REAL)  # |ΣI|²
    largest = Word(REAL)  # of the ends' |I|²
    recent = Word(REAL)  # its peak, fading
    change = Word(REAL)  # Σ|ΔI|²
    differential_change = PhasorField()  # ΔΣI
    operate_change = Word(REAL)  # |ΔΣI|²
    doubt = Word(REAL)  # the square of the largest that an end has sent
    recent_doubt = Word(REAL)  # an offset's, fading. A saturated CT no longer shows its offset
    distorted = Flag()  # at some end
    #: A step distorts the windows of a cycle, and is told for half a cycle more.
    distortion = PickupTimer(cycles=1 + 9 / 16)

    @property
    def heavy(self) -> Condition:
        return self.largest > HEAVY_PU**2

    def measure(self, count: int) -> None:
        """From the ends' packed phasors."""
        ends = self.ends[:count]
        for end in ends:
            current = unpack_phasor(end.packed).kept()
            end.change = current - end.current
            end.current = current
            end.squared, end.change_squared = current.squared(), end.change.squared()
        self.differential = sum((end.current for end in ends[1:]), ends[0].current)
        self.operate = self.differential.squared()
        self.largest = maximum(*(end.squared for end in ends))
        self.change = total(end.change_squared for end in ends)
        self.differential_change = sum((end.change for end in ends[1:]), ends[0].change)
        self.operate_change = self.differential_change.squared()
        self.distorted = any_of(is_distorted(end.packed) for end in ends)

    def others(self, index: int, count: int) -> tuple[Phasor, Expr]:
        """The sum of the currents at all ends but one, and its square."""
        if count == 2:
            return self.ends[1 - index].current, self.ends[1 - index].squared
        others = (self.differential - self.ends[index].current).kept()
        return others, let(others.squared())

    def remember(self, count: int) -> None:
        """Each beat."""
        kept, ends = 1 - 1 / (RECENT_CYCLES * BEATS_PER_CYCLE), self.ends[:count]
        for end in ends:
            end.recent = maximum(end.recent * kept, end.squared)
        self.recent = maximum(*(end.recent for end in ends))
        faded = where(Rule.OFFSET_MEMORY.applies, self.recent_doubt * kept, 0)
        self.recent_doubt = maximum(faded, minimum(self.doubt, MOST_OFFSET_DOUBT_PU**2))
        self.distortion.update(self.distorted, samples=SAMPLES_PER_BEAT)
