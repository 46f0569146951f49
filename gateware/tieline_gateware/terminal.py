"""One end of the line: all of the logic, joined."""

from functools import cached_property
from typing import Any, NamedTuple

from amaranth.hdl import Module, Mux, ResetInserter, Signal
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import Out, connect, flipped

from .datapath import Datapath, Program
from .datapath.mistakes import explained
from .datapath.state import Reading
from .datapath.variables import named_variables
from .dsp.cordic import Atan2
from .dsp.deviation import DeviationMultiplier
from .dsp.dft import DFT
from .errors import NoRoom
from .formats import CONVERSIONS_PER_SAMPLE, MAX_CLOCK_HZ, SAMPLES_PER_CYCLE
from .link.authenticator import Authenticator
from .link.carriers import Carriers
from .link.frame_port import FramePort
from .link.spi import SPI
from .link.uart import UART
from .peripherals import (
    CORDIC_BITS,
    connect_angles,
    connect_archive,
    connect_dft,
    connect_flash,
    connect_inputs,
    connect_mailbox,
    connect_seal,
)
from .pins import RAM_ADDRESS_BITS, RAM_PORT, STEP_ADDRESS_BITS, STEPS_PORT, Config, terminal_pins
from .relay.measure.angle import DIRECTION_BITS, AngleMeter
from .relay.schedule import FLAGS, MODE, Relay
from .relay.state import view
from .relay.state.mailbox import Mailbox
from .relay.state.memory_map import GUARDED_WORDS, PROPOSAL_RINGS, VARIABLES
from .safety.watchdog import Watchdog
from .sampling.ad7606 import AD7606
from .sampling.decimator import Decimator
from .sampling.nco import SampleNCO
from .sampling.timebase import TimeBase
from .wire.registers import STATUS, UNHEALTHY, Alarm, Register, Route


class Room(NamedTuple):
    """How much a program can have, with words that are no wider than its memory."""

    word_bits: int
    steps: int
    entries: int  # constants and temporaries
    variables_end: int


#: Up to this clock, there is time to add to a product in the clock that finishes it.
CHAINED_HZ = 12_000_000

IN_BLOCK_RAM = Room(36, 2**15, 2**11, PROPOSAL_RINGS[0])
AT_STEPS_PORT = Room(32, 2**STEP_ADDRESS_BITS, 2**9, min(2**11, PROPOSAL_RINGS[0]))


def _reading(register: Register) -> Reading:
    is_flag = register.choices == (False, True)
    choices = () if is_flag else tuple(map(str, register.choices))
    second = STATUS.overflows.get(register.name)
    overflow = (STATUS.address_of(second.name), register.released - 1) if second else None
    return Reading(STATUS.address_of(register.name), register.scale, "", choices, overflow=overflow)


class GenericRAM(wiring.Component):
    """The datapath's RAM, in whatever the tools infer. It keeps the low `bits` of each word."""

    def __init__(self, bits: int = 32) -> None:
        self._bits = bits
        super().__init__(RAM_PORT.flip())

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.memory = memory = Memory(shape=self._bits, depth=2**RAM_ADDRESS_BITS, init=[])
        write, read = memory.write_port(), memory.read_port()
        m.d.comb += [
            write.addr.eq(self.address),
            write.data.eq(self.write_data),
            write.en.eq(self.write),
            read.addr.eq(self.address),
            read.en.eq(~self.write),
            self.read_data.eq(read.data),
        ]
        return m


class Terminal(wiring.Component):
    """A line differential relay with its sampling clock. Its pins are `pins.terminal_pins`.

    What must be timed to the clock is dedicated logic. The rest is the program of `relay`, on one
    `Datapath`. `ram` takes a board's own RAM, with the signature `pins.RAM_PORT.flip()`. With
    `external_steps` the board also holds the program's words, and serves them at `steps`.
    Otherwise the first `block_steps` of them lie in block RAM, and by default all.
    """

    def __init__(
        self,
        config: Config | None = None,
        ram: wiring.Component | None = None,
        external_steps: bool = False,
        block_steps: int | None = None,
    ) -> None:
        self.config = config = config or Config()
        self.ram = ram or GenericRAM()
        self.converter = AD7606(config.clock_hz, watch=True)
        self.dft = DFT()
        self.angles = DeviationMultiplier(DIRECTION_BITS), Atan2(CORDIC_BITS)
        self._link_ports = [FramePort() for _ in range(config.links)]
        hosts = 0 if config.clock_only else 1 + config.network
        self._host_ports = [FramePort() for _ in range(hosts)]

        with explained(view.__file__), Program(reserved=VARIABLES) as program:
            links = [Mailbox(f"link{i}", port) for i, port in enumerate(self._link_ports)]
            host = [Mailbox(f"host{i}", port) for i, port in enumerate(self._host_ports)]
            self._relay = relay = Relay(config, self.dft, AngleMeter(*self.angles), links, host)
            with program.setup():
                relay.set_up()
            with program.each_pass():
                relay.sample()
        self._states = program.states
        self._budget = int(config.clock_hz / MAX_CLOCK_HZ / SAMPLES_PER_CYCLE)
        self.datapath = Datapath(
            program,
            self._budget,
            external_steps,
            GUARDED_WORDS,
            chained=config.clock_hz <= CHAINED_HZ,
            block_steps=block_steps,
        )
        self._room = room = AT_STEPS_PORT if external_steps else IN_BLOCK_RAM
        width = {"bits a word": (self.datapath.schedule.layout.size, room.word_bits)}
        for name, (used, available) in (self.usage | width).items():
            if used > available:
                raise NoRoom(f"the program needs {used} {name}, and has room for {available}")
        pins = dict(terminal_pins(config).members)
        super().__init__(pins | {"steps": Out(STEPS_PORT)} if external_steps else pins)

    @cached_property
    def usage(self) -> dict[str, tuple[int, int]]:
        """How much the program takes of each thing that limits it, and how much there is.

        `clocks` are those of the longest sample, and `cycle_clocks` those of all in a cycle.
        """
        schedule, room = self.datapath.schedule, self._room
        temporaries = len(schedule.table) - len(schedule.constants)
        return {
            "clocks": (schedule.pass_clocks, self._budget),
            "cycle_clocks": (
                schedule.clocks_of(SAMPLES_PER_CYCLE),
                SAMPLES_PER_CYCLE * self._budget,
            ),
            "steps": (len(schedule.words), room.steps),
            "variables": (schedule.variables - VARIABLES, room.variables_end - VARIABLES),
            "constants": (len(schedule.constants), room.entries - temporaries),
        }

    @property
    def variables(self) -> dict[str, Reading]:
        """The status registers as a host names them, and then the fields of the program."""
        status = {f"status.{r.name}": _reading(r) for r in STATUS}
        return status | named_variables(self._relay, self._states)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.ram = self.ram
        m.submodules.watchdog = watchdog = Watchdog(self.config.clock_hz)
        # A bite restarts all that the program may have left half way. Time and sampling go on.
        spi, (multiplier, cordic) = SPI(), self.angles
        restarted = {"datapath": self.datapath, "dft": self.dft, "spi": spi}
        for name, block in (restarted | {"deviation": multiplier, "cordic": cordic}).items():
            m.submodules[name] = ResetInserter(watchdog.restart)(block)
        m.submodules.time = time = TimeBase(self.config.clock_hz)
        connect(m, self.datapath.ram, self.ram)
        if "steps" in self.signature.members:
            connect(m, self.datapath.steps, flipped(self.steps))
        ports = self.datapath.ports
        for kind, frame_ports in (("link", self._link_ports), ("host", self._host_ports)):
            for index, port in enumerate(frame_ports):
                m.submodules[f"{kind}{index}_frames"] = port
                m.d.comb += [port.now.eq(time.now), port.abandon.eq(watchdog.restart)]
        connect_dft(m, ports, self.dft)
        connect_angles(m, ports, multiplier, cordic)
        if not self.config.clock_only:
            connect_inputs(m, ports, self.inputs, self.time_input, time.now)
            m.d.comb += self.outputs.eq(Mux(watchdog.healthy, ports.outputs, 0))
            connect_flash(m, ports, spi)
            connect(m, spi.pins, flipped(self.flash))
        if self.config.has("eight_records"):
            connect_archive(m, ports)
        self._connect_sampling(m, ports, time.now)
        self._connect_links(m, ports)
        self._connect_host(m, ports)
        self._connect_status(m, ports)
        self._connect_watchdog(m, ports, watchdog)
        return m

    def _connect_sampling(self, m: Module, ports: Any, now: Signal) -> None:
        pulses = SAMPLES_PER_CYCLE * CONVERSIONS_PER_SAMPLE
        m.submodules.nco = nco = SampleNCO(self.config.clock_hz, pulses)
        m.submodules.adc = adc = self.converter
        m.submodules.decimator = decimator = Decimator()
        connect(m, adc.pins, flipped(self.adc))
        connect(m, adc.samples, decimator.conversions)
        m.d.comb += [
            nco.period.eq(ports.period),
            adc.start.eq(nco.tick),
            decimator.start.eq(nco.tick),
            decimator.fault.eq(adc.fault),
            self.status.conversion.eq(decimator.conversion),
            ports.adc.valid.eq(decimator.samples.valid),
            ports.adc.payload.eq(decimator.samples.payload),
            decimator.samples.ready.eq(ports.adc.ready),
            ports.adc_fault.eq(decimator.spoiled),
        ]
        with m.If(nco.tick):
            m.d.sync += ports.tick.payload.eq(now)
        with m.If(decimator.done):
            m.d.sync += ports.tick.valid.eq(1)
        with m.Elif(ports.tick.ready | nco.tick):
            m.d.sync += ports.tick.valid.eq(0)

    def _connect_links(self, m: Module, ports: Any) -> None:
        mode = MODE(ports.mode)
        m.d.comb += ports.configured.eq(mode.configured)
        carriers = [self._carriers(m, ports, index) for index in range(self.config.links)]
        for index, (carrier, port) in enumerate(zip(carriers, self._link_ports, strict=True)):
            m.d.comb += carrier.slow.eq(mode.second_slow if index else mode.slow)
            channel, noise = port.channel, port.corrupt
            if self.config.authentication:
                m.submodules[f"link{index}_authenticator"] = authenticator = Authenticator()
                connect_seal(m, ports, f"link{index}", authenticator)
                connect(m, channel, authenticator.port)
                channel, noise = authenticator.carrier, noise & ~authenticator.withheld
            connect_mailbox(m, ports, f"link{index}", port, noise)
            if index == 0 and self.config.network:
                m.d.comb += self.network.sync.rx.ready.eq(1)
                with m.If(mode.route == Route.NETWORK):
                    connect(m, channel, flipped(self.network.sync))
                with m.Else():
                    connect(m, channel, carrier.channel)
            else:
                connect(m, channel, carrier.channel)

        # On the serial route, the first link and the host port hear the same wire and take turns
        # to send on it.
        first, self._link_to_host = carriers[0], Signal(init=1)
        with m.If(mode.route == Route.SERIAL):
            m.d.comb += [
                first.slow.eq(0),
                first.pins.rx.eq(self.host.rx),
                self._link_to_host.eq(first.pins.tx),
                self.links[0].tx.eq(1),
            ]
        with m.If(mode.mirror):
            m.d.comb += first.pins.rx.eq(first.pins.tx)
        with m.If(mode.muted):
            m.d.comb += self.links[0].tx.eq(1)

    def _carriers(self, m: Module, ports: Any, index: int) -> Carriers:
        name, config = f"link{index}", self.config
        m.submodules[name] = carriers = Carriers(config.clock_hz, config.other_carriers)
        connect(m, carriers.pins, flipped(self.links[index]))
        if "link_clocks" in self.signature.members:
            connect(m, carriers.clocks, flipped(self.link_clocks[index]))
        if config.carriers:
            m.d.comb += [
                carriers.choice.eq(getattr(ports, f"{name}_choice")),
                getattr(ports, f"{name}_wrong_slots").eq(carriers.wrong_slots),
            ]
        return carriers

    def _connect_host(self, m: Module, ports: Any) -> None:
        if not self._host_ports:
            return
        for index, port in enumerate(self._host_ports):
            connect_mailbox(m, ports, f"host{index}", port, port.corrupt)
        m.submodules.host = uart = UART(self.config.clock_hz)
        connect(m, self._host_ports[0].channel, uart.channel)
        m.d.comb += uart.pins.rx.eq(self.host.rx)
        m.d.sync += self.host.tx.eq(uart.pins.tx & self._link_to_host)
        if self.config.network:
            connect(m, self._host_ports[1].channel, flipped(self.network.host))
            m.d.sync += ports.unlock.eq(self.unlock)
            m.d.comb += [
                self.network.ip_address.eq(ports.ip_address),
                self.network.peer_ip_address.eq(ports.peer_ip_address),
            ]

    def _connect_status(self, m: Module, ports: Any) -> None:
        flags = FLAGS(ports.flags)
        for name, _ in FLAGS:
            m.d.comb += getattr(self.status, name).eq(flags[name])
        for name in ("sample_number", "measured_hz", "asymmetry", "error_bound", "alignment_bound"):
            m.d.comb += getattr(self.status, name).eq(getattr(ports, name))

    def _connect_watchdog(self, m: Module, ports: Any, watchdog: Watchdog) -> None:
        flags = FLAGS(ports.flags)
        m.d.comb += [
            watchdog.sampled.eq(ports.tick.valid & ports.tick.ready),
            watchdog.kick.eq(ports.kick.valid),
            watchdog.word.eq(ports.kick.payload),
            ports.kick.ready.eq(1),
            ports.bitten.eq(watchdog.bitten),
            # The set-up reads what an upset has spoiled, in order to mend it.
            watchdog.upset.eq(self.datapath.upset & watchdog.running),
            watchdog.broken.eq(self.datapath.broken),
            watchdog.faulty.eq((ports.alarms & UNHEALTHY.value).any()),
            watchdog.testing.eq(flags.testing),
            watchdog.wants_armed.eq(flags.armed),
            self.status.armed.eq(watchdog.armed),
            self.status.alarms.eq(ports.alarms | Mux(watchdog.bitten, Alarm.SELF_TEST.value, 0)),
            self.healthy.eq(watchdog.healthy),
            self.trip.eq(watchdog.trip),
        ]
        if not self.config.clock_only:
            m.d.comb += [watchdog.wants_trip.eq(ports.trip), self.status.element.eq(ports.element)]
