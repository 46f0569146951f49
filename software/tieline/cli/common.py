"""What the commands share. Results go to standard output, and all else to standard error."""

import json
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from rich.console import Console
from rich.progress import Progress, SpinnerColumn
from rich.text import Text

from tieline_gateware.errors import BadInput

DEFAULT_OUT = Path("out")

JsonOption = Annotated[
    bool, typer.Option("--json", help="Print one JSON object, and nothing else.")
]
EngineOption = Annotated[
    Literal["rtl", "fast"],
    typer.Option(help="rtl simulates every clock. fast runs the same program as native code."),
]
JobsOption = Annotated[
    int | None, typer.Option(metavar="N", min=1, help="Processes. Default: one a core.")
]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
]
OutOption = Annotated[Path, typer.Option("--out", metavar="DIR", help="Where files go.")]

# Without markup, a name from a user's file is shown as it is.
console = Console(markup=False, highlight=False, emoji=False)
_errors = Console(stderr=True, markup=False, highlight=False, emoji=False)


def warn(message: str) -> None:
    _errors.print(Text.assemble(("warning: ", "yellow"), message), soft_wrap=True)


def complain(message: str) -> None:
    _errors.print(Text.assemble(("error: ", "bold red"), message), soft_wrap=True)


def print_json(content: Mapping[str, Any]) -> None:
    print(json.dumps(content, allow_nan=False), flush=True)


@contextmanager
def progress(description: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
    """Shows work under way, and yields a function to be told how much of `total` is done.

    A terminal gets a bar. A log gets a line for each quarter.
    """
    if not _errors.is_terminal:
        quarters_shown = 0

        def log(done: float) -> None:
            nonlocal quarters_shown
            if total and (quarters := int(4 * done / total)) > quarters_shown:
                quarters_shown = quarters
                _errors.print(f"{description}: {min(done / total, 1):.0%}")

        _errors.print(f"{description}...")
        yield log
        return
    columns = SpinnerColumn(), *Progress.get_default_columns()
    with Progress(*columns, console=_errors, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=total)
        yield lambda done: bar.update(task, completed=done)


def prepare_folder(folder: Path, *names: str) -> None:
    """Make the folder for these files, so that long work does not end with nowhere to go."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BadInput(f"cannot make the folder {folder}: {error.strerror}") from None
    try:  # permissions alone say nothing of a disk that is full or takes no files
        with tempfile.NamedTemporaryFile(dir=folder, prefix=".", buffering=0) as trial:
            trial.write(b"0")
    except OSError as error:
        raise BadInput(f"cannot write to the folder {folder}: {error.strerror}") from None
    for name in names:
        if (folder / name).is_dir():
            raise BadInput(f"cannot write {folder / name}: it is a folder")


def number_pair(option: str, text: str) -> tuple[float, float]:
    """The value of an option such as `--window 1,2.5`."""
    try:
        first, second = map(float, text.split(","))
    except ValueError:
        raise BadInput(f"{option} takes two numbers with a comma between, not {text!r}") from None
    return first, second


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib import metadata

        print("tieline", metadata.version("tieline"))
        raise typer.Exit


def main_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """An open line current differential relay (87L): simulate it, build it, drive it."""
