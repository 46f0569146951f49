"""Choosing a board from listings in the form that `openFPGALoader --scan-usb` prints."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tieline_boards.cables import loader_options
from tieline_boards.catalog import BOARDS
from tieline_gateware.errors import BadInput, Unavailable

HEADING = (
    "empty\n\x1b[32mBus device vid:pid       probe type      manufacturer serial product\x1b[0m"
)
ICE_A = "001 004    0x0403:0x6010 FTDI2232        1BitSquared  ibA1     iCEBreaker V1.0e"
ICE_B = "001 012    0x0403:0x6010 FTDI2232        1BitSquared  ibB2     iCEBreaker V1.0e"
ICE_MAC = "000 001    0x0403:0x6010 FTDI2232        1BitSquared  ibC3     iCEBreaker V1.0e"
ULX3S = "\x1b[94m002 003    0x0403:0x6015 ft231X  FER-RADIONA-EMARD K001 ULX3S FPGA 85K\x1b[0m"
ULX3S_MAC = "000 002    0x0403:0x6015 ft231X  FER-RADIONA-EMARD K002 ULX3S FPGA 25K"
DUAL = "003 005    0x0403:0x6010 FTDI2232        FTDI         none     Dual RS232-HS"
QUAD = "003 006    0x0403:0x6011 ft4232          FTDI         none     Quad RS232-HS"
OTHER = "003 007    0x0403:0x6010 FTDI2232        Acme         X9       Logic analyser"
LOCKED = "Error: can't open device with vid:vid = 0x0403:0x6010. Error code -3 Access denied"


def options(board, rows, usb=None):
    return " ".join(loader_options(BOARDS[board], "\n".join([HEADING, *rows]), usb)[1:])


@pytest.mark.parametrize(
    ("board", "rows", "usb", "expected"),
    [
        ("icebreaker", [ULX3S, ICE_A, QUAD], None, "ice40_generic"),
        ("icebreaker", [OTHER, ICE_B], None, "ice40_generic --busdev-num 1:12"),
        ("icebreaker", [ICE_A, ICE_B], "001:012", "ice40_generic --busdev-num 1:12"),
        ("icebreaker", [ICE_A, ICE_B], "ibB2", "ice40_generic --busdev-num 1:12"),
        ("icebreaker", [LOCKED, ICE_A], "ibA1", "ice40_generic --busdev-num 1:4"),
        ("ulx3s", [ULX3S, ULX3S_MAC], "K002", "ulx3s --ftdi-serial K002"),
        ("icebreaker", [OTHER], "X9", "ice40_generic"),
        ("ulx3s", [ICE_A, ULX3S, LOCKED], None, "ulx3s"),
        ("ecpix5", [ICE_A, DUAL], None, "ecpix5 --busdev-num 3:5"),
        ("ecpix5", [ICE_A, QUAD], None, "ecpix5_r03"),
        ("ecpix5", [DUAL, QUAD], "3:6", "ecpix5_r03"),
    ],
)
def test_the_board_and_its_revision_are_found(board, rows, usb, expected):
    assert options(board, rows, usb) == expected


@pytest.mark.parametrize(
    ("board", "rows", "usb", "error", "cause"),
    [
        ("icebreaker", [ICE_A, ICE_B], None, BadInput, "1:4 .*ibA1.* 1:12 .*ibB2"),
        ("icebreaker", [ICE_A, DUAL], None, BadInput, "2 boards"),
        ("ecpix5", [DUAL, QUAD], "none", BadInput, "2 boards"),
        ("icebreaker", [ICE_A, ICE_MAC], "ibC3", BadInput, "bus 0.*: unplug"),
        ("ulx3s", [ULX3S, ULX3S_MAC], "0:2", BadInput, "bus 0.*serial number"),
        ("icebreaker", [], None, Unavailable, "no icebreaker is attached$"),
        ("icebreaker", [OTHER], None, Unavailable, "Logic analyser"),
        ("icebreaker", [ICE_A, ULX3S], "2:3", Unavailable, "as '2:3'"),
        ("icebreaker", [ICE_A, LOCKED], None, Unavailable, "udev"),
    ],
)
def test_nothing_is_guessed(board, rows, usb, error, cause):
    with pytest.raises(error, match=cause):
        options(board, rows, usb)


@settings(derandomize=True)
@given(st.text(), st.text())
def test_no_other_name_loads_a_board(noise, usb):
    with pytest.raises((BadInput, Unavailable)):
        options("icebreaker", [ICE_A, noise, ICE_B], f"-{usb}")
