"""The datapath's program: what a terminal does at each sample.

Four samples make a beat, and sixteen beats a cycle:

    sample 0 and 2   take a frame from each link, and evaluate the differential on it
    sample 1         supervise the links, do this beat's share of the clock's work, serve the host
    sample 3         measure the phasors and send them, and run protection's timers

Every sample is read from the ADC, given to the DFT and recorded first.
"""

from collections.abc import Sequence

from amaranth.lib import data

from ..datapath import (
    REAL,
    Elif,
    Else,
    Expr,
    If,
    Input,
    Output,
    State,
    Turn,
    Word,
    audit,
    leave,
    let,
    pack,
    routine,
    where,
)
from ..datapath.expressions import Number
from ..dsp.dft import DFT
from ..formats import PHASES, SAMPLES_PER_CYCLE
from ..pins import Config
from ..safety.watchdog import FINISHED, SETTING_UP
from ..wire.digest import DIGEST_BITS, MULTIPLIER, mix
from ..wire.registers import IDENTITY, MAGIC, SETTINGS, STATUS, Alarm, Block, Route
from ..wire.scheme import Mode
from .host.metering import Metering
from .host.service import HostService
from .measure.angle import AngleMeter
from .measure.meter import Meter
from .peers.authentication import has_key
from .peers.carrier import LinkCarrier
from .peers.link import Link, mirrored, on_used_links
from .peers.sender import Outgoing, Sender
from .peers.spare import SpareRoute
from .protection.protection import Protection
from .scheme.scheme import Scheme
from .state.clock import SAMPLES_PER_BEAT, SampleClock
from .state.history import History
from .state.mailbox import Inbox, Mailbox
from .state.memory_map import (
    GUARDED_WORDS,
    LASTING,
    LASTING_WORDS,
    VARIABLES,
    clear,
    rewrite_lasting,
)
from .state.pin_image import PinImage
from .state.rules import make_switchable
from .state.view import settings, status, words_of
from .supervision import Supervision
from .sync.synchroniser import Synchroniser
from .time.timekeeper import Timekeeper

#: The `mode` port: how the links are to be wired.
MODE = data.StructLayout(
    {"slow": 1, "second_slow": 1, "route": 2, "mirror": 1, "configured": 1, "muted": 1}
)

#: The `flags` port: the status pins that are only a few bits wide.
FLAGS = data.StructLayout({"locked": 1, "armed": 1, "testing": 1, "source": 2, "targets": 3})


class Relay(State):
    """Writes the set-up and the pass. Create it inside a `Program`."""

    digest = Word()
    shown_alarms = Word()

    def __init__(
        self,
        config: Config,
        dft: DFT,
        angles: AngleMeter,
        links: Sequence[Mailbox],
        hosts: Sequence[Mailbox],
    ) -> None:
        self._config = config
        if config.switchable_rules:
            make_switchable()
        self._adc = Input("adc", wait=0)
        self._adc_fault = Input("adc_fault") != 0
        self._configured = Input("configured") != 0
        self._bitten, self._kick = Input("bitten") != 0, Output("kick", 8, wait=0)
        self._mode, self._flags = Output("mode", MODE.size), Output("flags", FLAGS.size)
        self._alarms = Output("alarms", len(Alarm))
        self._measured_hz = Output("measured_hz", 24, REAL)
        self._asymmetry, self._error_bound = Output("asymmetry"), Output("error_bound")
        self._alignment_bound = Output("alignment_bound")
        self._addresses = [Output(n) for n in ("ip_address", "peer_ip_address") if config.network]

        self._clock = clock = SampleClock()
        self._inbox, history = Inbox(), History(config.links)
        self._history = history
        self.meter = Meter(clock, history, dft, config.has("second_ct"))
        self._links = [
            Link(index, mailbox, clock, history, self.digest) for index, mailbox in enumerate(links)
        ]
        self._spare = spare = SpareRoute(*self._links) if config.spare_route else None
        self._carriers = [LinkCarrier(config, link) for link in self._links]
        self.sync = sync = Synchroniser(clock, self.meter, history, self._links, angles)
        self._protection = self._host = self.pins = None
        self.scheme = self.time = self._metering = None
        if not config.clock_only:
            self.pins = PinImage(config.clock_hz)
            if config.has("time"):
                self.time = Timekeeper(clock, self.pins, self._links, sync.loads)
            self._protection = Protection(clock, self.meter, history, self._links)
            keyed = [c.authentication for c in self._carriers if c.authentication]
            self._host = HostService(config, clock, self.meter, history, hosts, self._inbox, keyed)
            if config.has("metering"):
                self._metering = Metering(clock, self.meter, history, self._links)
            parts = clock, self.meter, history, self._links, self.pins, self._protection
            self.scheme = Scheme(config, *parts, sync.uncompensated_pu)
        epoch = self._host.epoch if self._host else None
        self._supervision = Supervision(
            self._links, sync, self._protection, self._carriers, epoch, spare, self.scheme
        )
        flags: dict[str, Expr] = {
            "settled": sync.frequency.settled,
            "complete": sync.lock.complete,
            "unfit": self._supervision.unfit,
            "compensated": sync.frequency.has_voltage,
        }
        if self._protection and self.scheme:
            flags |= {
                "compensated": self.scheme.unless(Mode.STUB, sync.frequency.has_voltage),
                "testing": self.scheme.or_in(Mode.TEST, self._protection.under_test),
                "trip": self._protection.trip.transfer,
            }

        self._shares_serial = settings.chose("link_route", "serial")
        external = self._protection.external if self._protection else 0
        outgoing = Outgoing(clock, self.meter, sync.shared.own.latest, self.digest, flags, external)
        self._senders = [
            Sender(link, outgoing, self._carriers[link.index], spare) for link in self._links
        ]

    def set_up(self) -> None:
        """Runs at power-up, after a bite of the watchdog, and when a setting needs a restart."""
        self._kick.write(SETTING_UP)
        with If(~self._configured):
            self._set_up_registers()
        clear(VARIABLES, GUARDED_WORDS)
        LASTING.starts += 1
        with If(self._bitten):
            self._supervision.note_bite()
        if self._host:
            self._host.start()
        status.locked = status.armed = status.source = False
        muted = let(self._carriers[0].muted)
        [mode] = pack(
            MODE,
            slow=self._carriers[0].slow,
            second_slow=self._carriers[-1].slow,
            route=where(muted != 0, Route.PINS, settings.link_route),
            muted=muted,
            mirror=mirrored(),
            configured=1,
        )
        self._mode.write(mode)
        self._clock.start(at_50_hz=settings.chose("nominal_hz", 50))
        self.sync.start()
        for link in self._links:
            # The first link leads to the lowest of the other IDs, and the second to the highest.
            lower = 1 + link.index
            link.supervisor.peer_id = where(settings.terminal_id > lower, lower, lower + 1)
            link.supervisor.start()
            link.status.asymmetry_ticks = 0
            link.in_use = settings.terminals == 3
        if self._spare:
            self._spare.start()
        for carrier in self._carriers:
            carrier.start()
        self._follow_settings()
        if self._protection:
            self._protection.start()
        if self.pins:
            self.pins.start()
        if self.scheme:
            self.scheme.start()
        self._drive_status_pins()
        self._clock.skip()  # one from during the set-up is stale

    def _set_up_registers(self) -> None:
        config, keeper = self._config, self._host and self._host.keeper
        with If(~self._bitten):
            clear(LASTING_WORDS.start, LASTING_WORDS.stop)
        with Else():
            rewrite_lasting()
            if keeper:
                keeper.rescue()
        clear(0, LASTING_WORDS.start)
        clear(LASTING_WORDS.stop, VARIABLES)
        identity = {
            "magic": MAGIC,
            "clock_hz": config.clock_hz,
            "max_terminals": 1 + config.links,
            "has_network": config.network,
            "settings_words": SETTINGS.words,
            "status_words": STATUS.words,
            "features": config.built,
        }
        _fill(IDENTITY, IDENTITY.encode(identity))
        _fill(SETTINGS, SETTINGS.encode(config.settings))
        if keeper:
            with If(~self._bitten):
                keeper.load()
            keeper.restore(at_power_up=~self._bitten)

    def sample(self) -> None:
        """Runs at every sample."""
        clock = self._clock
        clock.wait()
        self._read_sample()
        with If(Turn(clock.count, every=2)):
            self._receive()
            if self._protection:
                self._protection.respond()
            if self._host and self._protection:
                with If(clock.count & SAMPLES_PER_BEAT - 1 == 0):
                    self._host.recorder.beat(self._protection.external)
        with Elif(Turn(clock.count, every=SAMPLES_PER_BEAT, at=1)):
            self._follow_settings()
            if self.scheme:
                self.scheme.beat()
            self._supervision.beat()
            if self.time:
                self.time.supervise()
            if self._host:
                self._host.recorder.supervise()
            self._do_job()
            self._drive_status_pins()
            self._serve_host()
            self._log_events()
        with Elif(Turn(clock.count, every=SAMPLES_PER_BEAT, at=3)):
            self._measure_and_send()
            if self._protection:
                self._protection.beat()
            if self.scheme:
                self.scheme.first_load.beat()
            if self.pins:
                self.pins.scan()
            if self.time:
                self.time.outside.beat()
            self._log_events()
            audit()
        clock.advance()
        self._kick.write(FINISHED)

    def _receive(self) -> None:
        if spare := self._spare:
            on_used_links(self._links, lambda link: spare.receive(link, self._inbox))
            spare.merge()
        else:
            on_used_links(self._links, lambda link: link.receive(self._inbox))

    @routine
    def _read_sample(self) -> None:
        if host := self._host:
            with If(status.injecting):
                self.meter.take(host.source.samples())
            with Else():
                self.meter.take([self._adc] * len(PHASES))
            host.recorder.record()
        else:
            self.meter.take([self._adc] * len(PHASES))
        with If(self._adc_fault):
            self._supervision.note_adc_fault()

    @routine
    def _measure_and_send(self) -> None:
        clock = self._clock
        clock.beat()
        self.meter.measure()
        self._history.announce_if_whole(clock.count)
        if self.scheme:
            self.scheme.after_measuring()
        on_used_links(self._links, lambda link: self._senders[link.index].send())
        with If((clock.count + 1) & SAMPLES_PER_CYCLE - 1 == 0):
            clock.end_cycle()

    @routine
    def _do_job(self) -> None:
        count = self._clock.count
        parts = (
            self.sync,
            self.scheme,
            self.time,
            self._metering,
            self._host and self._host.recorder,
        )
        lists = [part.jobs() for part in parts if part]
        for beat in dict.fromkeys(beat for jobs in lists for beat in jobs):
            with If(Turn(count, every=SAMPLES_PER_CYCLE, at=beat * SAMPLES_PER_BEAT + 1)):
                for job in (jobs[beat] for jobs in lists if beat in jobs):
                    job()
                leave()

    def _log_events(self) -> None:
        if self._host:
            self._host.log.note()

    @routine
    def _drive_status_pins(self) -> None:
        [flags] = pack(FLAGS, **{name: getattr(status, name) for name, _ in FLAGS})
        # Both the old alarms and the new stand while `armed` changes, so it never lacks a reason.
        self._alarms.write(status.alarms | self.shown_alarms)
        self._flags.write(flags)
        self.shown_alarms = status.alarms
        self._alarms.write(status.alarms)
        self._measured_hz.write(status.measured_hz)
        self._asymmetry.write(status.asymmetry_ticks)
        self._error_bound.write(status.error_bound_ticks)
        self._alignment_bound.write(status.alignment_bound_ticks)

    @routine
    def _serve_host(self) -> None:
        if self._host:
            sender, count = self._senders[0], self._clock.count
            sending = sender.is_due(count) | ~self._links[0].mailbox.is_idle
            if self._config.authentication:  # a sealed frame is still leaving when its port is idle
                sending |= has_key() & sender.is_due(count - SAMPLES_PER_BEAT)
            self._host.beat(serial_is_free=~(self._shares_serial & sending))

    @routine
    def _follow_settings(self) -> None:
        self.digest = mix(words_of(SETTINGS), Number(MULTIPLIER)) >> 32 - DIGEST_BITS
        for sender in self._senders:
            sender.set_gap()
        for port, address in zip(
            self._addresses, (settings.ip_address, settings.peer_ip_address), strict=False
        ):
            port.write(address)
        if self._protection:
            self._protection.follow_settings()


def _fill(block: Block, words: Sequence[int]) -> None:
    for variable, word in zip(words_of(block), words, strict=False):
        if word:
            variable.set(word)
