"""Runs the gateware through a scenario."""

import copy
import functools
import math
import os
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from tieline_gateware.errors import BadInput, Unavailable
from tieline_gateware.formats import COUNTS_PER_PU_CURRENT, COUNTS_PER_PU_VOLTAGE
from tieline_gateware.pins import Config
from tieline_gateware.wire.features import Fit, fitting
from tieline_gateware.wire.frames import FRAME_BYTES
from tieline_gateware.wire.link_settings import AUTHENTICATION, CARRIERS, LINK_PREFIXES
from tieline_gateware.wire.protocol import DATA_WORDS, HOST_BIT_RATE, Command
from tieline_gateware.wire.registers import SETTINGS, STATUS, Block

from .engines.build import Engine, compile_terminal, program_variables
from .engines.library import World, flag
from .plant.circuit import Circuit
from .plant.grid import Floats
from .plant.line import WAVEFORM_STEP_S, Line, Source
from .plant.station_clock import clock_edges
from .results import Frame, Result
from .results.monitor import Monitor
from .results.watch import Watch
from .scenario import Scenario, schedules
from .scenario.events import OnLink, Upset
from .station import TIME_INPUT, Datagram, Station, replies, request
from .upsets import chosen_bit

_CHANNELS = ("Ia", "Ib", "Ic", "Va", "Vb", "Vc")
_COUNTS_PER_PU = np.repeat([COUNTS_PER_PU_CURRENT, COUNTS_PER_PU_VOLTAGE], 3)
#: A saturated core's reactance, as a fraction of the rated burden.
_SATURATED_REACTANCE = 0.1
_NETWORK_FRAME_S = 125e-6
_CHUNK_S = 0.25
_CLOCKS_AHEAD_S = 2.0
#: How far a terminal's thread runs between talks with the others. Below the least, talk would
#: cost more than threads gain.
_LEAST_STRIDE_S, _MOST_STRIDE_S = 50e-6, 2e-3
_READ_TAG = 63
_READ_TIMEOUT_S = 0.04


@dataclass(frozen=True)
class Waves:
    """Asks for every signal between two times, as `terminal1.vcd` and so on in a folder."""

    folder: Path
    from_s: float
    to_s: float


def default_config(scenario: Scenario) -> Config:
    """Terminals are built as for the iCEBreaker if that will do, and otherwise as for the ECP5.

    A feature that the iCEBreaker lacks by default is built in only if the settings need it.
    """
    settings = [scenario.settings_of(number) for number in scenario.numbers]
    features = {"spare_route"} if scenario.has_spare else set()
    for name, value in (item for own in settings for item in own.items()):
        if value != SETTINGS[name].default:
            features |= set(SETTINGS[name].needs)
    is_small = len(scenario.ports(1)) == 1 and not features & set(fitting(Fit.NONE))
    board = Config() if is_small else Config(clock_hz=25_000_000, links=len(scenario.ports(1)))
    return board.with_features(features)


def _without_link_events(scenario: Scenario) -> Scenario:
    """A plant goes through its events at every step, and a channel may have thousands."""
    events = tuple(event for event in scenario.events if not isinstance(event, OnLink))
    return scenario.model_copy(update={"events": events})


def make_plant(scenario: Scenario) -> Line | Circuit:
    """What brings a scenario's currents and voltages to its terminals."""
    scenario = _without_link_events(scenario)
    return Circuit(scenario) if scenario.circuit else Line(scenario)


def _equipment(scenario: Scenario) -> dict[str, Any]:
    """What a simulation takes from its scenario only once, at the start."""
    found: dict[str, Any] = {"the number of terminals": len(scenario.terminals)}
    found["line.noise_lsb"] = scenario.line.noise_lsb
    for number, terminal in enumerate(scenario.terminals, 1):
        own = {r.name: r.default for r in [*SETTINGS, *SETTINGS.secrets]}
        own |= scenario.settings_of(number) | {"ppm": terminal.ppm}
        for peer, spare in scenario.ports(number):
            link = scenario.link(number, peer, spare)
            for key in ("jitter_us", "bit_error_rate", "network_ppm"):
                own[f"{key} of the {'spare ' * spare}link to {peer}"] = getattr(link, key)
        found |= {f"terminal {number}'s {name}": value for name, value in own.items()}
    return found


def _check_same_equipment(old: Scenario, new: Scenario) -> None:
    before = _equipment(old)
    for name, value in _equipment(new).items():
        if before.get(name) != value:
            raise BadInput(f"a fork cannot change {name}: start a new Simulation for that")


@functools.cache
def _keep_freed_memory() -> None:
    """Once glibc has freed a block this large, it stops handing smaller ones back to the system.

    Otherwise the arrays of each step get fresh pages, which takes a quarter of a fast run.
    """
    np.empty(30_000_000, np.uint8)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Simulation:
    """Terminals, each on its own crystal and touched only at its pins.

    `source` replaces the scenario's line. The run begins at the true time `begin_s`, from which
    the scenario's times count; all other times are true times. Without `record`, no history is
    kept. The `fast` engine runs the terminals' program without simulating their logic. `watch`
    names variables of that program, for the result's `watch` to hold.

    What happens depends on the scenario alone: not on threads, forks or the size of the steps.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        source: Source | None = None,
        begin_s: float = 0.0,
        config: Config | None = None,
        threads: bool = True,
        waves: Waves | None = None,
        record: bool = True,
        engine: Engine = "rtl",
        watch: Sequence[str] = (),
    ) -> None:
        _keep_freed_memory()
        self.engine = engine
        self._source = source or make_plant(scenario)
        self._config = config or default_config(scenario)
        self._watch = Watch(watch, program_variables(self._config)) if watch else None
        library = compile_terminal(self._config, waves is not None, engine)
        self._world = World(library, len(scenario.terminals))
        self._begin_s, self._elapsed_s, self._wall_s = begin_s, 0.0, 0.0
        self._threads = threads and engine == "rtl" and usable_cores() > 1
        self._monitor = Monitor(scenario, begin_s) if record else None
        self._power_changes_done = dict.fromkeys(scenario.numbers, 0)
        self._upsets_done = 0
        self._inputs: dict[int, dict[int, list[schedules.Change]]] = {}
        self.terminals = [Station(self._world, number, begin_s) for number in scenario.numbers]

        for station in self.terminals:
            self._connect(station, scenario)
            for address in self._watch.addresses if self._watch else ():
                station.call("watch", address)
            if waves:
                path = os.fsencode(waves.folder / f"terminal{station.number}.vcd")
                window_s = waves.from_s - begin_s, waves.to_s - begin_s
                station.call("dump_waves", path, *window_s)
        self._follow(scenario)

    @property
    def now_s(self) -> float:
        return self._begin_s + self._elapsed_s

    @property
    def _circuit(self) -> Circuit | None:
        return self._source if isinstance(self._source, Circuit) else None

    def advance(self, seconds: float, progress: Callable[[float], None] | None = None) -> None:
        """Run on. `progress` is told how many of the seconds are done."""
        started_s, started_wall_s = self._elapsed_s, time.perf_counter()
        until_s = started_s + seconds
        while self._elapsed_s < until_s:
            chunk_s = min(_CHUNK_S, self._circuit.horizon_s if self._circuit else math.inf)
            self._run_to(
                min(until_s, self._elapsed_s + chunk_s, self._switch_power(), self._upset())
            )
            if progress:
                progress(self._elapsed_s - started_s)
        self._wall_s += time.perf_counter() - started_wall_s

    def fork(self, scenario: Scenario | None = None, *, record: bool = True) -> Self:
        """An independent copy, which may go on to another scenario.

        That one must be the same up to now, and may differ in its duration, its CTs and the
        events to come. Frames in flight are not lost to a route switch that it adds. Other
        settings, crystals or links raise `BadInput`, since the terminals already have theirs.
        """
        if scenario is not None:
            _check_same_equipment(self.scenario, scenario)
        shared: list[Any] = [self.scenario, self._config, self._routes, self._power_changes]
        shared += [self._inputs, self._upsets]
        shared += [] if self._circuit else [self._source]
        memo = {id(part): part for part in shared}
        if not record:
            memo[id(self._monitor)] = memo[id(self._watch)] = None
        fork = copy.deepcopy(self, memo)
        if scenario is not None:
            if self._circuit:
                fork._source = self._circuit.going_on_to(_without_link_events(scenario))
            elif isinstance(self._source, Line):
                fork._source = Line(_without_link_events(scenario))
            fork._follow(scenario)
        return fork

    def result(self, *, read_status: bool = True) -> Result:
        """What has happened so far, and with `read_status` what the registers hold."""
        status = self._read(self.scenario.numbers if read_status else [], STATUS)
        for number, more in self._read(
            filter(self.scenario.has_key, status), AUTHENTICATION
        ).items():
            status[number] |= more
        return Result(
            self.scenario,
            self._source if isinstance(self._source, Line) else None,
            self._recording().history(),
            self._begin_s,
            self._elapsed_s,
            self._wall_s,
            [status.get(number) for number in self.scenario.numbers],
            self.engine,
            copy.deepcopy(self._circuit),
            copy.deepcopy(self._watch),
        )

    def read_block(self, number: int, block: Block) -> dict[str, Any]:
        """A terminal's registers, read through its host pins in a fork, so that no time passes."""
        found = self._read([number], block)
        if number not in found:
            raise Unavailable(f"terminal {number} does not answer")
        return found[number]

    def inject(self, sender: int, receiver: int, data: bytes, at_s: float | None = None) -> None:
        """Put bytes on the receiver's pin, in place of what the link carries meanwhile."""
        self.terminals[receiver - 1].send("inject", self._port(receiver, sender), data, at_s)

    def frames(self, sender: int, receiver: int) -> list[Frame]:
        """The frames that have left the sender's pin."""
        return self._recording().history().frames(sender, receiver)

    def sealed_frames(self, sender: int, receiver: int) -> list[Datagram]:
        """Those of a sender with a key, as they were on the wire. They include its greetings."""
        tapped = self._recording().history().tapped[sender, receiver]
        return [Datagram(float(frame["t_s"]), frame["sealed"].tobytes()) for frame in tapped]

    def _recording(self) -> Monitor:
        if self._monitor is None:
            raise RuntimeError("this simulation keeps no history")
        return self._monitor

    def _port(self, number: int, peer: int, spare: bool = False) -> int:
        """Which of a terminal's serial ports leads to a peer."""
        return (peer if peer < number else peer - 1) + spare

    def _connect(self, station: Station, scenario: Scenario) -> None:
        """Give a station what stays the same for the whole run."""
        number = station.number
        random = np.random.default_rng([scenario.seed, number])
        period_s = 1 / (self._config.clock_hz * (1 + scenario.terminals[number - 1].ppm * 1e-6))
        station.call("set_crystal", random.uniform() * period_s, period_s)
        station.call("set_adc", WAVEFORM_STEP_S, scenario.line.noise_lsb, random.integers(2**63))
        station.call("add_port", 1 / HOST_BIT_RATE, FRAME_BYTES)
        for port, (peer, spare) in enumerate(scenario.ports(number), 1):
            link = scenario.link(number, peer, spare)
            ends = port, peer - 1, self._port(peer, number, spare)
            flaws = link.jitter_us / 1e6, link.bit_error_rate, random.integers(2**63)
            station.call("add_port", 1 / link.bit_rate, FRAME_BYTES)
            if link.carrier != "uart":
                edge = scenario.settings_of(number).get(f"{LINK_PREFIXES[port - 1]}clock_edge")
                kind = CARRIERS.index(link.carrier), link.slots, edge == "falling"
                frame_s = _NETWORK_FRAME_S / (1 + link.network_ppm * 1e-6)
                clock = random.uniform() * frame_s, frame_s, random.integers(2**63)
                station.call("set_multiplexer", port, *kind, *clock)
            station.call("connect_port", *ends, *flaws)

    def _follow(self, scenario: Scenario) -> None:
        """Give the models the timetables of a scenario's events."""
        self.scenario = scenario
        if self._monitor:
            self._monitor.watch(self._begin_s + event.at_s for event in scenario.events)
        self._power_changes = {n: schedules.power_changes(scenario, n) for n in scenario.numbers}
        inputs = {n: schedules.input_changes(scenario, n) for n in scenario.numbers}
        inputs_before, self._inputs = self._inputs or inputs, inputs
        self._upsets = scenario.events_of(Upset)
        self._breaker_contacts = schedules.breaker_contacts(scenario)
        self._clocks_known_s = self._elapsed_s
        ways = [(number, *port) for number in scenario.numbers for port in scenario.ports(number)]
        self._routes = {way: schedules.routes(scenario, *way) for way in ways}

        for way, routes in self._routes.items():
            station, port = self.terminals[way[0] - 1], self._port(*way)
            changes = schedules.link_changes(scenario, *way)
            station.call("set_routes", port, False, np.array(routes))
            station.call("set_link_states", port, np.array(changes))
            if schedules.is_ever_looped(changes):  # halfway, so the echo takes a one-way delay
                echo = schedules.Route(0.0, math.inf, routes[0].delay_s)
                station.call("set_routes", port, True, np.array([echo]))

        faults = self._source.faults if isinstance(self._source, Line | Circuit) else []
        first_fault_s = min((fault.inception_s for fault in faults), default=0.0)
        omega = 2 * math.pi * scenario.setting("nominal_hz")
        for station, terminal in zip(self.terminals, scenario.terminals, strict=True):
            station.call(
                "set_adc_health", np.array(schedules.adc_changes(scenario, station.number))
            )
            for pin, levels in self._inputs[station.number].items():
                if levels or inputs_before[station.number][pin]:
                    station.drive(pin, [(self._begin_s + t, on) for t, on in [(-1, 0), *levels]])
            if (ct := terminal.ct) and ct.has_knee:
                flux_rate = omega * ct.burden / (math.sqrt(2) * ct.knee_pu * COUNTS_PER_PU_CURRENT)
                gain = omega / (flux_rate / ct.burden * _SATURATED_REACTANCE)
                station.call("set_transformers", first_fault_s, ct.remanence, flux_rate, gain)

    def _switch_power(self) -> float:
        """Switch the terminals that are due on or off. Returns when the next one is."""
        next_s = math.inf
        for station in self.terminals:
            number = station.number
            for t_s, on in self._power_changes[number][self._power_changes_done[number] :]:
                if t_s > self._elapsed_s:
                    next_s = min(next_s, t_s)
                    break
                self._power_changes_done[number] += 1
                if on:
                    station.power_up(self.scenario.settings_of(number), self._config.settings)
                else:
                    station.power_down()
        return next_s

    def _upset(self) -> float:
        """Flip the bits that are due. Returns when the next one is."""
        for upset in self._upsets[self._upsets_done :]:
            if upset.at_s > self._elapsed_s:
                return upset.at_s
            self._upsets_done += 1
            bit = chosen_bit(upset, self.scenario.seed, self._config)
            self.terminals[upset.terminal - 1].flip(*bit)
        return math.inf

    def _run_clocks(self, until_s: float) -> None:
        """Give the time inputs their edges, well ahead."""
        if until_s + _CHUNK_S < self._clocks_known_s:
            return
        self._clocks_known_s = until_s + _CLOCKS_AHEAD_S
        for station in self.terminals:
            span = self._elapsed_s - _CHUNK_S, self._clocks_known_s
            if edges := clock_edges(self.scenario, station.number, *span):
                station.drive(TIME_INPUT, [(self._begin_s + t_s, high) for t_s, high in edges])

    def _run_to(self, until_s: float) -> None:
        self._run_clocks(until_s)
        first = math.floor(self._elapsed_s / WAVEFORM_STEP_S) - 1
        last = math.ceil(until_s / WAVEFORM_STEP_S) + 1
        t_s = np.arange(first, last + 1, dtype=np.float64) * WAVEFORM_STEP_S
        is_plant = isinstance(self._source, Line | Circuit)
        waveforms = self._source(t_s) if is_plant else self._from_outside(t_s + self._begin_s)
        for station, channels in zip(self.terminals, waveforms, strict=True):
            pu = np.ascontiguousarray(channels, np.float64)
            station.call("extend_waveforms", first, pu.ctypes.data, len(t_s), _COUNTS_PER_PU)

        self._follow_breakers()
        self._world.advance(until_s, self._look_ahead(until_s))
        self._elapsed_s = until_s

        changes = [station.catch_up(self.now_s) for station in self.terminals]
        if circuit := self._circuit:
            for number, entries in enumerate(changes, 1):
                for changed_s, flags, _ in entries.tolist():
                    circuit.set_trip_pins(changed_s - self._begin_s, number, flag(flags, "trip"))
        samples = [station.take("samples") for station in self.terminals]
        for station, own in zip(self.terminals, samples, strict=True):
            words = station.take_watched()
            if self._watch:
                self._watch.absorb(station.number, own, words)
        sent = {
            way: self.terminals[way[0] - 1].take("serial", self._port(*way)) for way in self._routes
        }
        if self._monitor:
            on_main = {way[:2]: entries for way, entries in sent.items() if not way[2]}
            self._monitor.absorb(self.now_s, changes, samples, on_main)

    def _follow_breakers(self) -> None:
        """A circuit's poles drive the inputs that are set to be their contacts."""
        for number, pin, phases in self._breaker_contacts if self._circuit else ():
            assert self._circuit
            levels = self._circuit.contact(number, phases)
            changes = [(self._begin_s + max(t_s, -1), closed) for t_s, closed in levels]
            self.terminals[number - 1].drive(pin, changes)

    def _from_outside(self, t_s: Floats) -> Floats:
        """The waveforms of a source that is the user's own."""
        waveforms, shape = np.asarray(self._source(t_s), float), (len(self.terminals), 6, len(t_s))
        if waveforms.shape != shape:
            raise BadInput(
                f"the source must give [terminal, channel, time] as {shape}, not {waveforms.shape}"
            )
        if not np.isfinite(waveforms).all():
            when, k, channel = np.argwhere(~np.isfinite(waveforms.transpose(2, 0, 1)))[0]
            raise BadInput(
                f"the source gave {waveforms[k, channel, when]} for {_CHANNELS[channel]} "
                f"of terminal {k + 1} at {t_s[when]:.5f} s"
            )
        return waveforms

    def _look_ahead(self, until_s: float) -> float:
        """Tell each terminal how far it may lead its peers. Returns the threads' stride, or 0."""
        frame_s = 0.01  # a frame begun before now keeps the delay that it had then
        leads_s = {}
        for (sender, receiver, spare), routes in self._routes.items():
            delay_s = schedules.least_delay_s(routes, self._elapsed_s - frame_s, until_s)
            jitter_s = self.scenario.link(sender, receiver, spare).jitter_us / 1e6
            leads_s[sender, receiver, spare] = lead_s = max(0.0, (delay_s - jitter_s) * 0.999)
            port = self._port(receiver, sender, spare)
            self.terminals[receiver - 1].call("set_lead", port, lead_s)
        stride_s = min(leads_s[a, b, s] + leads_s[b, a, s] for a, b, s in leads_s) / 4
        return min(stride_s, _MOST_STRIDE_S) if self._threads and stride_s >= _LEAST_STRIDE_S else 0

    def _read(self, numbers: Iterable[int], block: Block) -> dict[int, dict[str, Any]]:
        """A block of each of these terminals that answers."""
        words: dict[int, list[int]] = {number: [] for number in numbers}
        if not words:
            return {}
        fork = self.fork(record=False)
        for address, size in block.spans:
            found = fork._read_words(words, address, size // DATA_WORDS)
            words = {number: words[number] + more for number, more in found.items()}
        return {number: block.decode(found) for number, found in words.items()}

    def _read_words(self, numbers: Iterable[int], address: int, count: int) -> dict[int, list[int]]:
        """Ask for `count` replies, and run until they have come."""
        received = dict.fromkeys(numbers, b"")
        for number in received:
            frame = request(Command.READ, address, [count - 1], _READ_TAG)
            self.terminals[number - 1].host.send(frame)

        found: dict[int, list[int]] = {}
        deadline_s = self.now_s + _READ_TIMEOUT_S
        while len(found) < len(received) and self.now_s < deadline_s:
            self.advance(2e-3)
            for number in received:
                received[number] += self.terminals[number - 1].host.receive()
                answers = [a for a in replies(received[number]) if a.tag == _READ_TAG]
                if len(answers) == count:
                    found[number] = [word for answer in answers for word in answer.data]
        return found


def simulate(
    scenario: Scenario,
    *,
    source: Source | None = None,
    begin_s: float = 0.0,
    progress: Callable[[float], None] | None = None,
    threads: bool = True,
    waves: Waves | None = None,
    engine: Engine = "rtl",
    watch: Sequence[str] = (),
) -> Result:
    """Run a scenario to its end. The options are those of `Simulation`."""
    simulation = Simulation(
        scenario,
        source=source,
        begin_s=begin_s,
        threads=threads,
        waves=waves,
        engine=engine,
        watch=watch,
    )
    simulation.advance(scenario.duration_s, progress)
    return simulation.result()
