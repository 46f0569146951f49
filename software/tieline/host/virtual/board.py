"""Serves the terminals of a simulation, each on a serial port and on UDP."""

import contextlib
import dataclasses
import math
import os
import select
import threading
import time
from functools import partial
from pathlib import Path
from typing import Self

from tieline_gateware.errors import BadInput, Unavailable
from tieline_gateware.wire.features import FEATURES
from tieline_gateware.wire.link_settings import CARRIERS
from tieline_gateware.wire.registers import SETTINGS
from tieline_sim.engines.build import Engine
from tieline_sim.scenario import Scenario
from tieline_sim.simulation import Simulation, default_config

from .cables import LATENCY_S, MAX_JITTER_S, Cable, Uart, WallClockCable
from .flash import FlashFiles
from .jacks import PtyJack, TcpJack, udp_jacks

#: Short enough that a host's answer to a sync frame is known before it is due at the terminal.
_STEP_S = LATENCY_S
#: After a pause, the simulation makes up this much time at most.
_MOST_BEHIND_S = 0.2
_WARM_UP_S = 1.0
#: Those of the ECP5 boards, but for what only the scenario's links can call for.
_FEATURES = [name for name in FEATURES if name not in (*CARRIERS, "spare_route")]
#: The slowest clock that has room for them, since the RTL's speed goes by it.
_CLOCK_HZ = 20_000_000
_PEER_ADDRESS_LIFE_S = 0.1


def start_simulation(
    scenario: Scenario, *, threads: bool = True, engine: Engine = "rtl", flash: Path | None = None
) -> Simulation:
    """Terminals with Ethernet, keys and scheme logic, run until they are armed, or for a second.

    `flash` is a folder with what their flash held when a `VirtualBoard` last had it.
    """
    scenario = _with_bases(scenario)
    config = default_config(scenario).with_features(_FEATURES)
    config = dataclasses.replace(config, network=True, clock_hz=max(config.clock_hz, _CLOCK_HZ))
    simulation = Simulation(scenario, config=config, threads=threads, record=False, engine=engine)
    if flash:
        FlashFiles(simulation, flash).load()
    while simulation.now_s < _WARM_UP_S and not all(t.pins.armed for t in simulation.terminals):
        simulation.advance(0.05)
    return simulation


def _with_bases(scenario: Scenario) -> Scenario:
    """A circuit's terminals meter in its amperes and volts, unless their settings say otherwise."""
    if scenario.circuit is None:
        return scenario
    bases = {"base_amps": scenario.circuit.base_amps, "base_volts": scenario.circuit.base_volts}
    return scenario.model_copy(update={"settings": bases | scenario.settings})


class VirtualBoard:
    """The ports of a simulation's terminals. Use it in a `with` statement, and call `serve`.

    `ports` are pseudo-terminals, or TCP sockets if `sockets` is true or the system has none.
    `unlock` holds the input that lets the network write. `jitter_us` is that of the sync frames
    between a terminal and a host. With `wall_clock` those frames keep real time, and carry no
    time marks. Each change to a terminal's flash is saved in the folder `flash`.
    """

    def __init__(
        self,
        simulation: Simulation,
        *,
        sockets: bool = False,
        unlock: bool = False,
        jitter_us: float = 0.0,
        wall_clock: bool = False,
        flash: Path | None = None,
    ) -> None:
        if not 0 <= jitter_us <= MAX_JITTER_S * 1e6:
            raise BadInput(f"the jitter must be from 0 to {MAX_JITTER_S * 1e6:g} µs")
        self.simulation = simulation
        self._origin_s = time.monotonic() - simulation.now_s
        cable = partial(WallClockCable, self._wall_s) if wall_clock else Cable
        self._flash = FlashFiles(simulation, flash) if flash else None
        self.ports: list[str] = []
        self.udp_ports: list[str] = []
        self._cables: list[Cable] = []
        for terminal in simulation.terminals:
            terminal.set_unlock(unlock)
            serial = TcpJack() if sockets or not hasattr(os, "openpty") else PtyJack()
            host, sync = udp_jacks(_PeerFilter(simulation, terminal.number))
            self.ports.append(serial.name)
            self.udp_ports.append(host.name)
            self._cables += [
                cable(serial, Uart(terminal.host), jitter_us / 1e6, simulation.scenario.seed),
                cable(host, terminal.udp_host, jitter_us / 1e6, simulation.scenario.seed),
                cable(sync, terminal.udp_sync, jitter_us / 1e6, simulation.scenario.seed),
            ]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        while self._cables:
            self._cables.pop().jack.close()

    def step(self) -> None:
        """Carry the hosts' traffic, and simulate a little further."""
        for cable in self._cables:
            cable.exchange(self.simulation.now_s)
        self.simulation.advance(_STEP_S)
        if self._flash:
            self._flash.save_changes()

    def serve(self, stop: threading.Event | None = None) -> None:
        """Run until interrupted or told to stop, and never faster than real time."""
        self._origin_s = time.monotonic() - self.simulation.now_s
        while not (stop and stop.is_set()):
            self.step()
            self._origin_s += max(0.0, self._wall_s() - self.simulation.now_s - _MOST_BEHIND_S)
            self._wait_for_wall_clock()

    def _wall_s(self) -> float:
        """What the simulation's time should be by now."""
        return time.monotonic() - self._origin_s

    def _wait_for_wall_clock(self) -> None:
        timed = [cable for cable in self._cables if isinstance(cable, WallClockCable)]
        while self._wall_s() < self.simulation.now_s:
            for cable in timed:
                cable.exchange(self.simulation.now_s)
            due_s = min([self.simulation.now_s, *(cable.due_s for cable in timed)])
            if timed:
                select.select(
                    [cable.jack for cable in timed], [], [], max(0, due_s - self._wall_s())
                )
            else:
                time.sleep(max(0, due_s - self._wall_s()))


class _PeerFilter:
    """Whether an address is a terminal's `peer_ip_address`, as the Ethernet block would ask."""

    def __init__(self, simulation: Simulation, number: int) -> None:
        self._simulation, self._number = simulation, number
        self._peer: str | None = None
        self._read_at_s = -math.inf

    def __call__(self, ip_address: str) -> bool:
        if self._simulation.now_s - self._read_at_s > _PEER_ADDRESS_LIFE_S:
            with contextlib.suppress(Unavailable):  # it is restarting
                self._peer = self._simulation.read_block(self._number, SETTINGS)["peer_ip_address"]
                self._read_at_s = self._simulation.now_s
        return ip_address == self._peer
