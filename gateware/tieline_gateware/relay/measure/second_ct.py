"""Two breakers at an end, each with its own CT.

The differential takes the sum of their currents. A fault on the bus drives current in through one
CT and out through the other, which the sum does not show, so this end tells the others of it as a
doubt.
"""

from ...datapath import (
    REAL,
    DropoutTimer,
    Expr,
    If,
    Phasor,
    PhasorField,
    Word,
    let,
    maximum,
)
from ...wire.frames import MOST_DOUBT_PU
from ..state.clock import SAMPLES_PER_BEAT
from ..state.rules import Rule
from ..state.view import settings
from .transformer import DEAD_PU, Transformer, feeds_in

#: A fault's current is above this, and a load's seldom is.
HEAVY_PU = 1.5


class SecondCt(Transformer):
    """Of one phase."""

    first = PhasorField()  # both currents, in pu of the line
    second = PhasorField()
    bus_doubt = Word(REAL)  # squared
    bus_fault = DropoutTimer(cycles=3)  # as long as an external verdict

    def join(self, other: Transformer) -> Phasor:
        """The sum of the two currents. Also sets `bus_doubt`."""
        first = (other.current * settings.ct_scale).kept()
        second = (self.current * settings.second_ct_scale).kept()
        passing = -(first - self.first).dot(second - self.second) > DEAD_PU**2
        along, ahead = let(first.dot(second)), let(first.cross(second))
        sizes = let(first.squared()), let(second.squared())
        distorted = self.distortion.running | other.distortion.running
        lasting = self.bus_fault.running & (distorted | (maximum(*sizes) > HEAVY_PU**2))
        self.bus_fault.update(passing | lasting, samples=SAMPLES_PER_BEAT)
        self.first, self.second = first, second

        # |I1|² + |I2|² = |I1 + I2|² − 2·I1·I2, so with k = 2 this lets each restrain by itself.
        through = maximum(-along - HEAVY_PU**2, 0)
        self.bus_doubt = through * settings.slope2.squared() * 4
        with If(self.bus_fault.running & distorted & Rule.BUS_FAULT.applies):
            with If(sizes[0] > sizes[1]):
                ahead.set(-ahead)
            with If(~feeds_in(along, ahead, let(maximum(*sizes)))):
                self.bus_doubt = MOST_DOUBT_PU**2
        return first + second

    def doubt(self, scale: Expr) -> Expr:
        return maximum(super().doubt(scale), self.bus_doubt)
