"""One terminal on the fast engine, whose converter is fed with a stream's samples."""

import functools
from typing import Any

import numpy as np

from tieline_gateware.formats import COUNTS_PER_PU_CURRENT, COUNTS_PER_PU_VOLTAGE, TICK_HZ
from tieline_gateware.wire.frames import FRAME_BYTES, START
from tieline_gateware.wire.protocol import HOST_BIT_RATE, Command
from tieline_gateware.wire.seal import SEALED_BYTES
from tieline_sim.engines.library import World, compile_terminal
from tieline_sim.plant.grid import Floats
from tieline_sim.sampled_values import AMPS_PER_COUNT, VOLTS_PER_COUNT
from tieline_sim.station import Station, request

from .station_file import CONFIG, SampledValues
from .stream import Block, Values

#: States of the converter, as `engines/analog.h` numbers them.
_GOOD, _STOPPED = 0, 1
#: What the harness logs and nothing here reads is thrown away so often.
_TIDY_S = 0.1
_OVERLAP = 4
HOST, SYNC = 0, 1  # the sockets


@functools.cache
def halving(count: int) -> Floats:
    """Takes a row of samples to twice their rate, by cubics, from the second to the last but one.

    The converter's model draws straight lines between these, which loses (π·f / 2·rate)² / 2.
    """
    ones, points = np.eye(count), np.empty((count, 2 * count - 5))
    points[:, ::2] = ones[:, 1:-1]
    points[:, 1::2] = (9 * (ones[:, 1:-2] + ones[:, 2:-1]) - ones[:, :-3] - ones[:, 3:]) / 16
    return points


class Terminal:
    """Its time is that of the samples, so it runs only as they are given to it."""

    def __init__(self, table: SampledValues) -> None:
        self._world = World(compile_terminal(CONFIG, engine="fast"), 1)
        self.station = station = Station(self._world, 1, 0.0)
        self.now_s = self._powered_s = self._tidied_s = 0.0
        self._rate, self._given = table.rate, 0
        self._window: list[Values] = [(0.0,) * 6] * _OVERLAP
        self._is_stopped = False
        self._begun = bytearray(), bytearray()
        current = COUNTS_PER_PU_CURRENT * AMPS_PER_COUNT / table.base_amps
        voltage = COUNTS_PER_PU_VOLTAGE * VOLTS_PER_COUNT / (table.base_volts or np.inf)
        self._scales = np.repeat([current, voltage], 3).tobytes()
        station.call("set_crystal", 0.0, 1 / CONFIG.clock_hz)
        station.call("set_adc", 0.5 / table.rate, 0.0, 0)
        station.call("add_port", 1 / HOST_BIT_RATE, FRAME_BYTES)

    def power_up(self, settings: dict[str, Any]) -> None:
        self.station.catch_up(self.now_s)
        self.station.power_down()
        self.station.power_up(settings)
        self._powered_s = self.now_s

    def set_time(self, unix_s: float) -> None:
        """Say what time of day the terminal's present is."""
        second_at = round((self.now_s - self._powered_s - unix_s % 1) * TICK_HZ)
        self.station.host.send(request(Command.SET_TIME, 0, [int(unix_s), second_at % 2**32]))

    def run(self, block: Block) -> list[tuple[float, int]]:
        """Gives the time and the word of each change of the trip and status pins.

        Samples that must not be used stop the converter, which the terminal sees as `adc_fault`.
        """
        station = self.station
        if bool(block.trouble) != self._is_stopped:
            self._is_stopped = bool(block.trouble)
            health = _STOPPED if self._is_stopped else _GOOD
            station.call("set_adc_health", np.array([(self.now_s, health)]))
        self._window = self._window[-_OVERLAP:] + block.values
        rows = np.array(self._window, float).T.dot(halving(len(self._window)))
        first = 2 * (self._given - _OVERLAP + 1)
        station.call("extend_waveforms", first, rows.ctypes.data, rows.shape[1], self._scales)
        self._given += len(block.values)
        self.now_s = max(0.0, (self._given - 2) / self._rate - 1e-6)
        if self.now_s:
            self._world.advance(self.now_s, 0.0)
        if self.now_s - self._tidied_s < _TIDY_S and not station.call("take_flag_changes", None):
            return []
        self._tidied_s = self.now_s
        changes = station.catch_up(self.now_s)
        station.take("samples")
        station.host.receive()
        return [(t_s, flags) for t_s, flags, _ in changes.tolist()]

    def datagrams(self, socket: int) -> list[bytes]:
        """What it has sent on a socket. This is quicker than `Station`'s own ports."""
        pending, whole = self._begun[socket], []
        if self.station.call("take_udp", socket, None):
            pending.extend(self._world.take(0, "udp", socket)["value"].tolist())
        while pending and len(pending) >= (
            size := FRAME_BYTES if pending[0] == START else SEALED_BYTES
        ):
            whole.append(bytes(pending[:size]))
            del pending[:size]
        return whole
