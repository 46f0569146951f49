"""Settings files, and how a board differs from one."""

import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from tieline_gateware.errors import BadInput
from tieline_gateware.wire.link_settings import LINK_KEY
from tieline_gateware.wire.registers import SETTINGS
from tieline_sim.textfiles import read_toml

from ..files import write_atomically


class Difference(NamedTuple):
    """A setting that is not what it should be."""

    name: str
    actual: Any
    wanted: Any


def load_settings(path: Path | str) -> dict[str, Any]:
    """The settings that a TOML file names, each checked. Defaults are not filled in.

    The keys stand at the top of the file or under `[settings]`, so a scenario serves too.
    """
    document = read_toml(Path(path))
    settings = document.get("settings", document)
    try:
        if not isinstance(settings, dict):
            raise BadInput("settings must be a table, headed [settings]")
        if settings is not document and (
            strays := [r.name for r in (*SETTINGS, *SETTINGS.secrets) if r.name in document]
        ):
            raise BadInput(f"{strays[0]} stands above [settings]; move it below")
        if not settings:
            raise BadInput("it names no settings")
        SETTINGS.encode(settings)
    except BadInput as error:
        raise BadInput(f"{path}: {error}") from None
    return dict(settings)


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Checked settings from texts like `pickup_pu=0.3`. Words need no quotes."""
    settings = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise BadInput(f"a setting is given as NAME=VALUE, not as {assignment!r:.20}")
        if name == LINK_KEY.name:  # which may look like a number
            settings[name] = text.strip("\"'")
            continue
        try:
            settings[name] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            settings[name] = text
    SETTINGS.encode(settings)
    return settings


def settings_toml(settings: Mapping[str, Any]) -> str:
    """The text of a file that loads as these settings, with what each one means.

    A key is left out.
    """
    settings = SETTINGS.public(settings)
    lines = {name: tomli_w.dumps({name: value}).strip() for name, value in settings.items()}
    return "".join(f"{line:36} # {SETTINGS[name].doc}\n" for name, line in lines.items())


def save_settings(path: Path | str, settings: Mapping[str, Any], has_key: bool = False) -> None:
    reminder = "# The board also has a link_key, which is not in this file.\n"
    write_atomically(Path(path), reminder * has_key + settings_toml(settings))


def cautions(before: Mapping[str, Any], changes: Mapping[str, Any]) -> list[str]:
    """What someone who makes these changes to a board's settings should know."""
    changed = [SETTINGS[name] for name, _, _ in compare_settings(before, changes)]
    after, found = {**before, **changes}, []
    if shared := ", ".join(r.name for r in changed if r.shared):
        found.append(
            f"{shared} must be the same at all ends: until then the line is disarmed, "
            "with settings_mismatch"
        )
    if restarting := ", ".join(r.name for r in changed if r.restarts):
        found.append(f"{restarting} restarts the terminal: 87L is out until it has locked again")
    if after["slope1"] > after["slope2"] and {"slope1", "slope2"} & changes.keys():
        found.append(
            f"slope1 = {after['slope1']:g} is above slope2 = {after['slope2']:g}, so heavy "
            "through faults, in which CTs saturate, are restrained less than load is"
        )
    return found


def compare_settings(actual: Mapping[str, Any], wanted: Mapping[str, Any]) -> list[Difference]:
    """The `wanted` settings that a board would store differently from its `actual` ones.

    A key cannot be compared.
    """
    actual = {register.name: register.default for register in SETTINGS} | dict(actual)
    return [
        Difference(name, actual[name], value)
        for name, value in SETTINGS.public(wanted).items()
        if SETTINGS[name].encode(value) != SETTINGS[name].encode(actual[name])
    ]
