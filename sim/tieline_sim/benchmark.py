"""Measures the simulator's speed and memory: `python -m tieline_sim.benchmark [SECONDS]`."""

import argparse
import resource
import sys
import time

from .scenario import parse_scenario
from .simulation import Simulation, usable_cores


def measure(duration_s: float, terminals: int = 2, threads: bool = True) -> str:
    """One run under load, as a line of the table. Memory is the process's peak so far."""
    crystals = [{"ppm": ppm} for ppm in (100, -100, 30)[:terminals]]
    simulation = Simulation(parse_scenario({"terminal": crystals}), threads=threads)
    started_s = time.process_time()
    simulation.advance(duration_s)
    result = simulation.result()
    busy_s = time.process_time() - started_s
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak_mb = peak / (1e6 if sys.platform == "darwin" else 1e3)
    return (
        f"{terminals:9} {terminals if threads else 1:7} {duration_s:11g} "
        f"{duration_s / result.wall_s:11.3f} {busy_s / duration_s:14.2f} {peak_mb:7.0f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seconds", type=float, nargs="?", default=4.0, help="of the short runs")
    seconds = parser.parse_args().seconds
    print(f"{usable_cores()} cores")
    print("terminals threads simulated s × real time core-s a second peak MB")
    print(measure(seconds), flush=True)
    print(measure(10 * seconds), flush=True)
    print(measure(seconds, threads=False), flush=True)
    print(measure(seconds, terminals=3))


if __name__ == "__main__":
    main()
