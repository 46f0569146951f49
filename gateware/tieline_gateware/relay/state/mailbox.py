"""A frame port, as the datapath's program sees it."""

from collections.abc import Iterable

from ...datapath import Condition, Input, Output, Parts, Plain, State, Value
from ...link.frame_port import FramePort
from ...wire.frames import FRAME_WORDS

CORRUPT_COUNT_BITS = 8


class Inbox(State):
    """A frame's words, and the time at which it began to arrive."""

    received = Parts(Plain, FRAME_WORDS + 1)


class Mailbox:
    """The datapath's ports for one `FramePort`."""

    def __init__(self, name: str, port: FramePort) -> None:
        self._rx = Input(f"{name}_rx", wait=port.latency)
        self._tx = Output(f"{name}_tx", wait=port.latency)
        self.has_frame: Condition = Input(f"{name}_has_frame") != 0
        self.is_idle: Condition = Input(f"{name}_is_idle") != 0
        self.corrupt_count = Input(f"{name}_corrupt_count")

    def receive(self, inbox: Inbox) -> None:
        for word in inbox.all_words():
            word.set(self._rx)

    def send(self, words: Iterable[Value]) -> None:
        """Send a frame, given all of its words but the time stamp."""
        for word in words:
            self._tx.write(word)
