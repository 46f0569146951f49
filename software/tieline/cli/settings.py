"""`tieline settings`: read, write and compare a board's settings."""

from pathlib import Path
from typing import Annotated

import typer

from tieline_gateware.errors import BadInput, CheckFailed
from tieline_gateware.wire.link_settings import LINK_KEY

from ..host.keys import load_key, make_key
from ..host.settings import (
    Difference,
    compare_settings,
    load_settings,
    parse_assignments,
    save_settings,
    settings_toml,
)
from .common import JsonOption, console, prepare_folder, print_json
from .ports import PortOption, connected


def settings(
    port: PortOption,
    write: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Apply the settings that this file names.")
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Apply one setting. May be repeated."),
    ] = None,
    compare: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Exit with 1 if the board differs from it.")
    ] = None,
    save: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the board's settings as TOML.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save them as settings.toml in this folder.")
    ] = None,
    as_json: JsonOption = False,
    store: Annotated[
        bool, typer.Option("--store", help="Keep them in the board's flash, after any change.")
    ] = False,
    key_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Apply the link_key that this file holds.")
    ] = None,
    new_key: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Make a link_key in this file, and apply it."),
    ] = None,
) -> None:
    """Show a board's settings as TOML, change them all at once, or compare them with a file."""
    changes = (load_settings(write) if write else {}) | parse_assignments(assignments or [])
    if sum([LINK_KEY.name in changes, bool(key_file), bool(new_key)]) > 1:
        raise BadInput("give the link_key in one way only: as a setting, --key-file or --new-key")
    if key_file:
        changes[LINK_KEY.name] = load_key(key_file)
    wanted = load_settings(compare) if compare else {}
    if out:
        prepare_folder(out)
        save = out / (save or "settings.toml")
    with connected(port) as board:
        changed = compare_settings(board.settings(), changes)
        if new_key:
            changes[LINK_KEY.name] = make_key(new_key)
        if LINK_KEY.name in changes and (changes[LINK_KEY.name] or board.has_key):
            shown = (LINK_KEY.decode(bool(key)) for key in (board.has_key, changes[LINK_KEY.name]))
            changed.append(Difference(LINK_KEY.name, *shown))
        if changes:
            board.write_settings(changes)
        if store:
            board.store_settings()
        actual, authentication = board.settings(), board.authentication()
    differences = compare_settings(actual, wanted)
    if save:
        save_settings(save, actual)

    if as_json:
        print_json(
            {
                "settings": actual,
                "has_key": bool(authentication),
                **authentication,
                "stored": store,
                "changed": [name for name, _, _ in changed],
                "differences": [difference._asdict() for difference in differences],
            }
        )
    elif changes or compare or save or store:
        _say(changed, "{}: {!r} → {!r}", "Nothing changed." if changes else "")
        _say(differences, "{}: board {!r}, file {!r}", "The board agrees." if compare else "")
        if store:
            console.print("The settings are in the board's flash.")
        if save:
            console.print(f"Saved {save}", soft_wrap=True)
    else:
        print(settings_toml(actual), end="")
        if authentication:
            counts = ", ".join(f"{name} = {value}" for name, value in authentication.items())
            print(f"# A link_key is set: {counts}")
    if differences:
        names = ", ".join(name for name, _, _ in differences)
        raise CheckFailed(f"{port} differs from {compare} in {names}")


def _say(differences: list[Difference], template: str, otherwise: str) -> None:
    if text := "\n".join(template.format(*each) for each in differences) or otherwise:
        console.print(text, soft_wrap=True)
