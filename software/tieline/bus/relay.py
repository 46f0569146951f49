"""All that `tieline serve` does, with no sockets and no clock of its own."""

from collections import Counter
from dataclasses import dataclass, field

from tieline_gateware.pins import OutputPin
from tieline_gateware.wire.registers import Alarm
from tieline_sim.engines.flags import flag
from tieline_sim.sampled_values import GLOBAL
from tieline_sim.station import TIME_INPUT

from . import goose
from .channel import GLOBAL_NOTICE, Channel
from .station_file import StationFile
from .stream import Stream
from .terminal import HOST, SYNC, Terminal

#: The terminal answers a request about once a millisecond. Those beyond so many a step are dropped.
_MOST_REQUESTS = 64
_LONGEST_DATAGRAM = 512
#: How often `GLOBAL_NOTICE` is sent, and how long it holds.
_NOTICE_GAP_S, _NOTICE_LIFE_S = 0.1, 1.0


@dataclass
class Sent:
    """What is to leave after a step, and lines for a log."""

    goose: list[bytes] = field(default_factory=list)
    sync: list[bytes] = field(default_factory=list)
    host: list[bytes] = field(default_factory=list)
    news: list[str] = field(default_factory=list)


class Relay:
    """Tell it what has come and when, and then `step` it, every millisecond or two.

    Times are those of any clock that never steps. `trouble` names what is wrong with the stream.
    """

    def __init__(self, file: StationFile, now_s: float, mac: str = "02:00:00:87:00:01") -> None:
        table = file.sampled_values
        self.counters: Counter[str] = Counter()
        self.trouble: str | None = None
        self.terminal = Terminal(table)
        self._settings, self._delay_s = file.terminal_settings, table.delay_ms / 1e3
        self._stream = Stream(table, now_s, self.counters)
        self._channel = Channel(self._delay_s, self.counters)
        self._publisher = goose.Publisher(file.goose, mac, table.test_mode)
        self._contacts = [goose.Subscription(one, table.test_mode) for one in file.inputs]
        self._levels: dict[int, bool | None] = {}
        self._finds = self._second = self._requests = 0
        self._notice_due_s = self._peer_global_until_s = now_s
        self._alarms, self._has_host = Alarm(0), False
        self.terminal.station.set_unlock(bool(file.host and file.host.unlock))
        self.terminal.power_up(self._settings)

    def hear_samples(self, frame: bytes, at_s: float) -> None:
        self._stream.hear(frame, at_s)

    def hear_goose(self, frame: bytes, at_s: float) -> None:
        if self._contacts and (message := goose.read(frame)):
            for contact in self._contacts:
                contact.hear(message, at_s)

    def hear_peer(self, datagram: bytes, at_s: float) -> None:
        if datagram == GLOBAL_NOTICE:
            self._peer_global_until_s = at_s + _NOTICE_LIFE_S
        elif self._finds == self._stream.finds and len(datagram) <= _LONGEST_DATAGRAM:
            is_global = self._stream.synch == GLOBAL
            self._channel.shares_clock = is_global and at_s < self._peer_global_until_s
            due_s = self._channel.due_s(datagram, self._stream.time_s(at_s), self.terminal.now_s)
            if due_s is not None:
                self.terminal.station.udp_sync.send(datagram, due_s)

    def hear_host(self, datagram: bytes) -> None:
        self._requests, self._has_host = self._requests + 1, True
        if self._requests <= _MOST_REQUESTS and len(datagram) <= _LONGEST_DATAGRAM:
            self.terminal.station.udp_host.send(datagram)

    def step(self, now_s: float, unix_s: float) -> Sent:
        """Run on as far as what has come allows. `unix_s` is the time of day at `now_s`."""
        sent, stream = Sent(), self._stream
        self._follow_contacts(now_s, sent)
        is_found = self._finds != stream.finds
        if is_found:
            self._finds, self._channel = stream.finds, Channel(self._delay_s, self.counters)
            if stream.synch == GLOBAL and "time_source" not in self._settings:
                self._settings["time_source"] = "pps"
                self.terminal.power_up(self._settings)
        if self._publisher.outputs is None:
            sent.goose += self._publisher.change(goose.Outputs(), unix_s, now_s)
        if stream.synch == GLOBAL and now_s >= self._notice_due_s:
            self._notice_due_s = now_s + _NOTICE_GAP_S
            sent.sync.append(GLOBAL_NOTICE)
        horizon_s = self._channel.horizon_s(stream.time_s(now_s))
        while (block := stream.take(now_s, horizon_s)).values:
            self._mark_second()
            if block.trouble != self.trouble:
                self.trouble = block.trouble
                sent.news.append(f"stream: {block.trouble or 'good'}")
            for t_s, flags in self.terminal.run(block):
                self._publish(flags, unix_s - stream.time_s(now_s) + t_s, now_s, sent)
            frames = self.terminal.datagrams(SYNC)
            if stream.next - len(block.values) >= stream.fresh_from:
                sent.sync += frames
        if is_found:
            self.terminal.set_time(unix_s - stream.time_s(now_s) + self.terminal.now_s)
        sent.goose += self._publisher.repeat(now_s)
        if self._has_host:
            sent.host += self.terminal.datagrams(HOST)
        self._requests = 0
        return sent

    def stop(self, now_s: float, unix_s: float) -> list[bytes]:
        """The last GOOSE: not tripping, not armed and not healthy."""
        return self._publisher.change(goose.Outputs(), unix_s, now_s)

    def _publish(self, flags: int, unix_s: float, now_s: float, sent: Sent) -> None:
        trip, alarms = flag(flags, "trip"), Alarm(flag(flags, "alarms"))
        outputs = goose.Outputs(
            trip=bool(trip),
            trip_a=bool(trip & 1),
            trip_b=bool(trip & 2),
            trip_c=bool(trip & 4),
            armed=bool(flag(flags, "armed")),
            healthy=bool(flag(flags, "healthy")),
            breaker_failure=bool(flag(flags, "outputs") & OutputPin.BREAKER_FAILURE),
        )
        if alarms != self._alarms:
            self._alarms = alarms
            names = ", ".join(str(alarm.name).lower() for alarm in alarms)
            sent.news.append(f"alarms: {names or 'none'}")
        if frames := self._publisher.change(outputs, unix_s, now_s):
            sent.goose += frames
            names = ", ".join(name for name, on in outputs._asdict().items() if on)
            sent.news.append(f"outputs: {names or 'none'}")

    def _follow_contacts(self, now_s: float, sent: Sent) -> None:
        for contact in self._contacts:
            level = contact.level(now_s)
            if level != self._levels.get(contact.number):
                self._levels[contact.number] = level
                self.terminal.station.drive(contact.number, [(self.terminal.now_s, bool(level))])
                state = "expired" if level is None else "on" if level else "off"
                sent.news.append(f"input {contact.number}: {state}")

    def _mark_second(self) -> None:
        """A globally synchronised stream is a 1PPS: its count is 0 at the top of the second."""
        second = int(self.terminal.now_s + 0.1)
        if second != self._second:
            self._second = second
            if self._stream.synch == GLOBAL and second > self.terminal.now_s:
                self.terminal.station.drive(TIME_INPUT, [(second, 1), (second + 0.1, 0)])
