"""The board's side of the host protocol."""

import itertools

from ...datapath import (
    Condition,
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
    any_of,
    clamp,
    leave,
    leave_if,
    let,
    maximum,
    pack,
    routine,
    total,
    where,
)
from ...formats import TICK_HZ
from ...pins import Config
from ...wire.link_settings import LINK_KEY
from ...wire.protocol import (
    DATA_WORDS,
    HOST_FRAME,
    HOST_TIMEOUT_S,
    HOST_VERSION,
    IF_UNCHANGED,
    WHOLE_STATUS,
    Clear,
    Command,
    Refusal,
)
from ...wire.register import Keying
from ...wire.registers import INJECTION, SETTINGS, STAGING_PLACES, STATUS
from ...wire.time import Origin
from ..peers.link import mirrored
from ..state.clock import BEATS_PER_CYCLE
from ..state.mailbox import Inbox, Mailbox
from ..state.memory_map import LASTING
from ..state.time_of_day import set_time
from ..state.view import keying, memory, status, words_at, words_of
from .keeper import Keeper
from .limits import first_out_of_range
from .recorder import Recorder
from .source import follow_injection

TIMEOUT = round(HOST_TIMEOUT_S * TICK_HZ)
#: Beats that a reply needs to leave, before a restart.
RESTART_BEATS = 2

#: A commit takes the staged settings up to the first of these that lies beyond the last STAGE.
_EXTENTS = SETTINGS.size, *range(2 * SETTINGS.size, SETTINGS.words + 1, DATA_WORDS)
_ADDRESS_OFFSET = HOST_FRAME["address"].offset
_ADDRESS_STEP = DATA_WORDS << _ADDRESS_OFFSET
_TAG_AND_ADDRESS = -1 << HOST_FRAME["tag"].offset
#: One STAGE request holds the whole key. Its `Keying` is this word of that request.
_KEY_INDEX = SETTINGS.index_of(LINK_KEY.name)
_KEYING = _KEY_INDEX % DATA_WORDS
assert _KEYING + LINK_KEY.WORDS < DATA_WORDS


class _Blanked(State):
    """The data of a reply that would have shown a secret. Nothing writes to its later words."""

    contents = Parts(Plain, DATA_WORDS)


@routine
def _without_secrets(spans: tuple[range, ...], blanked: _Blanked, address: Expr) -> Expr:
    """Where a reply for this address takes its words from.

    One that would touch a secret is all zeros, but for the settings that share the key's.
    """
    source = let(address)
    reaches = [
        (let(address + (DATA_WORDS - 1 - span[0])), len(span) + DATA_WORDS - 1) for span in spans
    ]
    with If(any_of((into >= 0) & (into < length) for into, length in reaches)):
        source.set(blanked.address)
        start = SETTINGS.address_of(LINK_KEY.name) - _KEYING
        for word, setting in zip(blanked.all_words(), words_at(start, _KEYING + 1), strict=False):
            word.set(where(address == start, setting, 0))
    return source


class Requests(State):
    """Carries out the requests that change something. Each is checked whole before it acts."""

    refusal = Word()
    culprit = Word()
    restart_beats = Word()
    last_staged = Word()  # its address. A host of an earlier release stages fewer settings

    def __init__(
        self, config: Config, keeper: Keeper, recorder: Recorder, inbox: Inbox, now: Expr
    ) -> None:
        self.recorder = recorder
        self._config, self._keeper, self._now = config, keeper, now
        self.request = Packed(HOST_FRAME, inbox.all_words())
        last_frame = range(inbox.address, inbox.address + inbox.words)
        #: The addresses that read as zeros. A build that takes no key has none.
        self.secret_spans = (*keeper.secret_spans, last_frame) if config.authentication else ()
        self.blanked = _Blanked()

    @property
    def has_key_words(self) -> Condition:
        """If it is a STAGE request."""
        condition: Condition = self.request.address == _KEY_INDEX - _KEYING
        return condition

    def forget_key(self) -> None:
        """So that the reply to a STAGE request does not repeat it."""
        with If(self.has_key_words):
            for word in self.request.data[_KEYING + 1 :]:
                word.set(0)

    @routine
    def carry_out(self, command: Expr) -> None:
        actions = {
            Command.STAGE: self._stage,
            Command.COMMIT: self._commit,
            Command.INJECT: self._inject,
            Command.RELEASE: self.release,
            Command.CLEAR: self._clear,
            Command.STORE: self._store,
            Command.ERASE: self._erase,
            Command.SET_TIME: self._set_time,
        }
        for known, action in actions.items():
            with If(command == known):
                action()
                leave()
        self.refusal = Refusal.COMMAND

    def _stage(self) -> None:
        address = let(self.request.address)
        self.refusal = Refusal.ADDRESS
        leave_if(~any_of(address == start for start in range(0, SETTINGS.words, DATA_WORDS)))
        if not self._config.authentication:
            with If(self.has_key_words & (self.request.data[_KEYING] == Keying.NEW)):
                self.refusal, self.culprit = Refusal.RANGE, _KEY_INDEX
                leave()
        self.last_staged = address
        (first, words), (second, _) = STAGING_PLACES
        staged = Plain.pointed_at(address + where(address < words, first, second - words))
        for index, word in enumerate(self.request.data):
            staged.word(index).set(word)
        self._keeper.check(address)
        self.refusal = 0

    def _commit(self) -> None:
        keeper, staged = self._keeper, self._keeper.staged
        self.refusal = Refusal.BUSY
        leave_if(keeper.is_storing)
        self.refusal = Refusal.STALE
        guarded, revision = self.request.data[1] == IF_UNCHANGED, self.request.data[2]
        leave_if(guarded & (revision != memory.settings_revision))
        checksum = let(total(staged[: SETTINGS.size]))
        for start, stop in itertools.pairwise(_EXTENTS):
            with If(self.last_staged >= start):
                checksum.set(checksum + total(staged[start:stop]))
            with Else():
                for new, old in zip(staged[start:stop], words_of(SETTINGS)[start:], strict=False):
                    new.set(old)
                for culprit in LASTING.culprits[start // DATA_WORDS : stop // DATA_WORDS]:
                    culprit.value = 0
        self.refusal = Refusal.CHECKSUM
        leave_if(checksum != self.request.data[0])
        if self._config.authentication:  # which counts its epochs in the flash
            self.refusal = Refusal.NO_FLASH
            leave_if((keying(staged) == Keying.NEW) & ~memory.has_flash)
        self._refuse_if_out_of_range(let(keeper.first_culprit()))
        keeper.begin_commit()
        memory.settings_revision += 1

    def _store(self) -> None:
        self.refusal = Refusal.NO_FLASH
        leave_if(~memory.has_flash)
        self.refusal = Refusal.SETTINGS_LOST
        leave_if(LASTING.settings_lost)
        self._begin_flash_work(let(0))

    def _erase(self) -> None:
        self.refusal = Refusal.NO_FLASH
        leave_if(~memory.has_flash)
        self._begin_flash_work(let(1))

    @routine
    def _begin_flash_work(self, erasing: Expr) -> None:
        """A request that is sent again changes nothing."""
        keeper = self._keeper
        self.refusal = where(keeper.is_storing & (keeper.erasing != erasing), Refusal.BUSY, 0)
        leave_if(keeper.is_storing)
        keeper.begin_store(erasing)

    def _inject(self) -> None:
        self._refuse_if_out_of_range(first_out_of_range(self._config, INJECTION, self.request.data))
        was_mirrored = let(mirrored())
        changes = list(zip(words_of(INJECTION), self.request.data, strict=True))
        angle = let(self.request.address)
        differs = any_of(word != value for word, value in changes)
        with If(~status.injecting | differs | (angle != LASTING.injected_angle)):
            status.injected_at = self._now  # so a request that is sent again changes nothing
        for word, value in changes:
            word.set(value)
        follow_injection(angle)
        status.injecting = status.testing = True
        with If(mirrored() != was_mirrored):
            self.restart_beats = RESTART_BEATS

    @routine
    def release(self) -> None:
        with If(mirrored()):
            self.restart_beats = RESTART_BEATS
        status.injecting = False

    def _set_time(self) -> None:
        second, at = self.request.data[:2]
        set_time(second, at, Origin.HOST)

    def _clear(self) -> None:
        with If(self.request.data[0] & Clear.TARGETS != 0):
            status.targets = 0
        with If(self.request.data[0] & Clear.RECORDER != 0):
            self.recorder.clear(self.request.data[1])

    def _refuse_if_out_of_range(self, culprit: Expr) -> None:
        with If(culprit >= 0):
            self.refusal, self.culprit = Refusal.RANGE, culprit
            leave()
        self.refusal = 0


class Server(State):
    """Answers on one port: at most one frame a beat, so the schedule always has room for it.

    A READ brings at most `longest_burst` replies. If it asked for more, the last one is sent twice,
    which makes a host that waits for the next ask again at once.
    """

    heard_at = Word()
    header = Word()  # of the next reply in a burst
    replies_due = Word()
    cut_short = Flag()
    record = Word()  # the number of the fault record that it reads
    stream_header = Word()
    stream_beats = Word()  # between status blocks. 0 if there is no stream
    stream_wait = Word()
    stream_replies = Word()

    def __init__(
        self,
        mailbox: Mailbox,
        inbox: Inbox,
        requests: Requests,
        may_write: Condition,
        now: Expr,
        longest_burst: int,
    ) -> None:
        self._mailbox, self._inbox, self._requests = mailbox, inbox, requests
        self._may_write, self._now, self._longest_burst = may_write, now, longest_burst

    @property
    def has_work(self) -> Condition:
        return self._mailbox.is_idle & (self._mailbox.has_frame | (self.replies_due != 0))

    def beat(self) -> None:
        with If(self._now - self.heard_at > TIMEOUT):
            self.stream_beats = 0
        self.stream_wait = maximum(self.stream_wait - 1, 0)
        with If((self.stream_beats != 0) & (self.stream_wait == 0) & (self.replies_due == 0)):
            self.stream_wait = self.stream_beats
            self.header = self.stream_header
            self.replies_due, self.cut_short = self.stream_replies, False

    @routine
    def serve(self) -> None:
        with If(self._mailbox.has_frame):
            self._answer()
        leave_if(self.replies_due == 0)
        address = Packed(HOST_FRAME, [self.header]).address
        if spans := self._requests.secret_spans:
            address = _without_secrets(spans, self._requests.blanked, address)
        self._reply(self.header, self._requests.recorder.reader.source(self.record, address))
        self.replies_due -= 1
        leave_if(self.cut_short & (self.replies_due == 1))
        self.header += _ADDRESS_STEP
        (first, words), (second, _) = STATUS.places
        with If(self.header == self.stream_header + (words << _ADDRESS_OFFSET)):
            self.header += second - first - words << _ADDRESS_OFFSET

    def _answer(self) -> None:
        """Take a request. Leaves the routine unless a burst is to go on."""
        request, header = self._requests.request, self._inbox.word(0)
        self._mailbox.receive(self._inbox)
        leave_if(request.sender != 0)  # a sync frame, which the link hears too
        self.heard_at = self._now
        with If(Packed(HOST_FRAME, [self.header]).command == Command.READ):
            self.replies_due = 0
        with If(self._may_write):
            LASTING.host_heard_at = self._now

        command = let(request.command)
        with If((command == Command.READ) & (request.version == HOST_VERSION)):
            self.header, self.record = header, request.data[1]
            self.replies_due = clamp(request.data[0], 0, self._longest_burst - 1) + 1
            self.cut_short = request.data[0] >= self._longest_burst
        with Else():
            self._obey(command)
            leave()

    def _obey(self, command: Expr) -> None:
        """Any request but a READ has one reply."""
        requests, request, header = self._requests, self._requests.request, self._inbox.word(0)
        requests.refusal = requests.culprit = 0
        with If(request.version != HOST_VERSION):
            requests.refusal = Refusal.VERSION
        with Elif(command == Command.STREAM):
            [address] = pack(HOST_FRAME, address=STATUS.address)
            self.stream_header = header & (1 << _ADDRESS_OFFSET) - 1 | address
            self.stream_beats = clamp(request.data[0], 0, 2**16) * BEATS_PER_CYCLE
            every, first = (words // DATA_WORDS for words in (STATUS.words, STATUS.size))
            self.stream_replies = where(request.data[1] == WHOLE_STATUS, every, first)
            self.replies_due = self.stream_wait = 0
        with Elif(self._may_write):
            requests.carry_out(command)
        with Else():
            requests.refusal = Refusal.LOCKED

        with If(command == Command.STAGE):
            requests.forget_key()
        with If(requests.refusal != 0):
            [refused] = pack(HOST_FRAME, version=HOST_VERSION, command=Command.REFUSED)
            header.set(header & _TAG_AND_ADDRESS | refused)
            request.data[0].set(requests.refusal)
            request.data[1].set(requests.culprit)
        self._reply(header, let(self._inbox.address + 1))

    @routine
    def _reply(self, header: Expr, address: Expr) -> None:
        data = Plain.pointed_at(address)
        self._mailbox.send([header, *(data.word(index) for index in range(DATA_WORDS))])
