# amaranth: UnusedElaboratable=no
"""How full the boards are, and what a build says when one is too full."""

import pytest

from tieline_boards.build import build
from tieline_boards.catalog import BOARDS
from tieline_boards.room import check_parts
from tieline_gateware import terminal
from tieline_gateware.errors import CheckFailed, NoRoom
from tieline_gateware.terminal import Terminal


def test_the_ecpix5_has_half_of_its_clocks_steps_and_constants_spare():
    usage = Terminal(BOARDS["ecpix5"].config).usage
    for name in ("clocks", "steps", "constants"):
        used, available = usage[name]
        assert used <= available / 2, name


def test_a_program_that_is_too_long_is_told_what_to_leave_out(monkeypatch, tmp_path):
    board = BOARDS["icebreaker"]
    board = board.without_options(board.config.built)
    steps, _ = Terminal(board.config, external_steps=True).usage["steps"]
    monkeypatch.setattr(terminal, "AT_STEPS_PORT", terminal.AT_STEPS_PORT._replace(steps=steps))
    remedy = rf"steps, and has room for {steps}\. It fits with --without authentication$"
    with pytest.raises(NoRoom, match=remedy):
        build(board.with_options(["authentication"]), tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("board", "log", "message"),
    [
        (
            BOARDS["icebreaker"].with_options(["authentication", "c37.94"]),
            "Info: \t ICESTORM_LC:    5535/   5280   104%",
            "5535 logic cells.* has 5280.*--without c37.94 or --without authentication$",
        ),
        (
            BOARDS["ulx3s"].with_device("25f").configured({"carrier": "synchronous"}),
            "Info: \t TRELLIS_COMB: 14647/  24288 60%\nInfo: \t DP16KD:  57/     56   101%",
            "57 block RAMs.*25f has 56. Build it with --without c37.94 or .*--device 45f$",
        ),
    ],
)
def test_a_design_that_is_too_large_is_told_what_to_leave_out(board, log, message):
    with pytest.raises(CheckFailed, match=message):
        check_parts(board, log)
