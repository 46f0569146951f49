"""The slow channel of sync frames 2: a word for each `Topic`, each way."""

from ...datapath import (
    Condition,
    Elif,
    Else,
    Expr,
    If,
    Packed,
    Parts,
    Plain,
    State,
    Value,
    Variable,
    Word,
    leave_if,
    let,
    total,
    where,
)
from ...wire.frames import Topic

_HALF = 16
_LOW = 2**_HALF - 1
_NONE = -1


class Words(State):
    topics = Parts(Plain, len(Topic))

    def __getitem__(self, topic: Topic) -> Variable:
        return self.word(topic)


class SlowChannel(State):
    """What this end has `said` to a peer, and what it has `heard`.

    The topics take turns. A turn is three frames: the settings' digest, a word's low half, and its
    high half. That is 3 ms at 1 Mbit/s, and 22 ms at 64 kbit/s. A word is heard whole or never.
    """

    urgent = Word()  # a bit for each topic that is to go out of turn, as every other word may
    low_half = Word()  # of the word that is coming in
    low_topic = Word()

    def __init__(self) -> None:
        self.said, self.heard = Words(), Words()

    def say(self, topic: Topic, word: Value, urgent: bool = False) -> None:
        if urgent:
            word = let(word)
            with If(word != self.said[topic]):
                self.urgent |= 1 << topic
        self.said[topic].set(word)

    def forget(self) -> None:
        for word in self.heard.all_words():
            word.set(0)

    def hear(self, frame: Packed, follows_last: Condition) -> None:
        """May leave the routine. A later release's topics are passed over."""
        topic = let(frame.topic)
        expected = let(where(follows_last, self.low_topic, _NONE))
        self.low_topic = _NONE
        leave_if(frame.note_is_digest | (topic >= len(Topic)))
        with If(~frame.high_half):
            self.low_half, self.low_topic = frame.half, topic
        with Elif(topic == expected):
            word = Plain.pointed_at(topic + self.heard.address)
            word.value = frame.half << _HALF | self.low_half


class Rota(State):
    """Which part of the slow channel a sender's next frame carries."""

    frame = Word()  # of the turn, from 0
    turn = Word()
    topic = Word()
    sending = Word()  # kept, so that its halves belong together

    def next_note(self, channel: SlowChannel, said: Expr, is_locked: Condition) -> Expr:
        """The frame's `note`, unless `frame` is then 0 and it has the digest.

        `said` is the address of the words to send. Until the link `is_locked`, only those go
        that a lock needs.
        """
        self.frame = where(self.frame < 2, self.frame + 1, 0)
        with If(self.frame == 1):
            with If((channel.urgent != 0) & (self.topic == self.turn)):
                bit = let(channel.urgent & -channel.urgent)
                channel.urgent -= bit
                self.topic = _place_of(bit)
            with Else():
                last = where(is_locked, max(Topic), Topic.INTERVAL)
                self.topic = self.turn = where(self.turn < last, self.turn + 1, 0)
            self.sending = Plain.pointed_at(said + self.topic).value
        low, high = (self.sending & _LOW) << 1, self.sending >> _HALF - 1 | 1
        return let(where(self.frame == 1, low, high))


def _place_of(bit: Expr) -> Expr:
    """Of a word's one set bit, up to 15."""
    masks = {1: 0xAAAA, 2: 0xCCCC, 4: 0xF0F0, 8: 0xFF00}
    return total(where(bit & mask != 0, weight, 0) for weight, mask in masks.items())
