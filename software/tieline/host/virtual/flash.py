"""The virtual terminals' flash, kept in a folder between runs."""

from pathlib import Path

import numpy as np

from tieline_gateware.errors import BadInput
from tieline_sim.simulation import Simulation

from ...files import write_atomically


class FlashFiles:
    """A file for each terminal, with the bytes of `Station.flash`. It may hold a key."""

    def __init__(self, simulation: Simulation, folder: Path) -> None:
        self._files = {t: folder / f"terminal{t.number}.flash" for t in simulation.terminals}
        self._saved: dict[Path, int] = {}

    def load(self) -> None:
        for terminal, path in self._files.items():
            if not path.exists():
                continue
            content = np.frombuffer(path.read_bytes(), np.uint8)
            if len(content) != terminal.flash.size:
                raise BadInput(f"{path} is not a terminal's flash: it has {len(content)} bytes")
            terminal.flash[:] = content.reshape(terminal.flash.shape)

    def save_changes(self) -> None:
        for terminal, path in self._files.items():
            changes = terminal.call("flash_changes", False)
            if changes != self._saved.get(path, 0):
                write_atomically(path, terminal.flash.tobytes(), private=True)
                self._saved[path] = changes
