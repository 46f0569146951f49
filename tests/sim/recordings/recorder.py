"""A made-up line, and a recorder that writes it in any of the ways that real ones do."""

import struct

import numpy as np

RATE_HZ = 1600
T_S = np.arange(480) / RATE_HZ
AMPS_PER_COUNT = 0.1
_CODES = {"BINARY": "h", "BINARY32": "i", "FLOAT32": "f"}


def load(t_s, amps=100.0, hz=50.0, order=1):
    """Three balanced phases of this rms; `order` −1 makes their rotation ACB."""
    return amps * np.sqrt(2) * np.cos(2 * np.pi * (hz * t_s - order * np.c_[0:3] / 3) + 0.4)


def fault(t_s, at_s, amps=500.0, hz=50.0):
    """In phase a, fully offset, with a time constant of 30 ms."""
    since_s = np.maximum(t_s - at_s, 0)
    wave = np.exp(-since_s / 0.03) - np.cos(2 * np.pi * hz * since_s)
    return np.outer([1, 0, 0], amps * np.sqrt(2) * wave)


def through(currents):
    return np.vstack([currents, -currents])


def write_csv(path, t_s, currents, names=None, decimals=7):
    names = names or ["IA1", "IB1", "IC1", "IA2", "IB2", "IC2"][: len(currents)]
    rows = [
        f"{t:.{decimals}f}," + ",".join(f"{value:.4f}" for value in row)
        for t, row in zip(t_s, np.transpose(currents), strict=True)
    ]
    path.write_text("\n".join([",".join(["time", *names]), *rows]), encoding="utf-8")
    return path


def counts_of(currents):
    return np.round(currents / AMPS_PER_COUNT).astype(int)


def write_comtrade(
    path,
    counts=None,
    *,
    t_s=T_S,
    revision="1999",
    kind="ASCII",
    names=("IA", "IB", "IC", "IA far", "IB far", "IC far"),
    unit="A",
    multiplier=AMPS_PER_COUNT,
    skews_us=(0,) * 6,
    ratio="100,5,P",
    hz=50,
    rates=None,
    stamps=None,
    numbers=None,
    start="09/08/2019,15:51:00.000000",
    trigger=None,
    time_multiplier=1,
    encoding="utf-8",
):
    """Writes `path` and its `.dat`, or one file if it is a `.cff`. `rates=()` declares none."""
    counts = counts_of(load(t_s)) if counts is None else counts
    rates = [(RATE_HZ, len(t_s))] if rates is None else rates
    stamps = np.round(t_s * 1e6).astype(int) if stamps is None else stamps
    numbers = range(1, len(t_s) + 1) if numbers is None else numbers
    old = revision == "1991"
    config = [
        "Station,Recorder" + ("" if old else f",{revision}"),
        f"{len(counts) + 1},{len(counts)}A,1D",
        *(
            f"{n + 1},{names[n]},,,{unit},{multiplier},0,{skews_us[n]},-32767,32767"
            + ("" if old else f",{ratio}")
            for n in range(len(counts))
        ),
        "1,Trip,0" if old else "1,Trip,,,0",
        str(hz),
        str(len(rates)),
        *(f"{rate},{last}" for rate, last in rates or [(0, len(t_s))]),
        start,
        trigger or start,
        kind,
        *([] if old else [str(time_multiplier)]),
        *(["+1h00,+1h00", "0,0"] if revision == "2013" else []),
    ]
    rows = [[*row[:2], *row[2:], 0] for row in zip(numbers, stamps, *counts, strict=True)]
    if kind == "ASCII":
        data = "".join(",".join(map(str, row)) + "\r\n" for row in rows).encode()
    else:
        data = b"".join(struct.pack(f"<II{len(counts)}{_CODES[kind]}H", *row) for row in rows)
    text = "".join(line + "\r\n" for line in config).encode(encoding)
    if path.suffix == ".cff":
        header = "--- file type: HDR ---\r\nЗаметки\r\n".encode("cp866")
        heading = f"--- file type: DAT {kind}: {len(data)} ---\r\n".encode()
        path.write_bytes(b"--- file type: CFG ---\r\n" + text + header + heading + data)
    else:
        path.write_bytes(text)
        path.with_suffix(".dat").write_bytes(data)
    return path
