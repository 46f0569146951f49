"""Measures the simulator's speed and memory: `python -m tieline_sim.benchmark [SECONDS]`.

Each line of the table is a whole `tieline run` in a process of its own, with its report.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from .engines.build import Engine, compile_terminal
from .scenario import load_scenario, parse_scenario, scenario_toml
from .scenario.values import MAX_DURATION_S
from .simulation import Simulation, default_config, usable_cores

_COMMAND = "import sys, tieline.cli; sys.exit(tieline.cli.main())"
_CASE_S, _CASES = 0.3, 20


def measure(
    duration_s: float, terminals: int = 2, threads: bool = True, engine: Engine = "rtl"
) -> str:
    """One run under load, as a line of the table."""
    crystals = [{"ppm": ppm} for ppm in (100, -100, 30)[:terminals]]
    scenario = parse_scenario({"duration_s": duration_s, "terminal": crystals})
    compile_terminal(default_config(scenario), engine=engine)
    can_pin = hasattr(os, "sched_setaffinity")
    cores = usable_cores() if threads or not can_pin else 1

    def pin() -> None:
        if can_pin:
            os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])

    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "load.toml")).write_text(scenario_toml(scenario), encoding="utf-8")
        command = [sys.executable, "-c", _COMMAND, "run", str(file)]
        command += ["--engine", engine, "--out", folder]
        started_s = time.perf_counter()
        quiet = subprocess.DEVNULL
        child = subprocess.Popen(command, stdout=quiet, stderr=quiet, preexec_fn=pin)
        _, status, usage = os.wait4(child.pid, 0)
        wall_s = time.perf_counter() - started_s
    if status:
        raise subprocess.CalledProcessError(status, command)
    peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return (
        f"{engine:>6} {terminals:9} {cores:5} {duration_s:11g} {wall_s:6.2f} "
        f"{duration_s / wall_s:11.2f} {peak_mb:7.0f}"
    )


def circuit_case_ms() -> float:
    """What a fault on a circuit costs on the fast engine, from a snapshot taken after lock."""
    scenario = load_scenario("reclose-onto-fault")
    locked = Simulation(scenario, engine="fast")
    locked.advance(scenario.events[0].at_s - 0.01)
    started_s = time.process_time()
    for _ in range(_CASES):
        case = locked.fork()
        case.advance(_CASE_S)
        case.result(read_status=False)
    return 1e3 * (time.process_time() - started_s) / _CASES


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seconds", type=float, nargs="?", default=4.0, help="of the RTL's runs")
    parser.add_argument("--hour", action="store_true", help="also simulate a whole hour")
    options = parser.parse_args()
    seconds = options.seconds
    print("engine terminals cores simulated s wall s × real time peak MB")
    print(measure(4 * seconds), flush=True)
    print(measure(seconds, threads=False), flush=True)
    print(measure(seconds, terminals=3), flush=True)
    long_runs = [(300, 2), (300, 3), *[(MAX_DURATION_S, 2)] * options.hour]
    for duration_s, terminals in [(1, 2), *long_runs]:
        print(measure(duration_s, terminals, threads=False, engine="fast"), flush=True)
    print(f"A case of {_CASE_S:g} s on a circuit: {circuit_case_ms():.0f} ms")


if __name__ == "__main__":
    main()
