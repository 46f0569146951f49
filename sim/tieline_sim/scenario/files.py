"""Scenarios to and from TOML, with refusals in the user's words."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, get_args

import tomli_w
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from tieline_gateware.errors import BadInput, nearest
from tieline_gateware.wire.link_settings import LINK_KEY
from tieline_gateware.wire.registers import SETTINGS

from ..textfiles import read_toml
from .model import Scenario
from .values import Table

_BUILT_IN = Path(__file__).parent / "built_in"
_MOST_COMPLAINTS = 5
#: As `tomli_w` writes a short list: a line for each.
_FEW_NUMBERS = re.compile(r"\[\n((?: +[-+.e\d]+,\n){1,3}) *\]")
_WANTED = {
    "greater_than": "above {gt:g}",
    "greater_than_equal": "at least {ge:g}",
    "less_than_equal": "at most {le:g}",
    "finite_number": "a finite number",
    "float_type": "a number",
    "int_type": "a whole number",
    "int_parsing": "a whole number",
    "int_from_float": "a whole number",
    "bool_type": "true or false",
    "string_type": "text in quotes",
    "tuple_type": "a list",
    "too_long": "a list of {max_length}",
    "dict_type": "a table",
    "model_type": "a table",
    "model_attributes_type": "a table",
    "literal_error": "{expected}",
}


def built_in_scenarios() -> dict[str, str]:
    """The names of the scenarios that come with Tieline, and the first line of each."""
    return {
        path.stem: path.read_text(encoding="utf-8").splitlines()[0].removeprefix("# ")
        for path in sorted(_BUILT_IN.glob("*.toml"))
    }


def load_scenario(source: str | Path) -> Scenario:
    """The scenario in a TOML file, or the built-in one of that name."""
    path = Path(source)
    if str(source) in built_in_scenarios() and not path.is_file():
        path = _BUILT_IN / f"{source}.toml"
    elif not path.suffix and not path.exists():
        raise BadInput(
            f"{source} is neither a file nor a built-in scenario: {', '.join(built_in_scenarios())}"
        )
    content = read_toml(path)
    line = content.get("line")
    if isinstance(line, dict) and isinstance(name := line.get("frequency_hz"), str):
        line["frequency_hz"] = str(_find_beside(path, name))
    try:
        return parse_scenario(content)
    except BadInput as error:
        raise BadInput(f"{source}: {error}") from None


def parse_scenario(content: Mapping[str, Any]) -> Scenario:
    """The scenario with these keys, as TOML would give them."""
    try:
        return Scenario.model_validate(content)
    except ValidationError as error:
        complaints = dict.fromkeys(_complaint(details) for details in error.errors())
        raise BadInput("; ".join(list(complaints)[:_MOST_COMPLAINTS])) from None


def scenario_toml(scenario: Scenario) -> str:
    """The text of a file that loads as this scenario, but with the numbers 1, 2, … as its keys."""
    content = scenario.model_dump(mode="json", by_alias=True, exclude_unset=True, exclude_none=True)
    stand_ins: dict[str, str] = {}
    for table in (content, *content.get("terminal", ())):
        if key := table.get("settings", {}).get(LINK_KEY.name):
            stand_in = stand_ins.setdefault(key, f"{len(stand_ins) + 1:0{len(key)}}")
            table["settings"][LINK_KEY.name] = stand_in
    return _FEW_NUMBERS.sub(
        lambda few: f"[{' '.join(few[1].split())[:-1]}]", tomli_w.dumps(content)
    )


def _find_beside(scenario: Path, name: str) -> Path:
    """A file that a scenario names: beside the scenario, or else in the working folder."""
    for path in (scenario.parent / name, Path(name)):
        if path.is_file():
            return path.resolve()
    raise BadInput(f"{scenario}: line.frequency_hz: {name!r} is neither a number nor a file")


def _complaint(details: ErrorDetails) -> str:
    kind, context, location = details["type"], details.get("ctx", {}), details["loc"]
    key = _key(location)
    if kind == "value_error":
        return f"{key}: {context['error']}".removeprefix(": ")
    if kind == "extra_forbidden":
        return f"unknown key {key}{_hint(location)}"
    if kind == "missing":
        too_short = isinstance(location[-1], int)
        return f"{_key(location[:-1])} must be a list of 2" if too_short else f"{key} is missing"
    if kind == "union_tag_not_found":
        return f"{key}.kind is missing"
    if kind == "union_tag_invalid":
        if hint := nearest(context["tag"], re.findall(r"\w+", context["expected_tags"])):
            return f"{key}.kind cannot be {context['tag']!r}{hint}"
        return f"{key}.kind must be one of {context['expected_tags']}, not {context['tag']!r}"
    if kind == "tuple_type" and len(location) == 1:
        return f"{key} must be written as [[{key}]] tables"
    if kind in _WANTED:
        return f"{key} must be {_WANTED[kind].format(**context)}, not {details['input']!r:.60}"
    return f"{key}: {details['msg']}"


def _key(location: tuple[int | str, ...]) -> str:
    """As `event[2].at_s`, counting from 1, without pydantic's names for a value's forms."""
    if location[:1] == ("event",):
        location = location[:2] + location[3:]
    parts = (
        f"[{part + 1}]" if isinstance(part, int) else f".{part}"
        for part in location
        if not str(part).startswith(("<", "["))
    )
    return "".join(parts).removeprefix(".")


def _table_at(location: tuple[int | str, ...]) -> type[Table]:
    """The kind of table that lies at this place of a scenario."""
    tables: list[type[Table]] = [Scenario]
    for part in location:
        fields = (
            f for table in tables for k, f in table.model_fields.items() if part == (f.alias or k)
        )
        if field := next(fields, None):
            tables = list(_tables_in(field.annotation))
        elif isinstance(part, str):  # an event's kind
            tables = [t for t in tables if part in get_args(t.model_fields["kind"].annotation)]
    return tables[0]


def _tables_in(annotation: Any) -> Iterator[type[Table]]:
    if isinstance(annotation, type) and issubclass(annotation, Table):
        yield annotation
    for argument in get_args(annotation):
        yield from _tables_in(argument)


def _hint(location: tuple[int | str, ...]) -> str:
    """The nearest key of the same table, or else where a setting belongs."""
    unknown, table = str(location[-1]), _table_at(location[:-1])
    if any(unknown == register.name for register in SETTINGS):
        return " (a setting belongs under [settings])"
    return nearest(unknown, (field.alias or key for key, field in table.model_fields.items()))
