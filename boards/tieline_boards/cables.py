"""Which of the USB cables that openFPGALoader lists leads to a board."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from tieline_gateware.errors import BadInput, Unavailable

from .board import ECP5, Board

_HEADING = re.compile(r"Bus +device +vid:pid")
_ROW = re.compile(r"(\d+) +(\d+) +0x(\w{4}):0x(\w{4}) +(.*)")
_UNOPENED = re.compile(r"can't open device .*0x(\w{4}):0x(\w{4})")
COLOUR = re.compile(r"\x1b\[[\d;]*m")

#: What a bridge calls itself when the board's maker has given it no name.
_UNNAMED = r"\bFTDI\b|\bnone +none +none\b"


@dataclass(frozen=True)
class Cable:
    """A USB bridge. `label` is its kind, maker, serial number and product."""

    bus: int
    address: int
    usb_id: str
    label: str

    def __str__(self) -> str:
        return f"{self.bus}:{self.address} ({self.label})"

    def answers_to(self, usb: str) -> bool:
        if place := _place(usb):
            return place == (self.bus, self.address)
        return usb in self.label.split()


def loader_options(board: Board, scan: str, usb: str | None = None) -> list[str]:
    """The options that make openFPGALoader open this board's cable, and no other.

    `scan` is what `--scan-usb` printed. `usb` is a serial number, or `BUS:DEVICE`.
    """
    scan = COLOUR.sub("", scan)
    if usb is None and not (board.bridges and _HEADING.search(scan)):
        return ["--board", board.loader_name]
    unopened = [f"{vendor}:{product}" for vendor, product in _UNOPENED.findall(scan)]
    if usb is None and (hidden := sorted(board.bridges.keys() & unopened)):
        raise Unavailable(
            f"the USB device {hidden[0]} may be the {board.name}, but cannot be opened: "
            "it needs openFPGALoader's udev rules, or on Windows the WinUSB driver"
        )
    cables = [
        Cable(int(bus), int(address), f"{vendor}:{product}", " ".join(label.split()))
        for bus, address, vendor, product, label in _ROW.findall(scan)
    ]
    cable = _choose(board, cables, usb)
    options = ["--board", board.bridges[cable.usb_id]]
    if [*unopened, *(other.usb_id for other in cables)].count(cable.usb_id) == 1:
        return options
    if cable.bus:
        # No leading zeros: the loader would read them as octal.
        return [*options, "--busdev-num", f"{cable.bus}:{cable.address}"]
    # A Mac has a bus 0, which the loader takes to mean any. It heeds a serial number on JTAG alone.
    on_jtag = board.family is ECP5
    if on_jtag and usb and not _place(usb):
        return [*options, "--ftdi-serial", usb]
    advice = "give --usb its serial number, or unplug" if on_jtag else "unplug"
    raise BadInput(f"{cable} is on bus 0, so its place cannot pick it: {advice} the others")


def _choose(board: Board, cables: Sequence[Cable], usb: str | None) -> Cable:
    """Many products share each bridge, so one that bears another name is taken only if asked."""
    bridges = [cable for cable in cables if cable.usb_id in board.bridges]
    if usb is None:
        likely = re.compile(f"{board.usb_label or board.name}|{_UNNAMED}", re.I)
        found = [cable for cable in bridges if likely.search(cable.label)]
    else:
        found = [cable for cable in bridges if cable.answers_to(usb)]
    if len(found) > 1:
        raise BadInput(
            f"{len(found)} boards could be the {board.name}: {', '.join(map(str, found))}. "
            "Choose with --usb BUS:DEVICE or --usb SERIAL"
        )
    if not found:
        others = f"; --usb can name one of {', '.join(map(str, bridges))}" if bridges else ""
        raise Unavailable(f"no {board.name} is attached{f' as {usb!r}' if usb else ''}{others}")
    return found[0]


def _place(usb: str) -> tuple[int, int] | None:
    match = re.fullmatch(r"([0-9]{1,3}):([0-9]{1,3})", usb)
    return (int(match[1]), int(match[2])) if match else None
