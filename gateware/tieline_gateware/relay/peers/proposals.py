"""One terminal's recent proposals for the period."""

from ...datapath import Expr, If, Ring, State, Word, clamp, routine
from ...formats import SAMPLES_PER_CYCLE

KEPT_CYCLES = 16
#: A proposal is carried forward along its slope for no more cycles than this.
LONGEST_REACH = 12


class Proposal(State):
    cycle = Word()  # the count at the start of the cycle that it is for
    period = Word()
    slope = Word()
    basis = Word()


class Proposals:
    """Set `latest`, then `keep` it."""

    def __init__(self, ring_address: int) -> None:
        self.latest = Proposal()
        self.chosen = Proposal()
        self._ring = Ring(Proposal, ring_address, KEPT_CYCLES, SAMPLES_PER_CYCLE)

    def keep(self) -> None:
        self._ring[self.latest.cycle].copy_from(self.latest)

    @routine
    def choose(self, cycle: Expr) -> None:
        """Make `chosen` the proposal for a cycle, or the latest if that one is missing."""
        self.chosen.copy_from(self.latest)
        kept = self._ring[cycle]
        with If(kept.cycle == cycle):
            self.chosen.copy_from(kept)

    def period_at(self, cycle: Expr) -> Expr:
        reach = clamp((cycle - self.chosen.cycle) / SAMPLES_PER_CYCLE, 0, LONGEST_REACH)
        return reach * self.chosen.slope + self.chosen.period
