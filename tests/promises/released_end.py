"""One end of a line, with the other end's frames brought from outside.

Run as a program, it serves whichever Tieline is on the path: a call and its answer on each line.
"""

import json
import sys

from tieline_gateware.wire.frames import encode
from tieline_sim.scenario import parse_scenario
from tieline_sim.simulation import Simulation


class End:
    def __init__(self, keys, number):
        self._number, self._other, self._taken = number, 3 - number, 0
        terminals = [{"ppm": 80}, {"ppm": -70}]
        terminals[self._other - 1]["start_s"] = 1000
        self._simulation = Simulation(parse_scenario(keys | {"terminal": terminals}), engine="fast")

    def step(self, seconds, arrivals):
        """Takes and returns frames, as their times and their bytes in hexadecimal."""
        for at_s, frame in arrivals:
            self._simulation.inject(self._other, self._number, bytes.fromhex(frame), at_s)
        self._simulation.advance(seconds)
        frames = self._simulation.frames(self._number, self._other)[self._taken :]
        self._taken += len(frames)
        return [(frame.t_s, encode(frame.body).hex()) for frame in frames]

    def outcome(self):
        result = self._simulation.result()
        samples = result.history.samples[self._number - 1]
        return {
            "status": result.status[self._number - 1],
            "trips": [(trip.phase, trip.t_s) for trip in result.trips],
            "alarms": [onset.name for onset in result.alarms],
            "sampled_s": dict(zip(map(str, samples["number"]), samples["t_s"], strict=True)),
        }


if __name__ == "__main__":
    end = End(*json.loads(sys.argv[1]))
    for line in sys.stdin:
        method, *arguments = json.loads(line)
        print(json.dumps(getattr(end, method)(*arguments)), flush=True)
