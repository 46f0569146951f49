"""The twins on a bench, with a host at their serial port and noise from their ADC."""

import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tieline_boards.board import Board
from tieline_gateware.errors import CheckFailed
from tieline_gateware.wire.frames import FAST_BIT_RATE, Deframer, encode
from tieline_gateware.wire.protocol import DATA_WORDS, HOST_FRAME, HOST_VERSION, Command
from tieline_gateware.wire.register import Block
from tieline_sim.toolchain import load_library

from .twins import Twins, synthesize

_PROTOTYPES = {"power_up": "p ", "power_down": "- p", "run": "- ppppi"}
#: A request is sent again after so long, since a terminal that is setting itself up is deaf.
_PATIENCE_MS, _TRIES = 15, 3
_SET_UP_MS = 50


class Bench:
    """Powers a board up. `differences` counts the clocks in which some pad of the twins differed.

    All else is seen at the netlist's pads, which are recorded at every clock.
    """

    def __init__(self, board: Board) -> None:
        self.twins = Twins(synthesize(board))
        self._library = load_library(self.twins.compiled(), _PROTOTYPES)
        self._model = self._library.power_up()
        weakref.finalize(self, self._library.power_down, self._model)
        self.clocks_per_ms = board.config.clock_hz // 1000
        self._clocks_per_bit = board.config.clock_hz // FAST_BIT_RATE
        self._noise = np.random.default_rng(0)
        self._milliseconds: list[NDArray[np.uint64]] = []
        self._tag = 0
        self.differences = 0
        #: For each pad that has differed, the first clock at which it did.
        self.first_differences: dict[str, int] = {}

    @property
    def now_ms(self) -> int:
        return len(self._milliseconds)

    def step(self, sent: bytes = b"") -> None:
        """Run for a millisecond, at whose start the host sends these bytes."""
        bits = [bit for byte in sent for bit in (0, *(byte >> np.arange(8) & 1), 1)]
        line = np.ones(self.clocks_per_ms, np.uint8)
        line[: len(bits) * self._clocks_per_bit] = np.repeat(bits, self._clocks_per_bit)
        inputs = self._noise.integers(4, size=len(line), dtype=np.uint8) << 1 | line
        netlist, rtl = np.empty((2, len(line)), np.uint64)
        self._library.run(self._model, inputs.ctypes, netlist.ctypes, rtl.ctypes, len(line))
        self.differences += int(np.count_nonzero(netlist != rtl))
        for bit, pad in enumerate(self.twins.pads):
            if len(clocks := np.flatnonzero((netlist ^ rtl) >> bit & 1)):
                self.first_differences.setdefault(pad, self.now_ms * len(line) + int(clocks[0]))
        self._milliseconds.append(netlist)

    def run(self, duration_ms: int) -> None:
        for _ in range(duration_ms):
            self.step()

    def wait_for(self, pad: str, limit_ms: int) -> bool:
        """Run until a pad is high. Returns whether that came within the limit."""
        for _ in range(limit_ms):
            self.step()
            if self.levels(pad, self.now_ms - 1).any():
                return True
        return False

    def start(self) -> None:
        """Run until the program has been loaded, and has set itself up."""
        load_ms = len(self.twins.program) * 64 // self.clocks_per_ms  # two clocks a bit
        self.wait_for("healthy_0", load_ms + _SET_UP_MS)

    def rise_ms(self, pad: str, from_ms: int = 0) -> float:
        """How long after `from_ms` a pad first rose, or NaN if it has not."""
        rises = np.flatnonzero(np.diff(self.levels(pad, from_ms)) > 0)
        return int(rises[0] + 1) / self.clocks_per_ms if len(rises) else np.nan

    def levels(self, pad: str, from_ms: int = 0) -> NDArray[np.int8]:
        bit = self.twins.pads.index(pad)
        return np.concatenate(
            [(ms >> bit & 1).astype(np.int8) for ms in self._milliseconds[from_ms:]]
        )

    def frames(self, pad: str, from_ms: int = 0) -> list[int]:
        """The bodies of the frames that a UART's pad has carried."""
        line, bit = self.levels(pad, from_ms), self._clocks_per_bit
        received, free_from = bytearray(), 0
        middles = (np.arange(1.5, 9) * bit).astype(int)
        for start in np.flatnonzero(np.diff(line[: -10 * bit]) < 0):
            if start >= free_from:
                received.append(line[start + middles] @ (1 << np.arange(8)))
                free_from = int(start) + 9 * bit
        return list(Deframer().feed(bytes(received)))

    def ask(self, command: Command, address: int = 0, data: Sequence[int] = ()) -> list[int]:
        """The data of the reply to a request. Raises `CheckFailed` if it is not carried out."""
        self._tag = (self._tag + 1) % 2 ** HOST_FRAME["tag"].width
        words = [word % 2**32 for word in data] + [0] * (DATA_WORDS - len(data))
        header = {"version": HOST_VERSION, "command": command, "tag": self._tag, "address": address}
        request = encode(HOST_FRAME.const(header | {"data": words}).as_bits())
        asked_ms = self.now_ms
        for waited_ms in range(_TRIES * _PATIENCE_MS):
            self.step(b"" if waited_ms % _PATIENCE_MS else request)
            for reply in map(HOST_FRAME.from_bits, self.frames("uart_0__tx", asked_ms)):
                if (reply.tag, reply.command) == (self._tag, command):
                    return list(reply.data)
        raise CheckFailed(f"the netlist did not carry out {command.name} at {asked_ms} ms")

    def read(self, block: Block) -> dict[str, Any]:
        """The registers of a block."""
        places = [
            place for start, size in block.spans for place in range(start, start + size, DATA_WORDS)
        ]
        return block.decode([word for place in places for word in self.ask(Command.READ, place)])
