"""`tieline icd`: a station's description in SCL."""

from pathlib import Path
from typing import Annotated

import typer

from ..bus.scl import describe
from ..bus.station_file import load_station
from .common import JsonOption, print_json


def icd(
    station: Annotated[Path, typer.Argument(help="The station file.")],
    as_json: JsonOption = False,
) -> None:
    """Print the SCL that describes a station's GOOSE, for the tools of a substation."""
    text = describe(load_station(station))
    if as_json:
        print_json({"scl": text})
    else:
        print(text, end="")
