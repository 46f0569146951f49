"""Recent phasors of every terminal, kept so that they can be matched by sample number."""

from ...datapath import ALWAYS, Expr, Flag, If, Parts, Plain, Ring, State, Word, all_of
from .clock import BEATS_PER_CYCLE, SAMPLES_PER_BEAT
from .memory_map import GUARDED_WORDS, PHASOR_RINGS
from .view import settings

#: This end's windows wait for the peers', and those only for each other.
HISTORY_CYCLES, PEER_CYCLES = 16, 8


class Entry(State):
    """One terminal's phasors for the window that ends at `count`."""

    count = Word()
    phasors = Parts(Plain, 3)
    collapsed = Flag()


class OwnEntry(Entry):
    sampled_at = Word()
    centre_at = Word()
    steered = Word()


class PeerEntry(Entry):
    lead = Word()  # how much earlier this terminal's window was, in ticks


class History(State):
    """A ring for each terminal, and the newest window that all of them have."""

    matched = Word()
    protection_due = Flag()
    currents_due = Flag()

    def __init__(self, links: int) -> None:
        own, size = HISTORY_CYCLES * BEATS_PER_CYCLE, PEER_CYCLES * BEATS_PER_CYCLE
        self.own = Ring(OwnEntry, PHASOR_RINGS, own, SAMPLES_PER_BEAT, packed=True)
        self.peers: list[Ring[PeerEntry]] = []
        for _ in range(links):
            address = self.peers[-1].end if self.peers else self.own.end
            self.peers.append(Ring(PeerEntry, address, size, SAMPLES_PER_BEAT, packed=True))
        assert self.peers[-1].end <= GUARDED_WORDS, "the rings have outgrown PHASOR_RINGS"

    def announce_if_whole(self, count: Expr, known: int | None = None) -> None:
        """Once this end has a window: if every peer's has come too. That of link `known` has."""
        have = [
            (ring[count].count == count) | (settings.terminals == 2 if index else ~ALWAYS)
            for index, ring in enumerate(self.peers)
            if index != known
        ]
        with If(all_of([ALWAYS, *have])):
            self.matched = count
            self.protection_due = self.currents_due = True
