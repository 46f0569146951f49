"""300 km at 500 kV, against ngspice and its lossy distributed lines. -s prints the figures."""

import os
import shutil
import subprocess
from itertools import combinations

import numpy as np
import pytest

from tieline_sim.plant.circuit import Circuit
from tieline_sim.scenario import parse_scenario

pytestmark = pytest.mark.skipif(
    not shutil.which("ngspice") and not os.environ.get("CI"), reason="needs ngspice"
)

OMEGA = 2 * np.pi * 60
LINE = {
    **{"kv": 500, "base_amps": 2000, "length_km": 300, "c1_nf_per_km": 13, "c0_nf_per_km": 8.5},
    **{"z1_ohm_per_km": [0.018, 0.33], "z0_ohm_per_km": [0.25, 1.05]},
}
SOURCE = {"z1_ohm": [1.5, 30], "z0_ohm": [3, 40]}


def series(name, start, end, z1, z0):
    """Three coupled phases. A source controlled by their sum is the earth's resistance."""
    own_x, mutual = (z0[1] + 2 * z1[1]) / 3, (np.array(z0) - z1) / 3
    residual = "+".join(f"i(V{name}{p})" for p in "abc")
    for p in "abc":
        yield f"V{name}{p} {start}{p} {name}u{p} 0"
        yield f"B{name}{p} {name}u{p} {name}w{p} V={z1[0]}*i(V{name}{p})+{mutual[0]}*({residual})"
        yield f"L{name}{p} {name}w{p} {end}{p} {own_x / OMEGA}"
    for p, q in combinations("abc", 2):
        yield f"K{name}{p}{q} L{name}{p} L{name}{q} {mutual[1] / own_x}"


def line(*stops_km):
    """Between the buses n0, n1 and so on. Controlled sources part the phases into three modes."""
    modes = np.linalg.eigh([[2, 1, 1], [1, 2, 1], [1, 1, 2]]).eigenvectors.T
    for k in range(len(stops_km)):
        for m, shares in enumerate(modes):
            voltage = "+".join(f"({x})*v(n{k}{p})" for x, p in zip(shares, "abc", strict=True))
            yield from (f"Bm{k}{m} x{k}{m} 0 V={voltage}", f"Vm{k}{m} x{k}{m} m{k}{m} 0")
        for p, shares in zip("abc", modes.T, strict=True):
            yield f"Bp{k}{p} n{k}{p} 0 I=" + "+".join(
                f"({shares[m]})*i(Vm{k}{m})" for m in range(3)
            )
    for k, km in enumerate(np.diff(stops_km)):
        for m, sequence in enumerate((1, 1, 0)):
            (r, x), nf = LINE[f"z{sequence}_ohm_per_km"], LINE[f"c{sequence}_nf_per_km"]
            yield f"O{k}{m} m{k}{m} 0 m{k + 1}{m} 0 line{k}{m}"
            yield f".model line{k}{m} ltra r={r} l={x / OMEGA} c={nf}n len={km} rel=10"


def source(name, node, angle_rad, ramp_s):
    """`angle_rad` is phase a's at 0 s, as a cosine. Its emf rises smoothly over `ramp_s`."""
    rise = f"min(time/{ramp_s},1)"
    peak = f"{500e3 * np.sqrt(2 / 3)}*({rise}-sin({2 * np.pi}*{rise})/{2 * np.pi})"
    for k, p in enumerate("abc"):
        yield f"Be{name}{p} e{name}{p} 0 V={peak}*cos({OMEGA}*time+{angle_rad - k * 2 * np.pi / 3})"
    yield from series(name, f"e{name}", node, SOURCE["z1_ohm"], SOURCE["z0_ohm"])


def ngspice(folder, elements, probes, t_s):
    control = [f"tran 10u {t_s[-1]} uic", f"wrdata out.txt {' '.join(probes)}", "quit"]
    deck = ["A line", *elements, ".control", *control, ".endc", ".end"]
    (folder / "line.cir").write_text("\n".join(deck))
    subprocess.run(["ngspice", "-n", "line.cir"], cwd=folder, check=True, capture_output=True)
    table = np.loadtxt(folder / "out.txt")
    assert table[-1, 0] == pytest.approx(t_s[-1])
    return np.array([np.interp(t_s, table[:, 0], column) for column in table.T[1::2]])


def errors(ours, theirs):
    """Of each wave's peak in the first half cycle, and of its fundamental in the second cycle."""
    kernel = np.exp(-1j * OMEGA * 20e-6 * np.arange(833))
    peaks = [abs(waves[:, :417]).max(axis=1) for waves in (ours, theirs)]
    fundamentals = [waves[:, 833:1666] @ kernel for waves in (ours, theirs)]
    found = [abs(one / other - 1) for one, other in (peaks, fundamentals)]
    print("\npeaks and fundamentals, %:", *np.round(100 * np.array(found), 2))
    return found


def waveforms(*events, load_pu=0):
    ends = [{"source": SOURCE}] * 2
    keys = {"circuit": LINE, "terminal": ends, "event": events, "line": {"load_pu": load_pu}}
    circuit = Circuit(parse_scenario(keys))
    [found] = circuit.waveforms(events[-1]["at_s"], events[-1]["at_s"] + 1 / 30)
    return circuit.sources.drives(np.zeros(1))[0, 1:], found


def test_energising(tmp_path):
    opening = [{"kind": "breaker", "at_s": 0, "terminal": n, "closed": False} for n in (1, 2)]
    closing = {"kind": "breaker", "at_s": 0.01, "closed": True}
    angles_rad, (t_s, amps, volts) = waveforms(*opening, closing)
    elements = [*line(0, 300), *source("near", "n0", angles_rad[0] + OMEGA * 0.01, 1e-6)]
    probes = [*(f"i(Vnear{p})" for p in "abc"), *(f"v(n1{p})" for p in "abc")]
    theirs = ngspice(tmp_path, elements, probes, t_s - 0.01)
    peaks, fundamentals = errors(np.vstack([amps[0], volts[1]]), theirs)
    assert peaks.max() < 0.05 and fundamentals.max() < 0.02


def test_a_ground_fault_under_load(tmp_path):
    fault = {"kind": "fault", "at_s": 0.035, "location": 0.3, "ohms": 5}
    angles_rad, (t_s, amps, volts) = waveforms(fault, load_pu=0.5)
    elements = [
        *line(0, 90, 300),
        *source("near", "n0", angles_rad[0], 1 / 30),
        *source("far", "n2", angles_rad[1], 1 / 30),
        "Bfault n1a 0 I=v(n1a)/5*min(max(time-0.035,0)/1u,1)",
    ]
    probes = [
        *(f"i(V{end}{p})" for end in ("near", "far") for p in "abc"),
        *(f"v(n0{p})" for p in "abc"),
    ]
    theirs = ngspice(tmp_path, elements, probes, t_s)
    peaks, fundamentals = errors(np.vstack([*amps, volts[0]]), theirs)
    assert peaks.max() < 0.05 and fundamentals.max() < 0.02
