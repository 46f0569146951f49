# amaranth: UnusedElaboratable=no
"""What to leave out of a build that does not fit."""

import re
from collections.abc import Iterable

from tieline_gateware.errors import BadInput, CheckFailed, NoRoom
from tieline_gateware.terminal import Terminal

from .board import Board


def program_too_large(board: Board, error: NoRoom) -> NoRoom:
    """The same error with its remedy, which is found by leaving out each feature in turn."""
    features = _optional(board)
    enough = [name for name in features if _program_fits(board.without_options([name]))]
    if enough:
        remedy = f"It fits with {_any_of(enough)}"
    elif features:
        remedy = f"Leave out several features, from {_any_of(features)}"
    else:
        remedy = "No feature can be left out"
    return NoRoom(f"the program does not fit the {board.name}: {error}. {remedy}")


def check_parts(board: Board, placer_log: str) -> None:
    """Raises `CheckFailed` if nextpnr's log counts more of some part than the FPGA has."""
    family, features = board.family, _optional(board)
    logic = [name for name in features if name in (*board.config.carriers, "authentication")]
    # Any feature lengthens the program, which counts unless the board holds it elsewhere.
    users = logic if board.external_steps else features
    for part, name in ((family.logic_cell, "logic cells"), (family.block_ram, "block RAMs")):
        count = re.search(rf"\b{part}: +(\d+)/ *(\d+)", placer_log)
        if count and int(count[1]) > int(count[2]):
            sizes = list(board.devices)
            larger = sizes[sizes.index(board.device) + 1 :] if board.device else []
            remedies = [_any_of(users)] if users else []
            remedies += [f"an FPGA of --device {size}" for size in larger[:1]]
            raise CheckFailed(
                f"the design needs {count[1]} {name}, and the {board.name}'s {board.device} has "
                f"{count[2]}. Build it with {', or with '.join(remedies) or 'a larger board'}"
            )


def _optional(board: Board) -> list[str]:
    """The features that its settings can do without."""
    optional = []
    for name in board.config.built:
        try:
            board.without_options([name])
        except BadInput:
            continue
        optional.append(name)
    return optional


def _program_fits(board: Board) -> bool:
    try:
        Terminal(board.config, external_steps=board.external_steps)
    except NoRoom:
        return False
    return True


def _any_of(features: Iterable[str]) -> str:
    return " or ".join(f"--without {name}" for name in features)
