"""Settings files, and how a board differs from one."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from tieline_gateware.errors import BadInput
from tieline_gateware.host.registers import SETTINGS
from tieline_sim.textfiles import read_toml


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
            strays := [r.name for r in SETTINGS if r.name in document]
        ):
            raise BadInput(f"{strays[0]} stands above [settings]; move it below")
        SETTINGS.encode(settings)
    except BadInput as error:
        raise BadInput(f"{path}: {error}") from None
    return dict(settings)


def compare_settings(actual: Mapping[str, Any], wanted: Mapping[str, Any]) -> list[Difference]:
    """Those of the `wanted` settings that a board would store differently from its `actual` ones."""
    return [
        Difference(name, actual[name], value)
        for name, value in wanted.items()
        if SETTINGS[name].encode(value) != SETTINGS[name].encode(actual[name])
    ]
