"""`tieline settings`: read, write and compare a board's settings."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from tieline_gateware.errors import BadInput, CheckFailed
from tieline_gateware.wire.link_settings import LINK_KEY

from ..host.board import Board
from ..host.keys import load_key, make_key
from ..host.settings import (
    Difference,
    cautions,
    compare_settings,
    load_settings,
    parse_assignments,
    save_settings,
    settings_toml,
)
from .common import JsonOption, console, prepare_folder, print_json, warn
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
    erase: Annotated[
        bool, typer.Option("--erase", help="Empty the stored settings. Those in force stay.")
    ] = False,
) -> None:
    """Show a board's settings as TOML, change them all at once, or compare them with a file."""
    changes = (load_settings(write) if write else {}) | parse_assignments(assignments or [])
    if sum([LINK_KEY.name in changes, bool(key_file), bool(new_key)]) > 1:
        raise BadInput("give the link_key in one way only: as a setting, --key-file or --new-key")
    if store and erase:
        raise BadInput("give --store or --erase, not both")
    if key_file:
        changes[LINK_KEY.name] = load_key(key_file)
    wanted = load_settings(compare) if compare else {}
    if out:
        prepare_folder(out)
        save = out / (save or "settings.toml")
    with connected(port) as board:
        before = board.settings()
        changed = compare_settings(before, changes)
        if new_key:
            changes[LINK_KEY.name] = make_key(new_key)
        if LINK_KEY.name in changes and (changes[LINK_KEY.name] or board.has_key):
            shown = (LINK_KEY.decode(bool(key)) for key in (board.has_key, changes[LINK_KEY.name]))
            changed.append(Difference(LINK_KEY.name, *shown))
        warnings = [*cautions(before, changes), *_key_cautions(board, before, changes, erase)]
        if changes.get(LINK_KEY.name) and not store:
            warnings.append("the link_key is not stored, so a power cut loses it; add --store")
        if changes:
            board.write_settings(changes)
        if erase:
            board.erase_settings()
        for warning in warnings:
            warn(warning)
        if store:
            board.store_settings()
        actual, authentication = board.settings(), board.authentication()
    differences = compare_settings(actual, wanted)
    if save:
        save_settings(save, actual, has_key=bool(authentication))

    if as_json:
        print_json(
            {
                "settings": actual,
                "has_key": bool(authentication),
                **authentication,
                "stored": store,
                "erased": erase,
                "warnings": warnings,
                "changed": [name for name, _, _ in changed],
                "differences": [difference._asdict() for difference in differences],
            }
        )
    elif changes or compare or save or store or erase:
        _say(changed, "{}: {!r} → {!r}", "Nothing changed." if changes else "")
        _say(differences, "{}: board {!r}, file {!r}", "The board agrees." if compare else "")
        if store:
            console.print("The settings are in the board's flash.")
        if erase:
            console.print("The flash is empty: the board will power up with its built-in settings.")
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


def _key_cautions(
    board: Board, before: Mapping[str, Any], changes: Mapping[str, Any], erasing: bool
) -> Iterator[str]:
    """Every way in which a key may go."""
    required = {**before, **changes}.get("require_key")
    outcome = "the link is silent, as require_key asks" if required else "frames are plain"
    had_key = board.has_key
    if changes.get(LINK_KEY.name, had_key):
        if erasing:
            yield "a stored link_key is erased too: after a power cut, only a built-in one is left"
    elif had_key:
        yield f"the link_key is removed, and {outcome}"
    elif changes and "settings_lost" in board.status().alarms:
        yield f"any link_key was lost with the settings, and {outcome}; --key-file restores it"
    elif changes.get("require_key"):
        yield f"the board has no link_key, so {outcome}"


def _say(differences: list[Difference], template: str, otherwise: str) -> None:
    if text := "\n".join(template.format(*each) for each in differences) or otherwise:
        console.print(text, soft_wrap=True)
