"""Everything that a host can use, as one part of the program."""

from collections.abc import Sequence

from ...datapath import (
    ALWAYS,
    Condition,
    Elif,
    Else,
    Expr,
    If,
    Input,
    State,
    Word,
    leave,
    restart,
    where,
)
from ...pins import RAM_ADDRESS_BITS, Config
from ...wire.protocol import DATA_WORDS, NETWORK_BURST
from ..measure.meter import Meter
from ..peers.authentication import Authentication
from ..state.clock import SampleClock
from ..state.history import History
from ..state.mailbox import Inbox, Mailbox
from ..state.memory_map import LASTING
from ..state.view import status
from .epoch import Epoch
from .event_log import EventLog
from .keeper import Keeper
from .recorder import Recorder
from .server import TIMEOUT, Requests, Server
from .source import TestSource

_WHOLE_RAM = 2**RAM_ADDRESS_BITS // DATA_WORDS + 1
#: However busy the ports are, the flash has a turn after so many beats. An epoch needs few turns,
#: and must not hold up the settings that a host sends as the board starts.
_WHILE_STORING, _OTHERWISE = 1, 16


class HostService(State):
    """The host ports and what they reach. The first mailbox is the serial port's."""

    port_beats = Word()  # in a row, in which a port has been served

    def __init__(
        self,
        config: Config,
        clock: SampleClock,
        meter: Meter,
        history: History,
        mailboxes: Sequence[Mailbox],
        inbox: Inbox,
        keyed_links: Sequence[Authentication],
    ) -> None:
        self._now: Expr = clock.sampled_at
        self.source = TestSource(clock)
        samples = [phase.sample for phase in meter.phases]
        self.recorder = Recorder(clock, samples, history, config.has("eight_records"))
        self.keeper, self.log = Keeper(config), EventLog(clock)
        self.epoch = Epoch(self.keeper.flash, keyed_links) if keyed_links else None
        self.requests = Requests(config, self.keeper, self.recorder, inbox, self._now)
        self._serial = Server(mailboxes[0], inbox, self.requests, ALWAYS, self._now, _WHOLE_RAM)
        self._network = [
            Server(mailbox, inbox, self.requests, Input("unlock") != 0, self._now, NETWORK_BURST)
            for mailbox in mailboxes[1:]
        ]

    def start(self) -> None:
        self.keeper.start()
        self.recorder.start()
        if self.epoch:
            self.epoch.start()

    def beat(self, serial_is_free: Condition) -> None:
        """Serve at most one port. May leave the routine."""
        requests = self.requests
        with If(self.keeper.is_committing):
            self.keeper.follow_commit()
            leave()
        with If(requests.restart_beats != 0):
            requests.restart_beats -= 1
            with If(requests.restart_beats == 0):
                restart()
            leave()
        with If(status.injecting & (self._now - LASTING.host_heard_at > TIMEOUT)):
            requests.release()
        for server in (self._serial, *self._network):
            server.beat()
        ports_may = self.port_beats < where(self.keeper.is_storing, _WHILE_STORING, _OTHERWISE)
        with If(ports_may & self._serial.has_work & serial_is_free):
            self._serial.serve()
        for server in self._network:
            with Elif(ports_may & server.has_work):
                server.serve()
        with Else():
            self.port_beats = 0
            self._use_flash()
            leave()
        has_work = self.keeper.is_storing
        self.port_beats += has_work | self.epoch.is_due if self.epoch else has_work

    def _use_flash(self) -> None:
        if self.epoch:
            with If(self.epoch.is_due):
                self.epoch.work()
                leave()
            self.epoch.forget_strangers()
        with If(self.keeper.is_storing):
            self.keeper.work()
