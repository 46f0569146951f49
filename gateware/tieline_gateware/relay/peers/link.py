"""All that a terminal knows of one peer, and how a frame adds to it."""

from collections.abc import Callable, Sequence

from ...datapath import (
    ALWAYS,
    Condition,
    DropoutTimer,
    Elif,
    Else,
    Expr,
    Flag,
    If,
    Packed,
    Parts,
    Plain,
    State,
    Word,
    leave,
    leave_if,
    let,
    maximum,
    minimum,
    repeat,
    routine,
    where,
)
from ...formats import MICROSECOND, MILLISECOND, SAMPLE_NUMBER_BITS, SAMPLES_PER_CYCLE
from ...wire.frames import (
    ASYMMETRY_TICKS,
    PROPOSAL_SAMPLE,
    SLOPE_TICKS,
    SYNC_FRAME,
    SYNC_FRAME_2,
    SYNC_VERSION_2,
    Rank,
    Topic,
)
from ..state.clock import SampleClock, in_range
from ..state.history import HISTORY_CYCLES, History
from ..state.mailbox import Inbox, Mailbox
from ..state.memory_map import PROPOSAL_RINGS
from ..state.view import injection, link_status, settings, status
from .asymmetry import Asymmetry
from .life import Life
from .loop_filter import EARLY_CYCLES, LoopFilter
from .proposals import Proposals
from .slow_channel import SlowChannel
from .stamps import Stamps
from .supervisor import Supervisor

#: Two clocks are joined, and share their sample numbers, from when they are within the first of
#: these until several frames in a row show them beyond the second: under half a cycle.
JOINING_LEAD = MILLISECOND
PARTING_LEAD = 6800 * MICROSECOND

#: A standing lead shows that some link's stamps are wrong, by up to three times as much.
MISCLOSURE_SHARES = 3.3
#: The currents agree with the clocks within this, plus twice the loop filter's bound.
AGREEMENT = 7 * MICROSECOND

#: Samples that a proposal loses before it is sent and after it is heard, and some to spare.
PROPOSAL_OVERHEAD = 22
MAX_LOOKAHEAD = 2 ** SYNC_FRAME["lookahead"].width - 1


def mirrored() -> Condition:
    """Whether the terminal is standing in for its own peer."""
    condition: Condition = status.injecting & injection.mirror
    return condition


class Link(State):
    """One link, from this terminal's side."""

    heading = Parts(Plain, 3)  # the first words of the peer's last frame: see `peer`
    external = Word()  # phases in which the peer finds an external fault
    transfer_trip = Word()  # phases that the last two frames both asked for
    centre_at = Word()  # of the peer's last window, in this terminal's time

    in_use = Flag()  # of a second link
    other_is_joined = Flag()  # the terminal's other link
    lookahead = Word()
    steered_then = Word()  # this clock's corrections at the time of `lead`

    source = Word()
    unsettled = DropoutTimer(cycles=2)  # the currents must yet be looked at, before a lock
    stepped = DropoutTimer(cycles=16)  # since the asymmetry was
    drift_allowed = Word()  # how far the currents may have led the clocks from the stamps
    standing = Word()  # the lead that steering leaves, where three links disagree
    follows = Flag()  # the peer chooses the asymmetry
    senior = Flag()  # the peer's clock counts before this one
    locked = Flag()  # both ends find the clocks together

    def __init__(
        self, index: int, mailbox: Mailbox, clock: SampleClock, history: History, digest: Expr
    ) -> None:
        self.index, self.mailbox, self.status = index, mailbox, link_status[index]
        self._clock, self._history = clock, history
        self.supervisor = Supervisor(mailbox, self.status, digest)
        self.loop = LoopFilter(clock)
        self.stamps = Stamps(self.loop, self.status)
        self.life = Life(self.supervisor, self.stamps)
        self.asymmetry = Asymmetry(self.stamps, self.loop, self.status, digest)
        self.slow = SlowChannel()
        self.proposals = Proposals(PROPOSAL_RINGS[1 + index])

    @property
    def peer(self) -> Packed:
        return Packed(SYNC_FRAME, [word.value for word in self.heading])

    @property
    def speaks_version_2(self) -> Condition:
        return _is_version_2(self.peer)

    @property
    def joined(self) -> Condition:
        return self.life.joined

    @property
    def agreement(self) -> Expr:
        return 2 * self.loop.bound + AGREEMENT

    @property
    def lead(self) -> Expr:
        """How much earlier than the peer this terminal last sampled, in ticks."""
        lead: Expr = self.status.offset_ticks
        return lead

    @property
    def in_step(self) -> Condition:
        return self.joined & self.supervisor.up

    @property
    def is_proven(self) -> Condition:
        """Whether load has agreed with this link's stamps, at both of its ends."""
        return self.asymmetry.proven & self.peer.verified

    @property
    def is_new(self) -> Condition:
        """Whether the loop filter has yet to find the peer's crystal."""
        return ~self.joined | (self.loop.inputs <= EARLY_CYCLES)

    @property
    def error_bound(self) -> Expr:
        return abs(self.lead - self.standing) + self.loop.bound

    @property
    def alignment_bound(self) -> Expr:
        """On the true error: what the stamps show, and what they cannot."""
        return abs(self.lead) + self.loop.bound + self.asymmetry.bound

    @property
    def agreed_lookahead(self) -> Expr:
        return maximum(self.lookahead, self.peer.lookahead)

    def unless_unused(self, condition: Condition) -> Condition:
        """The condition, or true if this is a second link on a line with two ends."""
        return (settings.terminals == 2) | condition if self.index else condition

    @routine
    def shift(self, deviation: Expr) -> None:
        """Step the peer's crystal, and book the step to the asymmetry. A lock is kept."""
        self.loop.offset += deviation
        self.status.offset_ticks -= deviation
        self.status.asymmetry_ticks -= 2 * deviation
        self.stepped.start()
        self.stamps.forget_cycle()
        self.stamps.usable = False
        self.life.apart.reset()

    @routine
    def receive(self, inbox: Inbox) -> None:
        """Take the next frame, if there is one."""
        self.admit(inbox, self.joined)
        self.take(inbox)

    def admit(self, inbox: Inbox, joined: Condition) -> Packed:
        """Leave the routine unless a new frame has come from the peer."""
        leave_if(~self.mailbox.has_frame)
        self.mailbox.receive(inbox)
        leave_if(~self._clock.awake)
        *words, heard_at = inbox.all_words()
        frame = Packed(SYNC_FRAME, words)
        self.supervisor.screen(frame, heard_at, mirrored(), joined)
        self.stamps.hear(frame.sent_at, heard_at)
        return frame

    def take(self, inbox: Inbox) -> None:
        self.note_heading(inbox)
        self.note_times(inbox, self.stamps.leg, self.supervisor.lost_none)
        self.note_window(inbox, self.supervisor.gap)

    @routine
    def note_heading(self, inbox: Inbox) -> None:
        frame = Packed(SYNC_FRAME, words := inbox.all_words())
        with If((frame.rank == Rank.FRESH) & (self.peer.rank != Rank.FRESH)):
            self.life.restart()  # the peer has reset, and its time with it
            self.slow.forget()
        self.external = where(_is_version_2(frame), Packed(SYNC_FRAME_2, words).external, 0)
        with If(frame.unfit):
            status.armed = False  # before these phasors are evaluated
        self.transfer_trip = frame.trip & self.peer.trip
        for kept, word in zip(self.heading, words, strict=False):
            kept.value = word

    @routine
    def note_times(self, inbox: Inbox, leg: Expr, lost_none: Expr) -> None:
        frame = Packed(SYNC_FRAME, words := inbox.all_words())
        with repeat(1):
            with If(_is_version_2(frame)):
                self.slow.hear(Packed(SYNC_FRAME_2, words), lost_none != 0)
            with Elif(~frame.note_is_digest):
                self.slow.heard[Topic.ASYMMETRY].set(frame.note * ASYMMETRY_TICKS | 1)
        self.stamps.take(frame.sent_at, leg, frame.leg, frame.hold)

    @routine
    def note_window(self, inbox: Inbox, gap: Expr) -> None:
        frame = Packed(SYNC_FRAME, words := inbox.all_words())
        with If(_is_version_2(frame)):  # from here on, it reads as version 1
            for name in ("topic", "external"):
                field = SYNC_FRAME_2[name]
                words[field.offset // 32].set(words[field.offset // 32] & -(2**field.width))
        age = let((self._clock.count - frame.sample).wrapped(SAMPLE_NUMBER_BITS))
        count = let(self._clock.count - age)
        self._take_proposal(frame, count)
        leave_if(~self.stamps.started | ~frame.valid)

        before_sending = (frame.sent_at - words[1]) & 2 ** SYNC_FRAME["centre_at"].width - 1
        centre_at = let(frame.sent_at - before_sending)
        self.centre_at = centre_at - self.loop.offset_at(centre_at)
        lead = self._match(count, age)
        self._keep(frame, count, lead)
        with If(age > 0):
            self._history.announce_if_whole(count, known=self.index)
        self._time_proposals(age + gap)

    def _take_proposal(self, frame: Packed, count: Expr) -> None:
        proposal = self.proposals.latest
        proposal.cycle = (count - PROPOSAL_SAMPLE) & -SAMPLES_PER_CYCLE
        proposal.period = in_range(frame.period)
        proposal.slope = frame.slope * SLOPE_TICKS
        proposal.basis = frame.basis
        self.proposals.keep()

    def _match(self, count: Expr, age: Expr) -> Expr:
        """The lead over the peer's window. Leaves the routine if this end has none like it.

        On a very short route, this end's window may have only reached its middle.
        """
        middle = self._history.own[count - SAMPLES_PER_CYCLE // 2]
        own_count, own_centre_at = let(middle.count + SAMPLES_PER_CYCLE // 2), let(0)
        with If(age > 0):
            own = self._history.own[count]
            own_count.set(own.count)
            own_centre_at.set(own.centre_at)
        with Else():
            own_centre_at.set(self._clock.centre_after(middle.sampled_at))
        lead = let(self.centre_at - own_centre_at)
        # Around three terminals the asymmetries need not cancel, and the last link shows their sum.
        limit = where(self.joined | self.other_is_joined, PARTING_LEAD, JOINING_LEAD)
        with If((own_count != count) | (abs(lead) > limit)):
            with If(self.joined & (age >= HISTORY_CYCLES * SAMPLES_PER_CYCLE)):
                self.status.frames_late += 1
            self.life.note_stray()
            leave()
        self.life.note_match()
        self.status.offset_ticks = lead
        self.steered_then = middle.steered
        return lead

    def _keep(self, frame: Packed, count: Expr, lead: Expr) -> None:
        entry = self._history.peers[self.index][count]
        entry.count, entry.lead, entry.collapsed = count, lead, frame.collapsed
        for kept, word in zip(entry.phasors, (frame.a, frame.b, frame.c), strict=True):
            kept.value = word

    def _time_proposals(self, age: Expr) -> None:
        """Keep `lookahead` just long enough for the peer's proposals to arrive."""
        needed = age + (PROPOSAL_OVERHEAD - SAMPLES_PER_CYCLE)
        slack = let(self.lookahead * SAMPLES_PER_CYCLE - needed)
        with If(slack < 0):
            self.lookahead = minimum(self.lookahead + 1, MAX_LOOKAHEAD)
        with Elif(slack > SAMPLES_PER_CYCLE * 5 // 4):
            self.lookahead -= 1


def _is_version_2(frame: Packed) -> Condition:
    condition: Condition = frame.version == SYNC_VERSION_2
    return condition


def on_used_links(links: Sequence[Link], action: Callable[[Link], None]) -> None:
    for link in links:
        with If(link.in_use if link.index else ALWAYS):
            action(link)
