"""From a board to a bitstream."""

import json
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from tieline_gateware.errors import CheckFailed, NoRoom

from .board import PROGRAM_ADDRESS, PROGRAM_FILE, USAGE_FILE, Board
from .fit import Fit, check_fit
from .room import check_parts, program_too_large
from .tools import run_tool

#: Elaboration, synthesis, place and route, and packing.
STEPS = 4

_OTHER_SEEDS = (2, 3)
_LOGS = {"top.rpt": "synthesis.log", "top.tim": "timing.log"}


@dataclass(frozen=True)
class Build:
    """A bitstream that meets timing. `usage` is that of its `Terminal`."""

    bitstream: Path
    fit: Fit
    usage: Mapping[str, Sequence[int]] = field(default_factory=dict)


def build(
    board: Board,
    out: Path,
    on_step: Callable[[int], None] = lambda steps_done: None,
) -> Build:
    """Build into the folder `out`.

    The tools' logs are left there whatever happens, but a bitstream only if it meets timing.
    """
    with tempfile.TemporaryDirectory(dir=out, prefix=f".{board.name}-") as scratch:
        folder = Path(scratch)
        try:
            commands = prepare(board, folder)
            for steps_done, command in enumerate(commands, start=1):
                on_step(steps_done)
                run_tool(command, folder)
            fit = _meet_timing(board, folder, commands[1:])
        except NoRoom as error:
            raise program_too_large(board, error) from None
        except CheckFailed:
            if (log := folder / "top.tim").exists():
                check_parts(board, log.read_text(encoding="utf-8", errors="replace"))
            raise
        finally:
            for made, kept in _LOGS.items():
                if (folder / made).exists():
                    (folder / made).replace(out / f"{board.name}-{kept}")
        suffix = board.family.bitstream_suffix
        noted = folder / USAGE_FILE  # by a design that has a datapath
        usage = json.loads(noted.read_bytes()) if noted.exists() else {}
        packed, program = folder / f"top{suffix}", folder / PROGRAM_FILE
        if program.exists():
            padded = packed.read_bytes().ljust(PROGRAM_ADDRESS, b"\xff")
            packed.write_bytes(padded + program.read_bytes())
        bitstream = packed.replace(out / f"{board.name}{suffix}")
    on_step(STEPS)
    return Build(bitstream, fit, usage)


def _meet_timing(board: Board, folder: Path, place_and_pack: Sequence[Sequence[str]]) -> Fit:
    """Speed varies by some percent with the placer's seed, so a miss of the margin tries others."""

    def fit() -> Fit:
        return check_fit(board, json.loads((folder / "report.json").read_bytes()))

    place, pack = place_and_pack
    for seed in _OTHER_SEEDS:
        with suppress(CheckFailed):
            return fit()
        run_tool([*place, "--seed", str(seed)], folder)
        run_tool(pack, folder)
    return fit()


def prepare(board: Board, folder: Path) -> list[list[str]]:
    """Write the design and its constraints. Returns the commands that build it in that folder."""
    plan = board.platform().prepare(
        board.top(board.config),
        emit_src=False,  # the same bitstream wherever the package is installed
        script_after_read=board.family.before_synthesis,
        synth_opts=board.family.synthesis_options,
        # --freq times the clocks that have no constraint of their own.
        nextpnr_opts=f"--freq {board.config.clock_hz / 1e6} --report report.json",
    )
    for name, content in plan.files.items():
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return json.loads(plan.files["build_top.json"])["commands"]
