"""Everything that a host can use, as one part of the program."""

from collections.abc import Sequence

from ...datapath import ALWAYS, Condition, Elif, Expr, If, Input, leave, restart
from ...pins import Config
from ..measure.meter import Meter
from ..peers.authentication import Authentication
from ..state.clock import SampleClock
from ..state.mailbox import Inbox, Mailbox
from ..state.memory_map import LASTING
from ..state.view import status
from .epoch import Epoch
from .event_log import EventLog
from .keeper import Keeper
from .recorder import Recorder
from .server import TIMEOUT, Requests, Server
from .source import TestSource


class HostService:
    """The host ports and what they reach. The first mailbox is the serial port's."""

    def __init__(
        self,
        config: Config,
        clock: SampleClock,
        meter: Meter,
        mailboxes: Sequence[Mailbox],
        inbox: Inbox,
        keyed_links: Sequence[Authentication],
    ) -> None:
        self._now: Expr = clock.sampled_at
        self.source = TestSource(clock)
        self.recorder = Recorder([phase.sample for phase in meter.phases], self._now)
        self.keeper, self.log = Keeper(config), EventLog(clock)
        self.epoch = Epoch(self.keeper.flash, keyed_links) if keyed_links else None
        self.requests = Requests(config, self.keeper, inbox, self._now)
        self._serial = Server(mailboxes[0], inbox, self.requests, ALWAYS, self._now)
        self._network = [
            Server(mailbox, inbox, self.requests, Input("unlock") != 0, self._now)
            for mailbox in mailboxes[1:]
        ]

    def start(self) -> None:
        self.keeper.start()
        if self.epoch:
            self.epoch.start()

    def beat(self, serial_is_free: Condition) -> None:
        """Serve at most one port. May leave the routine."""
        requests = self.requests
        with If(self.keeper.spare_is_stale):
            self.keeper.work()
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
        with If(self._serial.has_work & serial_is_free):
            self._serial.serve()
        for server in self._network:
            with Elif(server.has_work):
                server.serve()
        if self.epoch:
            with Elif(self.epoch.is_due):
                self.epoch.work()
        with Elif(self.keeper.is_storing):
            self.keeper.work()
