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
    where,
)
from ...link.authenticator import Authenticator
from ...wire.link_settings import AUTHENTICATION, LINK_KEY, LINK_PREFIXES
from ...wire.registers import SETTINGS, Alarm
from ...wire.seal import COUNT_BITS
from ..state.clock import BEATS_PER_CYCLE
from ..state.mailbox import CORRUPT_COUNT_BITS
from ..state.view import View, key_words, settings, words_of

#: The `seal` port. It is zero from reset, so nothing passes until the program has spoken.
SEAL = data.StructLayout({"plain": 1, "restart": 1, "own_id": 2, "peer_id": 2, "route": 1})

#: So many rejected frames are a run, unless about a second passes without one.
RUN_FRAMES, CALM_BEATS = 4, 60 * BEATS_PER_CYCLE
#: Until the ends have greeted, genuine frames are rejected too. That takes a round trip at most.
GREETING_BEATS = 32 * BEATS_PER_CYCLE


def has_key() -> Condition:
    condition: Condition = getattr(settings, LINK_KEY.name) != 0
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
        word = let(word)
        self._seal.write(word | 1 << SEAL["restart"].offset)
        self._seal.write(word)
        self.rejected_count = self._rejected_count

    def load(self, epoch: Expr) -> None:
        first_serial: list[Value] = [0, epoch * 2 ** (COUNT_BITS - 32)]
        for word in [*key_words(words_of(SETTINGS)), *first_serial]:
            self._key.write(word)
        self.waiting = False

    def beat(self) -> None:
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
