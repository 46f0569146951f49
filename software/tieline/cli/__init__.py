"""The command line. Each command is the function of its name in the module of its name."""

import gc
import importlib
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from tieline_gateware.errors import BadInput, TielineError

from .common import complain

# fmt: off
COMMANDS: tuple[str, ...] = (
    "suggest",
    "run",
    "verify",
    "replay",
    "build",
    "export",
    "virtual-board",
    "status",
    "monitor",
    "settings",
    "events",
    "inject",
    "record",
    "peer",
    "bench",
)
# fmt: on


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    try:
        gc.disable()  # importing leaves no garbage, and looking for some takes a tenth of a second
        try:
            application = _application(arguments)
        finally:
            gc.enable()
        application(arguments, prog_name="tieline")
    except SystemExit as finished:
        return int(finished.code or 0)
    except TielineError as error:
        complain(str(error))
        return error.exit_status
    except OSError as error:
        complain(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        return BadInput.exit_status
    except KeyboardInterrupt:
        return 130
    return 0


def _application(arguments: list[str]) -> typer.Typer:
    """Only the command that is asked for is imported, which keeps start-up short."""
    application = typer.Typer(
        callback=_tieline,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for name in [name for name in COMMANDS if name in arguments[:1]] or COMMANDS:
        identifier = name.replace("-", "_")
        command = getattr(importlib.import_module(f".{identifier}", __name__), identifier)
        if isinstance(command, typer.Typer):
            application.add_typer(command, name=name)
        else:
            application.command(name)(command)
    return application


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib import metadata

        print("tieline", metadata.version("tieline"))
        raise typer.Exit


def _tieline(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """An open line current differential relay (87L): simulate it, build it, drive it."""
