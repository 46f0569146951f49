"""The boards, by the names that `tieline build` takes."""

from tieline_gateware.errors import BadInput

from . import ecpix5, icebreaker, ulx3s
from .board import Board

BOARDS = {board.name: board for board in (icebreaker.BOARD, ulx3s.BOARD, ecpix5.BOARD)}


def find_board(name: str) -> Board:
    if name not in BOARDS:
        raise BadInput(f"there is no board {name!r}; choose from {', '.join(BOARDS)}")
    return BOARDS[name]
