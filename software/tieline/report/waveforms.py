"""A circuit's primary currents and voltages as files, to be played into a test set."""

import io
from datetime import datetime

import numpy as np

from tieline_gateware.formats import PHASES
from tieline_sim.plant.grid import Floats
from tieline_sim.recordings.comtrade.writer import Analog, encode_comtrade
from tieline_sim.results import Result

_CHANNELS = [(kind, phase, unit) for kind, unit in (("I", "A"), ("V", "V")) for phase in "ABC"]
#: COMTRADE wants a date, and a simulation has none.
_START = datetime(2000, 1, 1)
_PEAK_COUNTS = 32_000


def waveform_files(result: Result) -> dict[str, bytes]:
    """`waveforms.csv`, and `terminal1.cfg`, `terminal1.dat` and so on."""
    assert result.circuit is not None
    pieces = list(result.circuit.waveforms(0, result.simulated_s))
    t_s = np.concatenate([piece.t_s for piece in pieces])
    values = np.concatenate([np.hstack([piece.amps, piece.volts]) for piece in pieces], axis=2)
    files = {"waveforms.csv": _csv(result, t_s, values)}
    for number, channels in enumerate(values, 1):
        cfg, dat = _comtrade(result, number, t_s, channels)
        files |= {f"terminal{number}.cfg": cfg, f"terminal{number}.dat": dat}
    return files


def _csv(result: Result, t_s: Floats, values: Floats) -> bytes:
    names = [f"t{n}_{kind}{p}".lower() for n in result.scenario.numbers for kind, p, _ in _CHANNELS]
    table = np.column_stack([result.begin_s + t_s, *values.reshape(len(names), -1)])
    formats = ["%.5f", *(["%.3f"] * 3 + ["%.1f"] * 3) * len(values)]
    content = io.BytesIO()
    np.savetxt(content, table, formats, ",", header=",".join(["t_s", *names]), comments="")
    return content.getvalue()


def _comtrade(result: Result, number: int, t_s: Floats, channels: Floats) -> tuple[bytes, bytes]:
    assert result.circuit is not None
    data = result.scenario.circuit
    assert data is not None
    ratings = {"A": data.base_amps, "V": data.kv * 1000 / np.sqrt(3)}
    analog = []
    for (kind, phase, unit), values in zip(_CHANNELS, channels, strict=True):
        scale = max(float(abs(values).max()), 1.0) / _PEAK_COUNTS
        analog.append(
            Analog(kind + phase, phase, unit, scale, np.round(values / scale), ratings[unit])
        )

    changes_s, pins = np.array([(-np.inf, 0), *result.pin(number, "trip")]).T
    tripping = pins.astype(int)[np.searchsorted(changes_s, result.begin_s + t_s, "right") - 1]
    status = {f"TRIP {phase.upper()}": tripping >> bit & 1 for bit, phase in enumerate(PHASES)}
    for phase in PHASES:
        edges_s = np.ravel(result.circuit.open_spells(number, phase))
        status[f"OPEN {phase.upper()}"] = np.searchsorted(edges_s, t_s) % 2

    return encode_comtrade(
        t_s,
        analog,
        status,
        station=f"Terminal {number}",
        nominal_hz=result.scenario.setting("nominal_hz"),
        start=_START,
        trigger_s=next((burn.from_s for burn in result.circuit.burns), 0.0),
    )
