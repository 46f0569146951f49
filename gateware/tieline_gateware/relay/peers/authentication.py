"""A link's `Authenticator`, as the program sees it: its key, its count and its alarm."""

from amaranth.lib import data

from ...datapath import (
    Condition,
    Elif,
    Expr,
    Flag,
    If,
    Input,
    Output,
    State,
    Value,
    Word,
    let,
    minimum,
    pack,
    routine,
    where,
)
from ...link.authenticator import Authenticator
from ...wire.link_settings import AUTHENTICATION, LINK_KEY, LINK_PREFIXES
from ...wire.registers import SETTINGS, Alarm
from ...wire.seal import COUNT_BITS, FRESH_FRAMES
from ..state.clock import BEATS_PER_CYCLE
from ..state.mailbox import CORRUPT_COUNT_BITS
from ..state.view import View, key_words, settings, words_of

#: The `seal` port. It is zero from reset, so nothing passes until the program has spoken.
SEAL = data.StructLayout({"plain": 1, "restart": 1, "own_id": 2, "peer_id": 2, "route": 1})

#: So many rejected frames are a run, unless about a second passes without one.
RUN_FRAMES, CALM_BEATS = 4, 60 * BEATS_PER_CYCLE
#: Until the ends have greeted, genuine frames are rejected too. That takes a round trip at most.
GREETING_BEATS = 32 * BEATS_PER_CYCLE
#: After so long with frames rejected and none believed, an end forgets the peer's serial.
LOCKED_OUT_BEATS = 90 * BEATS_PER_CYCLE
#: A beat sends at most one frame. `serials` counts so many, and lasts as long as a serial's count.
_SERIAL_STEP_BITS = 9


def has_key() -> Condition:
    condition: Condition = getattr(settings, LINK_KEY.name) != 0
    return condition


def must_seal() -> Condition:
    """Whether plain frames are ruled out. With no key, the link is then silent."""
    condition: Condition = has_key() | settings.require_key
    return condition


class Authentication(State):
    """Starts with no key loaded. The link is silent until `load` has given it an epoch."""

    waiting = Flag()
    rejected_count = Word()
    run = Word()
    run_beats = Word()
    calm_beats = Word()
    was_live = Flag()
    raised = Flag()
    seal_word = Word()
    locked_out_beats = Word()
    beats = Word()
    serials = Word()  # in steps: the count of the frames sent in this epoch is under a step more

    def __init__(self, index: int) -> None:
        name = f"link{index}"
        self._seal = Output(f"{name}_seal", SEAL.size)
        self._key = Output(f"{name}_key", wait=Authenticator.LOAD_CLOCKS)
        self._live = Input(f"{name}_live") != 0
        self._rejected_count = Input(f"{name}_rejected_count")
        self._status = View(AUTHENTICATION, LINK_PREFIXES[index])

    @property
    def alarms(self) -> Expr:
        return where(self.raised, Alarm.AUTHENTICATION, 0)

    def start(self, peer_id: Expr, route: Value, sealed: Condition) -> None:
        self.waiting = sealed
        [word] = pack(
            SEAL, plain=~self.waiting, own_id=settings.terminal_id, peer_id=peer_id, route=route
        )
        self.seal_word = word
        self._restart()

    def _restart(self) -> None:
        self._seal.write(self.seal_word | 1 << SEAL["restart"].offset)
        self._seal.write(self.seal_word)
        self.rejected_count = self._rejected_count

    @routine
    def load(self, epoch: Expr) -> None:
        high = epoch * 2 ** (COUNT_BITS - 32) + (self.serials >> 32 - _SERIAL_STEP_BITS)
        for word in [*key_words(words_of(SETTINGS)), self.serials << _SERIAL_STEP_BITS, high]:
            self._key.write(word)
        self.waiting = False

    @property
    def may_be_locked_out(self) -> Condition:
        """A board with a higher epoch may have spoken in the peer's name, and raised the mark."""
        return self.locked_out_beats >= LOCKED_OUT_BEATS

    def greet_afresh(self, epoch: Expr) -> None:
        """Start again with no mark, and with serials so far on that no earlier echo is fresh."""
        self.serials += (FRESH_FRAMES >> _SERIAL_STEP_BITS) + 2
        self.locked_out_beats = 0
        self._restart()
        self.load(epoch)

    def beat(self) -> None:
        self.beats += 1
        self.serials += self.beats & 2**_SERIAL_STEP_BITS - 1 == 0
        rejected = let((self._rejected_count - self.rejected_count) & 2**CORRUPT_COUNT_BITS - 1)
        self.rejected_count += rejected
        self._status.frames_rejected += rejected
        self.run_beats = minimum(self.run_beats + 1, GREETING_BEATS)
        live = let(self._live)
        with If((live != 0) & ~self.was_live):
            self.run = 0
        with Elif(rejected != 0):
            with If(self.run == 0):
                self.run_beats = 0
            self.run = minimum(self.run + rejected, RUN_FRAMES)
            self.calm_beats = CALM_BEATS
            with If((self.run == RUN_FRAMES) & ((live != 0) | (self.run_beats == GREETING_BEATS))):
                self.raised = True
        with Elif(self.calm_beats != 0):
            self.calm_beats -= 1
        with Elif(self.raised | (self.run != 0)):
            self.run = self.raised = False
        self.was_live = live != 0
        unbelieved = self.raised & ~self.was_live & ~self.waiting
        self.locked_out_beats = where(unbelieved, self.locked_out_beats + 1, 0)
