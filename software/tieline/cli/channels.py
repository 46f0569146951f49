"""The options with which `replay` and `analyse` choose and scale a recording's channels."""

from typing import Annotated, Any

import typer


def _three(help: str) -> Any:
    return typer.Option(metavar="A,B,C", help=help)


LocalOption = Annotated[
    str | None, _three("This end's currents, by name or position from 1. 1+4,2+5,3+6 adds sets.")
]
RemoteOption = Annotated[str | None, _three("The far end's currents, in FILE2 if there is one.")]
ThirdOption = Annotated[str | None, _three("A third end's currents, in FILE3 if there is one.")]
LocalVoltsOption = Annotated[str | None, _three("This end's voltages, chosen likewise.")]
RemoteVoltsOption = Annotated[str | None, _three("The far end's voltages.")]
ThirdVoltsOption = Annotated[str | None, _three("The third end's voltages.")]
InvertOption = Annotated[
    bool, typer.Option("--invert-remote", help="The far CTs were wired the other way.")
]
BaseAmpsOption = Annotated[
    float | None, typer.Option(help="1 pu, in the file's amperes. Default: its CT rating.")
]
BaseVoltsOption = Annotated[
    float | None,
    typer.Option(help="1 pu, rms to ground, in the file's volts. Default: as recorded."),
]
NoVoltsOption = Annotated[bool, typer.Option("--no-volts", help="Use the currents only.")]
ShiftOption = Annotated[float | None, typer.Option(help="Add this to the far end's times.")]
WindowOption = Annotated[
    str | None, typer.Option(metavar="FROM,TO", help="Use only these seconds.")
]


def names(option: str | None) -> list[str] | None:
    return None if option is None else option.split(",")
