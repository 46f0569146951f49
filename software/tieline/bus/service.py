"""A relay on real sockets, in real time."""

import contextlib
import gc
import time
from collections.abc import Callable
from typing import Self

import numpy as np
from open61850.ethernet import ETHERTYPE_GOOSE, ETHERTYPE_SV
from platformdirs import user_state_path

from tieline_gateware.errors import BadInput
from tieline_gateware.wire.link_settings import LINK_KEY
from tieline_gateware.wire.stored import COPIES
from tieline_sim.engines.library import compile_terminal

from ..files import write_atomically
from . import sockets
from .relay import Relay
from .station_file import CONFIG, StationFile

#: Waking for every frame would cost more than all the rest.
STEP_S = 1.5e-3


class Service:
    """Use it in a `with` statement, and call `serve`."""

    def __init__(self, file: StationFile) -> None:
        self._file = file
        with contextlib.ExitStack() as stack:
            keep, heard = stack.enter_context, ETHERTYPE_GOOSE if file.inputs else 0
            self._samples = keep(sockets.raw_socket(file.sampled_values.interface, ETHERTYPE_SV))
            self._goose = keep(sockets.raw_socket(file.goose.interface, heard))
            self._link = keep(sockets.udp_socket(file.link.listen))
            self._host = keep(sockets.udp_socket(file.host.listen)) if file.host else None
            compile_terminal(CONFIG, engine="fast")
            self.relay = Relay(file, time.monotonic(), self._goose.getsockname()[4].hex(":"))
            self._tally = _Tally(self.relay, file) if file.settings.get(LINK_KEY.name) else None
            self._stack = stack.pop_all()
        self._asker: tuple[str, int] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        for frame in self.relay.stop(*sockets.clocks()):
            sockets.send(self._goose, frame)
        self._stack.close()

    def serve(self, tell: Callable[[str], None]) -> None:
        """Run until interrupted. `tell` is given each line for the log, and must not wait."""
        gc.freeze()  # a search of all that the imports made would stall the relay
        while True:
            now_s, unix_s = sockets.clocks()
            for line in self.step(now_s, unix_s):
                tell(line)
            time.sleep(max(0.0, now_s + STEP_S - time.monotonic()))

    def step(self, now_s: float, unix_s: float) -> list[str]:
        """The clocks are read first, so that a stall in here cannot look like silence."""
        relay, peer, ahead_s = self.relay, self._file.link.peer, unix_s - now_s
        for frame, at_s, _ in sockets.received(self._samples, ahead_s):
            relay.hear_samples(frame, at_s)
        for frame, at_s, _ in sockets.received(self._goose, ahead_s) if self._file.inputs else ():
            relay.hear_goose(frame, at_s)
        for datagram, at_s, sender in sockets.received(self._link, ahead_s):
            if sender[0] == peer[0]:
                relay.hear_peer(datagram, at_s)
        for datagram, _, sender in sockets.received(self._host, ahead_s) if self._host else ():
            self._asker = sender
            relay.hear_host(datagram)

        sent = relay.step(now_s, unix_s)
        for frame in sent.goose:
            relay.counters["goose_unsent"] += not sockets.send(self._goose, frame)
        if self._tally:
            self._tally.save_changes()
        for datagram in sent.sync:
            relay.counters["sync_frames_unsent"] += not sockets.send(self._link, datagram, peer)
        if self._host and self._asker:
            for datagram in sent.host:
                sockets.send(self._host, datagram, self._asker)
        return sent.news


class _Tally:
    """The part of the flash that counts the starts with a key, so that no serial is used twice."""

    def __init__(self, relay: Relay, file: StationFile) -> None:
        self._station, self._changes = relay.terminal.station, 0
        self._flash = self._station.flash[len(COPIES) :]
        self._path = user_state_path("tieline", ensure_exists=True) / f"{file.goose.ied}.starts"
        if self._path.exists():
            stored = np.frombuffer(self._path.read_bytes(), np.uint8)
            if stored.size != self._flash.size:
                raise BadInput(f"{self._path} is damaged; delete it, and change the link's key")
            self._flash[:] = stored.reshape(self._flash.shape)

    def save_changes(self) -> None:
        if (changes := self._station.call("flash_changes", False)) != self._changes:
            write_atomically(self._path, self._flash.tobytes())
            self._changes = changes
