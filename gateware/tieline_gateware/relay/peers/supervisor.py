"""Link supervision: which frames to believe, and whether the link is good."""

from ...datapath import (
    FRACTION,
    Condition,
    DropoutTimer,
    Else,
    Expr,
    Flag,
    If,
    Packed,
    State,
    Word,
    leave,
    leave_if,
    let,
    maximum,
    minimum,
    routine,
    where,
)
from ...formats import MILLISECOND, SAMPLE_NUMBER_BITS
from ...wire.frames import NO_ECHO, OFFER, SYNC_VERSION, SYNC_VERSION_2
from ...wire.registers import Alarm
from ..state.clock import BEATS_PER_CYCLE, SAMPLES_PER_BEAT
from ..state.mailbox import CORRUPT_COUNT_BITS, Mailbox
from ..state.view import View, settings

#: A link is down after this long without a frame.
SILENCE_BEATS = 3 * BEATS_PER_CYCLE
#: It is up again after so many frames in a row, at the fast and at the slow rate.
FAST_RUN, SLOW_RUN = 4, 2
#: At power-up the peer gets about a second to appear before the alarm.
GRACE_BEATS = 60 * BEATS_PER_CYCLE
#: A frame stamped so little before the last one was overtaken. Further back, the peer has reset.
OVERTAKEN = 100 * MILLISECOND
#: A frame with this terminal's ID is its own if it was stamped so recently.
LOOP_DELAY = 400 * MILLISECOND

_LONG_AGO = 2**24


class Supervisor(State):
    """Screens and counts one link's frames."""

    peer_id = Word()
    gap = Word()  # samples from one frame to the next
    per_gap = Word(FRACTION)

    up = Flag()
    heard = Flag()  # the same, but of this route alone where the link has two
    sparse = Flag()  # there, whether the routes together bring less than every window
    was_up = Flag()
    run = Word()
    silent_beats = Word()
    down_beats = Word()
    last_sample = Word()
    last_sent_at = Word()
    corrupt_count = Word()

    stranger = Word()  # the alarm for the last frame that was not the peer's
    stranger_beats = Word()
    same_settings = Flag()
    other_settings = Flag()
    version_2 = DropoutTimer(cycles=32)  # since the peer spoke or offered it: over a round trip

    def __init__(self, mailbox: Mailbox, link_status: View, digest: Expr) -> None:
        self.may_have_spare = False
        self._mailbox, self._status, self._digest = mailbox, link_status, digest

    @property
    def good(self) -> Condition:
        return self.up & self.same_settings

    @property
    def lost_none(self) -> Condition:
        """Whether the last frame came straight after the one before."""
        return self.run > 1

    @property
    def is_slow(self) -> Condition:
        return self.sparse if self.may_have_spare else self.gap != SAMPLES_PER_BEAT

    def set_gap(self, gap: Expr, per_gap: Expr) -> None:
        self.per_gap, self.gap = per_gap, gap
        if self.may_have_spare:
            self.sparse = gap != SAMPLES_PER_BEAT

    @property
    def alarms(self) -> Expr:
        overdue = ~self.up & (self.was_up | (self.down_beats > GRACE_BEATS))
        return (
            where(overdue, Alarm.CHANNEL_DOWN, 0)
            | where(self.other_settings, Alarm.SETTINGS_MISMATCH, 0)
            | self.stranger
        )

    def start(self) -> None:
        self.corrupt_count = self._mailbox.corrupt_count

    def screen(self, frame: Packed, heard_at: Expr, mirrored: Condition, joined: Condition) -> None:
        """Leave the routine unless this is a new frame from the peer."""
        status, sender = self._status, let(frame.sender)
        leave_if(sender == 0)
        version = let(frame.version)
        with If((version != SYNC_VERSION_2) & (version != SYNC_VERSION)):
            status.frames_mismatched += 1
            self._refuse(Alarm.SETTINGS_MISMATCH)
        with If(~mirrored & ((sender != self.peer_id) | (frame.receiver != settings.terminal_id))):
            age = let(heard_at - frame.sent_at)
            with If((sender == settings.terminal_id) & (age >= 0) & (age < LOOP_DELAY)):
                status.frames_looped += 1
                self._refuse(Alarm.LOOPBACK)
            status.frames_wrong_peer += 1
            self._refuse(Alarm.WRONG_PEER)

        since_last = let(frame.sent_at - self.last_sent_at)
        with If(since_last == 0):
            status.frames_repeated += 1
            leave()
        with If((since_last < 0) & (since_last > -OVERTAKEN) & (self.silent_beats < SILENCE_BEATS)):
            status.frames_late += 1
            leave()
        self.last_sent_at = frame.sent_at
        self._count(let(frame.sample), joined)
        with If((version == SYNC_VERSION_2) | ((frame.leg == OFFER) & (frame.hold == NO_ECHO))):
            self.version_2.start()

        with If(frame.note_is_digest):
            self.same_settings = frame.note == self._digest
            self.other_settings = ~self.same_settings
        status.frames_mismatched += self.other_settings

    def _refuse(self, alarm: Alarm) -> None:
        self._blame(let(alarm))
        leave()

    @routine
    def _blame(self, alarm: Expr) -> None:
        self.stranger = alarm
        self.stranger_beats = SILENCE_BEATS
        self.run = self.up = self.heard = False

    def _count(self, sample: Expr, joined: Condition) -> None:
        samples = (sample - self.last_sample) & 2**SAMPLE_NUMBER_BITS - 1
        missed = let(maximum(samples * self.per_gap - 1, 0))
        self.last_sample = sample
        self.silent_beats = 0
        self._status.frames_good += 1
        with If(joined):
            self._status.frames_lost += missed
        self.run = where(missed == 0, minimum(self.run + 1, FAST_RUN), 1)
        with If(self.run >= where(self.gap == SAMPLES_PER_BEAT, FAST_RUN, SLOW_RUN)):
            self.up = self.heard = self.was_up = True

    def beat(self) -> None:
        with If(self.silent_beats < SILENCE_BEATS):
            self.silent_beats += 1
        with Else():
            self.run = self.up = self.heard = False
        self.version_2.advance(samples=SAMPLES_PER_BEAT)
        self.down_beats = where(self.up, 0, minimum(self.down_beats + 1, _LONG_AGO))
        with If(self.stranger_beats != 0):
            self.stranger_beats -= 1
        with Else():
            self.stranger = 0
        corrupt = let(
            (self._mailbox.corrupt_count - self.corrupt_count) & 2**CORRUPT_COUNT_BITS - 1
        )
        self._status.frames_corrupt += corrupt
        self.corrupt_count += corrupt
