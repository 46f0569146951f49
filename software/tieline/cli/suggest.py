"""`tieline suggest`: settings from a line's data."""

from typing import Annotated

import typer

from tieline_gateware.errors import BadInput
from tieline_sim.scenario import load_scenario

from ..suggest import suggest as suggestion_for
from .common import JsonOption, print_json, warn


def suggest(
    scenario: Annotated[
        str, typer.Argument(help="A TOML file with a circuit, or a built-in name.")
    ],
    terminal: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Add what this end's board needs of its own."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Print a settings file for a scenario's circuit and channel, with a reason for each value."""
    loaded = load_scenario(scenario)
    if terminal is not None and terminal not in loaded.numbers:
        raise BadInput(f"--terminal {terminal}: {scenario} has {len(loaded.terminals)} terminals")
    try:
        suggestion = suggestion_for(loaded)
    except BadInput as error:
        raise BadInput(f"{scenario}: {error}") from None

    for warning in suggestion.warnings:
        warn(warning)
    if as_json:
        print_json(
            {
                "settings": suggestion.settings(terminal),
                "reasons": {name: reason for name, _, reason in suggestion.advice(terminal)},
                "warnings": suggestion.warnings,
            }
        )
    else:
        print(suggestion.toml(terminal), end="")
