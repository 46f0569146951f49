"""A frame port, as the datapath's program sees it."""

from collections.abc import Iterable
from typing import Any

from amaranth.hdl import Module, Signal
from amaranth.lib import wiring

from ..datapath import Condition, Input, Output, Parts, Plain, State, Value
from .frame_port import FramePort
from .frames import FRAME_WORDS

CORRUPT_COUNT_BITS = 8


class Inbox(State):
    """A frame's words, and the time at which it began to arrive."""

    received = Parts(Plain, FRAME_WORDS + 1)


class Mailbox:
    """The datapath's ports for one `FramePort`."""

    def __init__(self, name: str, port: FramePort) -> None:
        self._name, self._port = name, port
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

    def connect(self, m: Module, ports: Any) -> None:
        """Join the port to the datapath that runs the program."""

        def member(suffix: str) -> Any:
            return getattr(ports, f"{self._name}_{suffix}")

        corrupt_count = Signal(CORRUPT_COUNT_BITS)
        with m.If(self._port.corrupt):
            m.d.sync += corrupt_count.eq(corrupt_count + 1)
        wiring.connect(m, self._port.rx, member("rx"))
        wiring.connect(m, self._port.tx, member("tx"))
        m.d.comb += [
            member("has_frame").eq(self._port.rx.valid),
            member("is_idle").eq(self._port.tx_idle),
            member("corrupt_count").eq(corrupt_count),
        ]
