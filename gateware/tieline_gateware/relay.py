"""The datapath's program: what a terminal does at each sample.

Four samples make a beat, and sixteen beats a cycle:

    sample 0 and 2   take a frame from each link, and evaluate the differential on it
    sample 1         supervise the links, do this beat's share of the clock's work, serve the host
    sample 3         measure the phasors and send them, and review the last evaluation

Every sample is read from the ADC, given to the DFT and recorded first.
"""

from collections.abc import Callable, Sequence

from amaranth.lib import data

from .datapath import (
    ALWAYS,
    REAL,
    Elif,
    Else,
    If,
    Input,
    Output,
    Plain,
    State,
    Word,
    for_each,
    leave,
    let,
    maximum,
    pack,
    routine,
    where,
)
from .datapath.expressions import Number
from .formats import SAMPLES_PER_CYCLE
from .history import History
from .host.registers import IDENTITY, MAGIC, SETTINGS, Alarm, Block
from .host.service import HostService
from .host.view import settings, status
from .link.digest import DIGEST_BITS, MULTIPLIER, mix
from .link.frames import SLOW_BIT_RATE
from .link.link import Link, mirrored
from .link.mailbox import Inbox, Mailbox
from .link.sender import Outgoing, Sender
from .memory_map import clear_registers, clear_variables
from .pins import Config
from .protection.protection import Protection
from .sampling.ad7606 import AD7606
from .sampling.meter import Meter
from .sync.clock import BEATS_PER_CYCLE, SAMPLES_PER_BEAT, SampleClock
from .sync.synchroniser import Synchroniser

#: The ADC's alarm stands until the last bad sample has left the window.
ADC_FAULT_BEATS = 2 * BEATS_PER_CYCLE

#: The `mode` port: how the links are to be wired.
MODE = data.StructLayout({"slow": 1, "second_slow": 1, "route": 2, "mirror": 1, "configured": 1})

#: The `flags` port: the status pins that are only a few bits wide.
FLAGS = data.StructLayout(
    {"locked": 1, "armed": 1, "testing": 1, "source": 2, "targets": 3, "alarms": len(Alarm)}
)


class Relay(State):
    """Writes the set-up and the pass. Create it inside a `Program`."""

    digest = Word()
    adc_fault_beats = Word()

    def __init__(
        self, config: Config, adc: AD7606, links: Sequence[Mailbox], hosts: Sequence[Mailbox]
    ) -> None:
        self._config = config
        self._adc_ready = Input("adc_ready", wait=adc.conversion_latency)
        self._adc = Input("adc", wait=adc.latency)
        self._adc_fault = Input("adc_fault") != 0
        self._configured = Input("configured") != 0
        self._mode, self._flags = Output("mode", MODE.size), Output("flags", FLAGS.size)
        self._measured_hz = Output("measured_hz", 24, REAL)
        self._asymmetry, self._error_bound = Output("asymmetry"), Output("error_bound")
        self._addresses = [Output(n) for n in ("ip_address", "peer_ip_address") if config.network]

        self._clock = clock = SampleClock()
        self._inbox, history = Inbox(), History(config.links)
        self.meter = Meter(clock, history)
        self._links = [
            Link(index, mailbox, clock, history, self.digest) for index, mailbox in enumerate(links)
        ]
        self.sync = sync = Synchroniser(clock, self.meter, history, self._links)
        self._unfit = sync.wiring.miswired | ((self.adc_fault_beats != 0) & ~status.injecting)
        flags = {
            "settled": sync.frequency.settled,
            "complete": sync.lock.complete,
            "unfit": self._unfit,
            "compensated": sync.frequency.has_voltage,
        }
        self._protection = self._host = None
        if not config.clock_only:
            self._protection = Protection(clock, self.meter, history, self._links)
            self._host = HostService(config, clock, self.meter, hosts, self._inbox)
            flags |= {
                "testing": self._protection.under_test,
                "trip": self._protection.trip.transfer,
            }

        self._slow = [
            settings.chose(name, SLOW_BIT_RATE) for name in ("bit_rate", "second_bit_rate")
        ]
        self._shares_serial = settings.chose("link_route", "serial")
        outgoing = Outgoing(clock, self.meter, sync.shared.own.latest, self.digest, flags)
        sparse = (self._slow[0] | self._shares_serial, self._slow[1])
        self._senders = [Sender(link, outgoing, sparse[link.index]) for link in self._links]

    def set_up(self) -> None:
        """Runs at power-up, and again when a setting calls for a restart."""
        config = self._config
        with If(~self._configured):
            clear_registers()
            identity = [MAGIC, config.clock_hz, 1 + config.links, config.network]
            _fill(IDENTITY, identity)
            _fill(SETTINGS, SETTINGS.encode(config.settings))
        clear_variables()
        status.locked = status.armed = status.source = False
        [mode] = pack(
            MODE,
            slow=self._slow[0],
            second_slow=self._slow[1],
            route=settings.link_route,
            mirror=mirrored(),
            configured=1,
        )
        self._mode.write(mode)
        self._clock.start(at_50_hz=settings.chose("nominal_hz", 50))
        self.sync.start()
        self._follow_settings()
        for link in self._links:
            # The first link leads to the lowest of the other IDs, and the second to the highest.
            lower = 1 + link.index
            link.supervisor.peer_id = where(settings.terminal_id > lower, lower, lower + 1)
            link.supervisor.start()
            link.status.asymmetry_ms = 0
        if self._protection:
            self._protection.start()
        self._clock.wait()  # a tick from during the set-up is stale

    def sample(self) -> None:
        """Runs at every sample."""
        clock = self._clock
        clock.wait()
        self._read_sample()
        place = let(clock.count & SAMPLES_PER_BEAT - 1)
        with If(place == 3):
            self._measure_and_send()
            if self._protection:
                self._protection.review()
        with Elif(place == 1):
            self._follow_settings()
            self._supervise()
            self._do_job()
            self._drive_status_pins()
            self._serve_host()
        with Else():
            self._on_used_links(lambda link: link.receive(self._inbox))
            if self._protection:
                self._protection.respond()
        clock.advance()

    def _on_used_links(self, action: Callable[[Link], None]) -> None:
        for link in self._links:
            with If(settings.terminals == 3 if link.index else ALWAYS):
                action(link)

    @routine
    def _read_sample(self) -> None:
        if host := self._host:
            with If(status.injecting):
                host.source.advance()
                with for_each(self.meter.phases) as phase:
                    self.meter.take(phase, host.source.next_phase())
            with Else():
                self._read_adc()
            host.recorder.record()
        else:
            self._read_adc()
        with If(self._adc_fault):
            self.adc_fault_beats = ADC_FAULT_BEATS

    def _read_adc(self) -> None:
        self._adc_ready.compute()  # waits for the conversion
        with for_each(self.meter.phases) as phase:
            self.meter.take(phase, self._adc)

    @routine
    def _measure_and_send(self) -> None:
        clock = self._clock
        clock.beat()
        self.meter.measure()
        self._on_used_links(lambda link: self._senders[link.index].send())
        with If((clock.count + 1) & SAMPLES_PER_CYCLE - 1 == 0):
            clock.end_cycle()

    @routine
    def _supervise(self) -> None:
        wiring = self.sync.wiring
        status.alarms = wiring.alarm | where(self.adc_fault_beats != 0, Alarm.ADC_FAULT, 0)
        self.adc_fault_beats = maximum(self.adc_fault_beats - 1, 0)
        self._on_used_links(self._supervise_link)
        self.sync.lock.beat()
        status.alarms |= self.sync.lock.alarms
        if self._protection:
            self._protection.arm(self.sync.lock.complete, self._unfit | (wiring.finding != 0))
            self._protection.trip.beat()
            status.alarms |= self._protection.alarms
        with If(status.armed if self._protection else status.locked & (wiring.finding == 0)):
            wiring.commissioned = True

    def _supervise_link(self, link: Link) -> None:
        link.supervisor.beat()
        status.alarms |= link.supervisor.alarms

    @routine
    def _do_job(self) -> None:
        sample = let(self._clock.count & SAMPLES_PER_CYCLE - SAMPLES_PER_BEAT)
        for beat, job in self.sync.jobs().items():
            with If(sample == beat * SAMPLES_PER_BEAT):
                job()
                leave()

    def _drive_status_pins(self) -> None:
        [flags] = pack(FLAGS, **{name: getattr(status, name) for name, _ in FLAGS})
        self._flags.write(flags)
        self._measured_hz.write(status.measured_hz)
        self._asymmetry.write(status.asymmetry_ms)
        self._error_bound.write(status.error_bound_us)

    @routine
    def _serve_host(self) -> None:
        if self._host:
            sending = self._senders[0].is_due(self._clock.count) | ~self._links[0].mailbox.is_idle
            self._host.beat(serial_is_free=~(self._shares_serial & sending))

    @routine
    def _follow_settings(self) -> None:
        words = [Plain.at(SETTINGS.address).word(index) for index in range(len(SETTINGS))]
        self.digest = mix(words, Number(MULTIPLIER)) >> 32 - DIGEST_BITS
        for sender in self._senders:
            sender.set_gap()
        for port, address in zip(
            self._addresses, (settings.ip_address, settings.peer_ip_address), strict=False
        ):
            port.write(address)
        if self._protection:
            self._protection.follow_settings()


def _fill(block: Block, words: Sequence[int]) -> None:
    for index, word in enumerate(words):
        if word:
            Plain.at(block.address).word(index).set(word)
