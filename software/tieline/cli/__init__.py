"""The command line. Each command is the function of its name in the module of its name."""

# Nothing slow is imported here, where Ctrl-C could not be caught.
import gc
import importlib
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import typer

# fmt: off
COMMANDS: tuple[str, ...] = (
    "study",
    "suggest",
    "run",
    "verify",
    "replay",
    "analyse",
    "build",
    "export",
    "virtual-board",
    "serve",
    "publish",
    "icd",
    "status",
    "monitor",
    "settings",
    "events",
    "time",
    "inject",
    "record",
    "peer",
    "bench",
    "commission",
)
# fmt: on


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    try:
        return _run(list(sys.argv[1:] if arguments is None else arguments))
    except BaseException as error:
        if not _is_interrupt(error):
            raise
        return 130


def _is_interrupt(error: BaseException | None) -> bool:
    """Some libraries, if Ctrl-C comes while they load, raise an error of their own in its place."""
    if error is None or isinstance(error, KeyboardInterrupt):
        return error is not None
    return _is_interrupt(error.__cause__ or error.__context__)


def _run(arguments: list[str]) -> int:
    gc.disable()  # importing leaves no garbage, and looking for some takes a tenth of a second
    try:
        from tieline_gateware.errors import BadInput, TielineError

        from .common import complain

        application = _application(arguments)
    finally:
        gc.enable()
    try:
        if any(re.fullmatch("[0-9a-fA-F]{32}", a) and not Path(a).exists() for a in arguments):
            raise BadInput("an argument looks like a key; use --key-file, or --set link_key=")
        application(arguments, prog_name="tieline")
    except SystemExit as finished:
        return int(finished.code or 0)
    except TielineError as error:
        complain(str(error))
        return error.exit_status
    except OSError as error:
        complain(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        return BadInput.exit_status
    return 0


def _application(arguments: list[str]) -> "typer.Typer":
    """Only the command that is asked for is imported, which keeps start-up short."""
    import typer

    from .common import main_options

    application = typer.Typer(
        callback=main_options,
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
