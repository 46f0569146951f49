"""The constraints that the tools are given, against the manual's table of pins."""

import re
from pathlib import Path

import pytest

from tieline_boards import ecpix5, icebreaker, ulx3s
from tieline_boards.build import prepare

MANUAL = Path(__file__).parents[2] / "docs" / "boards.md"
MODULES = [icebreaker, ulx3s, ecpix5]
MARKINGS = {
    icebreaker: lambda pmod, pin: f"PMOD{('1A', '1B', '2')[int(pmod)]} {pin}",
    ulx3s: lambda _, pin: f"G{'P' if '+' in pin else 'N'}{pin[:-1]}",
    ecpix5: lambda pmod, pin: f"PMOD{pmod} {pin}",
}


@pytest.mark.parametrize("module", MODULES, ids=lambda module: module.BOARD.name)
def test_the_manual_has_each_header_pin_and_every_input_is_pulled_up(module, tmp_path):
    prepare(module.BOARD.with_options(["synchronous"]), tmp_path)
    constraints = next(tmp_path.glob("top.[pl][cp]f")).read_text()
    located = dict(re.findall(r'(?:set_io |COMP ")(\w+)_0__io(?:" SITE)? "?(\w+)', constraints))
    expected = {}
    for name, connector_pin in module.HEADER_PINS.items():
        marking = MARKINGS[module](*connector_pin.partition("_")[2].split(":"))
        expected[name] = f"{marking} ({located[name]})"

    rows = re.findall(r"^\| `(\w+)` \| (in|out) \|(.*)\|$", MANUAL.read_text("utf-8"), re.M)
    column = {name: cells.split("|")[MODULES.index(module)].strip() for name, _, cells in rows}
    assert {name: cell for name, cell in column.items() if "(" in cell} == expected

    if module is not icebreaker:  # whose pull-ups are in its netlist
        for name in [name for name, direction, _ in rows if direction == "in" and name in expected]:
            assert re.search(rf'PORT "{name}_0__io".*PULLMODE=UP', constraints)
    if module is ulx3s:
        for pin in ("l2", "f1"):
            assert re.search(rf'PORT "esp32_{pin}_0__io".*PULLMODE=UP', constraints)
    if module is ecpix5:
        assert len(re.findall(r'PORT "button_\w+".*PULLMODE=UP', constraints)) == 2
        assert len(re.findall(r'rx_data__io\[\d\]".*PULLMODE=UP', constraints)) == 4
        assert constraints.count("eth_rgmii") == 2 * 15
