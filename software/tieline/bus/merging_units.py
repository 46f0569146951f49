"""A scenario's line as a merging unit at each end, with breakers that obey GOOSE."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np
from open61850.data import BoolData

from tieline_gateware.errors import BadInput
from tieline_gateware.formats import PHASES
from tieline_sim import sampled_values as sv
from tieline_sim.plant.circuit import Circuit
from tieline_sim.plant.line import WAVEFORM_STEP_S
from tieline_sim.scenario import Scenario
from tieline_sim.simulation import make_plant

from . import goose

#: 1 pu of an ideal line, which has no units of its own.
_IDEAL_AMPS, _IDEAL_VOLTS = 1000.0, 100_000.0
#: The plant is worked out so far ahead, since each call of it is dear. Breakers are slower.
_AHEAD_S = 15e-3
#: After a stall, the plant is worked out no further in one go than this.
_MOST_S = 0.1
#: For so long all relays must have been armed before a scenario that waits for them begins.
_SETTLING_S = 1.0


class MergingUnits:
    """With no sockets and no clock. Times are in seconds from any top of a second.

    The scenario begins at `now_s`. With `wait`, its line stays as it is at first, and its events
    are put off until every relay has been armed for a second. Terminal n's breaker obeys the GOOSE
    whose APPID is n.
    """

    def __init__(
        self,
        scenario: Scenario,
        sv_ids: Sequence[str],
        now_s: float,
        *,
        rate: int = 4800,
        asdus: int | None = None,
        wait: bool = False,
    ) -> None:
        if rate not in sv.USUAL_ASDUS:
            raise BadInput(f"the rate must be one of {', '.join(map(str, sv.USUAL_ASDUS))}")
        if len(set(sv_ids)) != len(sv_ids) or len(sv_ids) != len(scenario.terminals):
            raise BadInput(f"give {len(scenario.terminals)} different svIDs, one for each terminal")
        if not all(name.isascii() and name.isprintable() and 0 < len(name) < 66 for name in sv_ids):
            raise BadInput("an svID has 1 to 65 letters, digits or signs of ASCII")
        if not (scenario.circuit or scenario.line.energised_s):  # it is live while it waits, too
            line = scenario.line.model_copy(update={"energised_s": -math.inf})
            scenario = scenario.model_copy(update={"line": line})
        self.plant = make_plant(scenario)
        self.base_amps, self.base_volts = bases(scenario)
        self.is_waiting = wait
        self.played_s = 0.0  # of the scenario
        self.trips: list[tuple[float, int, str]] = []  # the scenario's time, terminal and phases
        self._rate, self._asdus = rate, asdus or sv.USUAL_ASDUS[rate]
        self._encoders = [sv.Encoder(name, self._asdus, n) for n, name in enumerate(sv_ids, 1)]
        self._next = math.ceil(now_s * rate / self._asdus) * self._asdus
        self._begins_s = self._next / rate
        self._frames: deque[tuple[float, tuple[bytes, ...]]] = deque()
        self._armed_from_s = dict.fromkeys(scenario.numbers, math.inf)
        self._pins = dict.fromkeys(scenario.numbers, 0)

    def scenario_s(self, now_s: float) -> float:
        return now_s - self._begins_s

    def hear_goose(self, frame: bytes, at_s: float) -> None:
        if not (message := goose.read(frame)) or message[0].app_id not in self._pins:
            return
        number, pdu = message[0].app_id, message[1]
        values = [data.value for data in pdu.all_data if isinstance(data, BoolData)]
        if pdu.simulation or not values:
            return
        outputs = goose.Outputs(*values[: len(goose.MEMBERS)])
        since_s = min(self._armed_from_s[number], at_s)
        self._armed_from_s[number] = since_s if outputs.armed else math.inf
        pins = outputs.trip_a | outputs.trip_b << 1 | outputs.trip_c << 2 or 0b111 * outputs.trip
        t_s = self.scenario_s(at_s)
        if risen := pins & ~self._pins[number]:
            phases = "".join(phase for bit, phase in enumerate(PHASES) if risen >> bit & 1)
            self.trips.append((t_s, number, phases))
        self._pins[number] = pins
        if isinstance(self.plant, Circuit) and t_s >= 0:
            # What has been worked out stands, even if the breaker is quicker than that.
            soonest_s = self.scenario_s(self._next / self._rate) - self.plant.horizon_s
            self.plant.set_trip_pins(max(t_s, soonest_s + 2 * WAVEFORM_STEP_S), number, pins)

    def frames(self, now_s: float) -> list[bytes]:
        """Those whose last sample has been taken by now."""
        if self.is_waiting:
            self.is_waiting = now_s < max(self._armed_from_s.values()) + _SETTLING_S
        if self._next <= now_s * self._rate:
            self._work_out(min(now_s - self._next / self._rate, _MOST_S) + _AHEAD_S)
        self.played_s = self.scenario_s(min(now_s, self._next / self._rate))
        due: list[bytes] = []
        while self._frames and self._frames[0][0] <= now_s:
            due += self._frames.popleft()[1]
        return due

    def _work_out(self, seconds: float) -> None:
        rate, asdus, first = self._rate, self._asdus, self._next
        self._next += math.ceil(seconds * rate / asdus) * asdus
        if self.is_waiting:  # by whole cycles, so that the waves go on unbroken
            cycle_s = 1 / float(self.plant.grid.frequency_hz(-1.0))
            self._begins_s += math.ceil(self.scenario_s(self._next / rate) / cycle_s + 1) * cycle_s
        steps = (np.arange(first, self._next) / rate - self._begins_s) / WAVEFORM_STEP_S
        before = np.floor(steps).astype(int)
        table = self.plant(np.arange(before[0], before[-1] + 2) * WAVEFORM_STEP_S)
        earlier, later = table[..., before - before[0]], table[..., before - before[0] + 1]
        pu = (earlier + (later - earlier) * (steps - before)).transpose(0, 2, 1)

        data = np.zeros((*pu.shape[:2], 2, 4, 2))  # terminal, time, quantity, phase, word
        data[..., 0, :3, 0] = pu[..., :3] * self.base_amps / sv.AMPS_PER_COUNT
        data[..., 1, :3, 0] = pu[..., 3:] * self.base_volts / sv.VOLTS_PER_COUNT
        data[..., 3, 0], data[..., 3, 1] = data[..., :3, 0].sum(axis=-1), sv.DERIVED
        words = data.round().clip(-(2**31), 2**31 - 1).astype(int).reshape(*pu.shape[:2], -1)
        numbers = np.arange(first, self._next)
        streams = [
            encode(numbers % rate, own) for encode, own in zip(self._encoders, words, strict=True)
        ]
        taken_s = (numbers[asdus - 1 :: asdus] / rate).tolist()
        self._frames += zip(taken_s, zip(*streams, strict=True), strict=True)


def bases(scenario: Scenario) -> tuple[float, float]:
    """1 pu of the streams, in amperes and in volts to neutral."""
    if scenario.circuit:
        return scenario.circuit.base_amps, scenario.circuit.base_volts
    amps, volts = scenario.setting("base_amps"), scenario.setting("base_volts")
    return amps or _IDEAL_AMPS, volts or _IDEAL_VOLTS
