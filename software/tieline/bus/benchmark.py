"""What a relay costs in processor time and memory: `python -m tieline.bus.benchmark [SECONDS]`.

Two relays run on a steady line in simulated time, so sockets and sleeping are not counted.
"""

import resource
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from tieline_sim.scenario import Scenario

from .merging_units import MergingUnits
from .playing import write_stations
from .relay import Relay
from .service import STEP_S
from .station_file import load_station

_NAMES = "END1MU0101", "END2MU0101"


def closed_loop(units: MergingUnits, relays: Sequence[Relay]) -> Iterator[float]:
    """Steps the units and their relays from time 0, and gives the first relay's processor time."""
    inboxes: list[list[bytes]] = [[], []]
    for step in range(sys.maxsize):
        now_s, spent_s = step * STEP_S, []
        frames = units.frames(now_s)
        for k, relay in enumerate(relays):
            began_s = time.process_time()
            for frame in frames:
                relay.hear_samples(frame, now_s)
            for datagram in inboxes[k]:
                relay.hear_peer(datagram, now_s)
            sent = relay.step(now_s, 1e9 + now_s)
            spent_s.append(time.process_time() - began_s)
            inboxes[1 - k] = sent.sync
            for frame in sent.goose:
                units.hear_goose(frame, now_s)
        yield spent_s[0]


def make_loop(scenario: Scenario, rate: int) -> tuple[MergingUnits, list[Relay]]:
    with tempfile.TemporaryDirectory() as folder:
        paths = write_stations(scenario, _NAMES, rate, "lo", Path(folder))
        relays = [Relay(load_station(path), 0.0) for path in paths]
    return MergingUnits(scenario, _NAMES, 0.0, rate=rate, wait=True), relays


def main(seconds: float = 10.0) -> None:
    for rate in (4000, 4800, 14400):
        units, relays = make_loop(Scenario(), rate)
        loop = closed_loop(units, relays)
        while units.is_waiting:
            next(loop)
        before_kb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        spent_s = sum(next(loop) for _ in range(round(seconds / STEP_S)))
        grown_kb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before_kb
        print(f"{rate} a second: {spent_s / seconds:.1%} of a core; memory grew by {grown_kb} kB")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:2]))
