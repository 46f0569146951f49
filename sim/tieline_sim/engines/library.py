"""Calls the harness. `harness.cpp` says what the functions do."""

import ctypes
import functools
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tieline_gateware.pins import RAM_ADDRESS_BITS

from ..toolchain import load_library
from .build import compile_terminal
from .flags import flag

__all__ = ["SAMPLE", "STAMPED", "World", "compile_terminal", "flag"]

FLASH_BYTES = 16384

#: The entries of the harness's logs.
STAMPED = np.dtype([("t_s", "f8"), ("value", "i8"), ("starts_frame", "i8")])
SAMPLE = np.dtype(
    [
        ("t_s", "f8"),
        ("flags", "i8"),
        ("measured_hz", "u4"),
        ("asymmetry", "i4"),
        ("error_bound", "u4"),
        ("alignment_bound", "u4"),
        ("number", "u2"),
        ("currents", "i2", 3),
    ]
)
_ENTRIES: dict[str, np.dtype[Any]] = {"samples": SAMPLE, "watched": np.dtype("i4")}

_PROTOTYPES = {
    "create": "p i",
    "duplicate": "p p",
    "destroy": "- p",
    "station": "p pi",
    "advance": "- pdd",
    "set_crystal": "- pdd",
    "set_power": "- pdi",
    "ram": "p p",
    "flip": "- piii",
    "flash_bytes": "p p",
    "flash_changes": "i pi",
    "set_flash_fitted": "- pi",
    "set_unlock": "- pi",
    "set_input": "- pidpi",
    "watch": "- pi",
    "dump_waves": "- ppidd",
    "set_adc": "- pddi",
    "set_adc_health": "- ppi",
    "set_transformers": "- pdddd",
    "extend_waveforms": "- pipipi",
    "add_port": "- pdi",
    "set_multiplexer": "- piiiiddi",
    "connect_port": "- piiiddi",
    "set_routes": "- piipi",
    "set_link_states": "- pipi",
    "set_lead": "- pid",
    "inject": "- pidpi",
    "deliver": "- pidpi",
    "take_samples": "i pp",
    "take_watched": "i pp",
    "take_flag_changes": "i pp",
    "take_serial": "i pip",
    "take_udp": "i pip",
}


@functools.cache
def _load(path: Path) -> ctypes.CDLL:
    return load_library(path, _PROTOTYPES)


class World:
    """The stations of one simulation. A deep copy is a snapshot."""

    def __init__(self, path: Path, stations: int) -> None:
        self._own(_load(path), _load(path).create(stations))

    def __deepcopy__(self, memo: object) -> Self:
        copy = object.__new__(type(self))
        copy._own(self._library, self._library.duplicate(self._pointer))
        return copy

    def _own(self, library: ctypes.CDLL, pointer: int) -> None:
        self._library, self._pointer = library, pointer
        weakref.finalize(self, library.destroy, pointer).atexit = False

    def advance(self, until_s: float, stride_s: float) -> None:
        self._library.advance(self._pointer, until_s, stride_s)

    def call(self, station: int, function: str, *arguments: Any) -> Any:
        """Call a function on a station. Bytes and arrays of doubles become pointer and length."""
        passed: list[Any] = []
        for argument in arguments:
            if isinstance(argument, np.ndarray):
                table = np.ascontiguousarray(argument, dtype=np.float64)
                passed += [table.ctypes.data_as(ctypes.c_void_p), len(table)]
            elif isinstance(argument, bytes):
                passed += [argument, len(argument)]
            else:
                passed.append(argument)
        called: Callable[..., Any] = getattr(self._library, function)
        return called(self._library.station(self._pointer, station), *passed)

    def ram(self, station: int) -> NDArray[np.uint32]:
        """The datapath's RAM itself, not a copy."""
        words = (ctypes.c_uint32 * 2**RAM_ADDRESS_BITS).from_address(self.call(station, "ram"))
        return np.ctypeslib.as_array(words)

    def flash(self, station: int) -> NDArray[np.uint8]:
        """The first 4 KB of four blocks of the flash, from `STORE_ADDRESS` on. Not a copy."""
        stored = (ctypes.c_uint8 * FLASH_BYTES).from_address(self.call(station, "flash_bytes"))
        return np.ctypeslib.as_array(stored)

    def take(self, station: int, log: str, *which: int) -> NDArray[Any]:
        """What a station has logged since the last time."""
        count = self.call(station, f"take_{log}", *which, None)
        entries = np.empty(count, _ENTRIES.get(log, STAMPED))
        if count:
            self.call(station, f"take_{log}", *which, entries.ctypes.data)
        return entries
