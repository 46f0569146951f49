"""Fault location on the campaign's random lines, from records of the plant alone."""

import math
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
from scipy import signal

from tieline_sim.analysis import EndChoice, Line, analyse, load_event
from tieline_sim.analysis.findings import Fault
from tieline_sim.engines.build import Engine
from tieline_sim.plant.circuit import Circuit
from tieline_sim.plant.circuit.solver import STEP_S
from tieline_sim.plant.grid import Floats
from tieline_sim.recordings.comtrade.writer import Analog, encode_comtrade
from tieline_sim.scenario import Scenario, parse_scenario

from ..bulk.dice import Dice
from ..bulk.systems import draw_system
from ..case import Case, Check

_AT_S, _LENGTH_S = 0.2, 0.42
_RATES_HZ = (960, 1000, 1200, 1920, 2400, 4000, 4800, 8000, 10_000)
_TYPES = ("a", "b", "c") * 4 + ("ab", "bc", "ac") * 2 + ("abc",) * 2


class Trial(NamedTuple):
    """Errors and uncertainties are shares of the line. They are infinite if there is no place."""

    error: float
    uncertainty: float
    described: bool  # as one internal fault, with its phases, ground and branch
    found: list[Fault]


class _Row(NamedTuple):
    sweeps: float  # its number of cases, in sweeps
    conditions: dict[str, bool]
    beyond: dict[float, float]  # for an error in % of the line, the % of cases that may exceed it


_ROWS = {
    "exact": _Row(2, {}, {0.5: 5}),
    "real-cts": _Row(0.5, {"cts": True}, {0.5: 15, 1: 5}),
    "field": _Row(0.5, {"cts": True, "field": True}, {3: 15}),
    "one-end": _Row(0.5, {"cts": True, "one_end": True}, {3: 50, 10: 30}),
}


def cases(count: int, wanted: Callable[[str], bool]) -> Iterator[Case]:
    for row, (sweeps, conditions, beyond) in _ROWS.items():
        checks = [
            Check(f"beyond {most:g} % of the line", partial(_beyond, most / 100), share, "%", True)
            for most, share in beyond.items()
        ]
        checks.append(Check("beyond the stated uncertainty", _not_covered, 5, "%", True))
        if "one_end" not in conditions:
            checks.append(Check("wrongly described", _misdescribed, 5, "%", True))
            checks.append(Check("stated uncertainty", _uncertainty, 5, "% of the line", True))
        for number in range(math.ceil(sweeps * count)):
            if wanted(name := f"location/{row}/{number:04}"):
                yield Case(name, partial(_on_any_engine, number, conditions), checks)


def _on_any_engine(number: int, conditions: dict[str, bool], engine: Engine) -> Trial:
    """No relay is simulated."""
    return trial(number, **conditions)


def _beyond(most: float, done: Trial) -> float:
    return 100.0 * (done.error > most)


def _not_covered(done: Trial) -> float:
    return 100.0 * (done.error > done.uncertainty)


def _misdescribed(done: Trial) -> float:
    return 100.0 * (not done.described)


def _uncertainty(done: Trial) -> float:
    return 100 * min(done.uncertainty, 1)


def trial(number: int, cts: bool = False, field: bool = False, one_end: bool = False) -> Trial:
    """With `field`, the VTs are capacitive and have errors, and so have the line's data."""
    dice = Dice("location", number)
    scenario, keys = draw_fault(dice, cts, two_ends=one_end)
    line = _as_known(Line.of(scenario), Dice("data", number)) if field else Line.of(scenario)
    with TemporaryDirectory() as folder:
        files = write_records(scenario, Path(folder), dice, capacitive=field)
        choices = [EndChoice(file) for file in files[: 1 if one_end else None]]
        found = analyse(load_event(choices, line), line).faults

    length_km, tee = line.data.length_km, line.tee
    km, branch = keys["location"] * length_km, None
    if tee and keys["terminal"] == 3:
        km, branch = line.reach_km(3) - keys["location"] * tee.length_km, 3
    elif tee:
        branch = 1 if keys["location"] < tee.location else 2
    if not found or found[0].location_km is None:
        return Trial(math.inf, math.inf, False, found)
    first, error_km = found[0], abs(found[0].location_km - km)
    if tee and {first.branch, branch} == {2, 3}:
        error_km = found[0].location_km + km - 2 * tee.location * length_km
    ground = len(keys["phases"]) == 1 or (len(keys["phases"]) == 2 and keys["ground"])
    truth = 1, "internal", keys["phases"], ground, branch
    described = (len(found), first.zone, first.phases, first.ground, first.branch) == truth
    return Trial(error_km / length_km, (first.uncertainty_km or 0) / length_km, described, found)


def draw_fault(dice: Dice, cts: bool, two_ends: bool = False) -> tuple[Scenario, dict[str, Any]]:
    """A line whose breakers open 1.5 to 4 cycles into a fault, each at its own time."""
    system = draw_system(dice)
    while two_ends and len(system.numbers) > 2:
        system = draw_system(dice)
    tables = {key: system.tables[key] for key in ("circuit", "line", "terminal")}
    hz = system.tables["settings"]["nominal_hz"]
    for terminal in tables["terminal"]:
        terminal.pop("settings", None)
        terminal["vt"] = True
        if not cts:
            del terminal["ct"]
    phases = dice.one_of(_TYPES)
    most_ohms = min(100, system.base_ohms) if len(phases) == 1 else min(10, system.base_ohms / 4)
    fault = {
        "kind": "fault",
        "at_s": _AT_S + dice.between(0, 1 / hz),
        "phases": phases,
        "ground": dice.chance(0.5),
        "ohms": dice.spread(0.5, most_ohms) * dice.chance(0.7),
        "terminal": 3 if dice.chance(0.3) and len(system.numbers) == 3 else 1,
        "location": dice.between(0.01, 0.99),
    }
    opening = {"kind": "breaker", "closed": False}
    breakers = [
        opening | {"terminal": number, "at_s": fault["at_s"] + dice.between(1.5, 4) / hz}
        for number in system.numbers
    ]
    settings = {"nominal_hz": hz, "phase_rotation": dice.one_of(("abc", "abc", "acb"))}
    return parse_scenario(tables | {"settings": settings, "event": [fault, *breakers]}), fault


def write_records(
    scenario: Scenario, folder: Path, dice: Dice, capacitive: bool = False, to_s: float = _LENGTH_S
) -> list[Path]:
    """Each end's recorder has its own rate, filter, start and trigger, and a wrong clock."""
    data, hz = scenario.circuit, scenario.setting("nominal_hz")
    assert data
    t_s = np.arange(round(to_s / STEP_S), dtype=np.float64) * STEP_S
    files = []
    for number, inputs in enumerate(Circuit(scenario)(t_s), 1):
        ct = scenario.terminals[number - 1].ct
        ratings = [(ct and ct.primary_amps) or data.base_amps] * 3 + [data.base_volts] * 3
        rate_hz, from_s = dice.one_of(_RATES_HZ), dice.between(0.08, 0.14)
        values = signal.sosfilt(
            signal.butter(2, 0.35 * rate_hz, fs=1 / STEP_S, output="sos"), inputs
        )
        if capacitive:
            values[3:] = _through_cvts(values[3:], hz, Dice("vt", from_s))
        own_s = np.arange(from_s, t_s[-1], 1 / rate_hz)
        analog = []
        for place, (channel, rating) in enumerate(zip(values, ratings, strict=True)):
            samples, phase = rating * np.interp(own_s, t_s, channel), "ABC"[place % 3]
            unit, step = "AV"[place // 3], max(np.abs(samples).max(), rating) / 32_000
            name = "IV"[place // 3] + phase
            analog.append(Analog(name, phase, unit, step, np.round(samples / step), rating))
        cfg, dat = encode_comtrade(
            own_s,
            analog,
            {},
            station=f"Terminal {number}",
            nominal_hz=hz,
            start=datetime(2024, 1, 1, 12)
            + timedelta(seconds=dice.within(dice.spread(0.001, 100))),
            trigger_s=_AT_S + dice.between(0.02, 0.04),
        )
        files.append(folder / f"terminal{number}.cfg")
        files[-1].write_bytes(cfg)
        files[-1].with_suffix(".dat").write_bytes(dat)
    return files


def _through_cvts(volts: Floats, hz: float, dice: Dice) -> Floats:
    """A circuit tuned to the grid, which lags a step of the voltage, with errors of class 0.5."""
    tuned = signal.iirpeak(hz, dice.between(0.3, 1.5), fs=1 / STEP_S)
    gains = np.array([[1 + dice.within(0.005)] for _ in volts])
    lags = np.array([[dice.within(0.006)] for _ in volts]) / (2 * np.pi * hz * STEP_S)
    secondary = signal.lfilter(*tuned, volts)
    return gains * secondary - lags * np.gradient(secondary, axis=1)


def _as_known(line: Line, dice: Dice) -> Line:
    """With z1 within 3 %, z0 within 20 % and the capacitance within 10 %."""
    data, charging = line.data, 1 + dice.within(0.1)
    wrong: dict[str, Any] = {
        "z1_ohm_per_km": tuple(ohms * (1 + dice.within(0.03)) for ohms in data.z1_ohm_per_km),
        "z0_ohm_per_km": tuple(ohms * (1 + dice.within(0.2)) for ohms in data.z0_ohm_per_km),
        "c1_nf_per_km": data.c1_nf_per_km * charging,
        "c0_nf_per_km": data.c0_nf_per_km * charging,
    }
    return Line(data.model_copy(update=wrong), line.reactors_mvar)
