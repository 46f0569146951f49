"""What goes into a sync frame, and when."""

from collections.abc import Callable
from dataclasses import dataclass

from ...datapath import Condition, Else, Expr, If, Value, leave_if, let, pack, routine, where
from ...datapath.expressions import Number
from ...formats import SAMPLE_NUMBER_BITS
from ...wire.frames import (
    ASYMMETRY_TICKS,
    NO_ECHO,
    OFFER,
    SLOPE_TICKS,
    SYNC_FRAME,
    SYNC_FRAME_2,
    SYNC_VERSION,
    SYNC_VERSION_2,
)
from ..measure.meter import Meter
from ..state.clock import SAMPLES_PER_BEAT, SampleClock
from ..state.memory_map import LASTING
from ..state.phasor_word import is_distorted, pack_phasor, unpack_phasor
from ..state.view import injection, settings
from .carrier import LinkCarrier
from .link import Link, mirrored
from .proposals import Proposal
from .slow_channel import Rota
from .spare import SPARE, SpareRoute

_TOPICS = 2 ** SYNC_FRAME_2["topic"].width


@dataclass(frozen=True)
class Outgoing:
    """What a terminal says on every link."""

    clock: SampleClock
    meter: Meter
    proposal: Proposal
    digest: Expr
    flags: dict[str, Expr]
    external: Value = 0  # the phases in which it finds an external fault


class Sender:
    """Sends a frame whenever the sample number's beat is a multiple of the link's gap.

    All ends therefore send the same windows, whatever their delays.
    """

    def __init__(
        self, link: Link, outgoing: Outgoing, carrier: LinkCarrier, spare: SpareRoute | None
    ) -> None:
        self._spare, self._rota = spare, Rota()
        self._link, self._outgoing, self._carrier = link, outgoing, carrier

    def set_gap(self) -> None:
        supervisor, pace = self._link.supervisor, self._carrier.pace
        gap = let(pace.gap(self._outgoing.clock.shared))
        with If(gap != supervisor.gap):
            supervisor.set_gap(gap, pace.reciprocal(gap))

    def is_due(self, count: Expr) -> Condition:
        beat_start = count & 2**SAMPLE_NUMBER_BITS - SAMPLES_PER_BEAT
        remainder = beat_start * self._link.supervisor.per_gap.bits
        return remainder & -(2**28) == 0

    @routine
    def send(self) -> None:
        link, outgoing = self._link, self._outgoing
        clock, proposal = outgoing.clock, outgoing.proposal
        leave_if(~clock.awake | ~self.is_due(clock.count) | ~link.mailbox.is_idle)
        if authentication := self._carrier.authentication:
            leave_if(authentication.waiting)
        a, b, c = (_as_far_end(phase.packed) for phase in outgoing.meter.phases)
        rota, sample = self._rota, let(clock.count & 2**SAMPLE_NUMBER_BITS - 1)
        hold, leg = link.stamps.echo(clock.sampled_at), let(link.stamps.echoed_leg)
        version, period = let(SYNC_VERSION), let(proposal.period)
        centre_at = let(outgoing.meter.centre_at)
        note = let(self._said(lambda k: k.status.asymmetry_ticks))
        with If(link.supervisor.version_2.running):
            version.set(SYNC_VERSION_2)
            said = self._said(lambda k: Number(k.slow.said.address))
            note.set(rota.next_note(link.slow, said, self._said(lambda k: k.peer.aligned) != 0))
            centre_at.set((centre_at + _TOPICS // 2 & -_TOPICS) + rota.topic)
            period.set(period + outgoing.external)
        with Else():
            rota.frame = rota.frame == 0
            note.set(note / ASYMMETRY_TICKS)
            # Every start and outage has frames with no echo. In case all are lost, make one more.
            with If((hold == NO_ECHO) | (sample < link.supervisor.gap)):
                hold.set(NO_ECHO)
                leg.set(OFFER)
        words = pack(
            SYNC_FRAME,
            version=version,
            sender=settings.terminal_id,
            receiver=link.supervisor.peer_id,
            sample=sample,
            hold=hold,
            lookahead=self._said(lambda k: k.lookahead),
            centre_at=centre_at & 2 ** SYNC_FRAME["centre_at"].width - 1,
            valid=clock.full,
            rank=clock.rank,
            aligned=self._said(lambda k: k.life.aligned),
            verified=self._said(lambda k: k.asymmetry.proven),
            period=period,
            basis=proposal.basis,
            collapsed=outgoing.meter.collapsed,
            slope=proposal.slope / SLOPE_TICKS,
            note_is_digest=rota.frame == 0,
            note=where(rota.frame == 0, outgoing.digest, note),
            a=a,
            b=b,
            c=c,
            leg=leg,
            **outgoing.flags,
        )
        link.mailbox.send(words)

    def _said(self, of: Callable[[Link], Expr]) -> Expr:
        """A spare route speaks for the first link."""
        if self._spare and self._link.index == SPARE:
            return where(self._spare.used, of(self._spare.link), of(self._link))
        return of(self._link)


@routine
def _as_far_end(word: Expr) -> Expr:
    """A phasor as it is, or as the far end would see it when this terminal stands in for that."""
    result = let(word)
    with If(mirrored()):
        distorted = is_distorted(word) & (injection.far_ratio != 0)
        far = unpack_phasor(word).kept() * LASTING.far_gain
        result.set(pack_phasor(far, distorted, let(0)))
    return result
