"""The settings under study: those that `suggest` gives, or the user's own."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from tieline_gateware.errors import BadInput
from tieline_gateware.wire.registers import SETTINGS
from tieline_sim.scenario import DERIVED_SETTINGS, Scenario, parse_scenario

from ..suggest import Advice, Suggestion, suggest

Values = Mapping[str, Any]

#: In a scenario's `[settings]` these describe the grid itself, whatever a relay is set to.
_OF_THE_GRID = ("nominal_hz", "phase_rotation")
#: A simulated terminal's links are its pins, wherever a board's frames would go.
_NOT_SIMULATED = (*DERIVED_SETTINGS, "link_route")
_SCALE_TOLERANCE = 0.02
_BY_POLES_ALLOWED = ("faulted", "single", "three")


@dataclass(frozen=True)
class Choice:
    """Each end's settings with their reasons, from terminal 1 on, and the line with them in it."""

    ends: list[list[Advice]]
    scenario: Scenario
    is_suggested: bool
    warnings: list[str]

    def values(self, number: int) -> dict[str, Any]:
        return {name: value for name, value, _ in self.ends[number - 1]}

    def toml(self, number: int, warnings: Sequence[str]) -> str:
        """The text of one end's settings file."""
        return Suggestion(self.ends[number - 1], [], list(warnings)).toml()


def choose(scenario: Scenario, files: Sequence[Values] = ()) -> Choice:
    """`files` has nothing, or one set of settings for all ends, or one for each."""
    count = len(scenario.terminals)
    if len(files) not in (0, 1, count):
        raise BadInput(f"give --settings once, or once for each of the {count} terminals")
    grid = {
        name: value
        for name, value in ({**files[0]} if files else {}).items()
        if name in _OF_THE_GRID
    } | scenario.grid_settings()
    scenario = scenario.model_copy(update={"settings": grid})
    suggestion = suggest(scenario)
    ends = [suggestion.advice(number) for number in scenario.numbers]
    if files:
        given = list(_by_end(files, count))
        warnings = list(dict.fromkeys(_disagreements(given, suggestion)))
        ends = [_with_own(advice, own) for advice, own in zip(ends, given, strict=True)]
    else:
        warnings = list(_passed_over(scenario, suggestion))
    return Choice(ends, _applied(scenario, suggestion, ends), not files, warnings)


def _by_end(files: Sequence[Values], count: int) -> Iterator[Values]:
    """A lone file that names its terminal serves the others too, but for what is its own."""
    for number in range(1, count + 1):
        file = files[min(number, len(files)) - 1]
        named = file.get("terminal_id", number)
        if named == number:
            yield file
        elif len(files) == 1:
            yield {k: v for k, v in file.items() if k not in (*DERIVED_SETTINGS, "ct_scale")}
        else:
            raise BadInput(f"settings file {number} has terminal_id = {named}: give them in order")


def _with_own(suggested: Sequence[Advice], own: Values) -> list[Advice]:
    """What a file leaves out has its default, as on a board, unless the line decides it."""
    found, own = [], SETTINGS.public(own)
    for name, value, reason in suggested:
        if name in DERIVED_SETTINGS or (name in (*_OF_THE_GRID, "ct_scale") and name not in own):
            found.append(Advice(name, value, reason))
            continue
        if (chosen := own.get(name, SETTINGS[name].default)) != value:
            whose = "Yours" if name in own else "The default"
            reason = f"{whose}, where {value} is suggested. {reason}"
        found.append(Advice(name, chosen, reason))
    named = {*DERIVED_SETTINGS, *(advice.name for advice in suggested)}
    others = (name for name in own if name not in named)
    return found + [Advice(name, own[name], f"Yours. {SETTINGS[name].doc}.") for name in others]


def _disagreements(given: Sequence[Values], suggestion: Suggestion) -> Iterator[str]:
    for number, own in enumerate(given, 1):
        for name in DERIVED_SETTINGS:
            value = suggestion.settings(number).get(name, SETTINGS[name].default)
            if own.get(name, value) != value:
                yield f"{name} is taken as {value}, which the scenario says, and not {own[name]}"
        scale = suggestion.settings(number)["ct_scale"]
        if not math.isclose(own.get("ct_scale", scale), scale, rel_tol=_SCALE_TOLERANCE):
            yield f"terminal {number} has ct_scale = {own['ct_scale']}, but its CTs need {scale}"
        for name in own.keys() - SETTINGS.public(own).keys():
            yield f"{name} is secret, so it is left out of the study and its files"


def _passed_over(scenario: Scenario, suggestion: Suggestion) -> Iterator[str]:
    names = {
        name: None
        for number, terminal in enumerate(scenario.terminals, 1)
        for name, value in (scenario.settings | terminal.settings).items()
        if suggestion.settings(number).get(name) != value
    }
    if names:
        yield (
            f"the suggested settings replace the scenario's {', '.join(names)}; "
            "to study your own, give them with --settings"
        )


def _applied(
    scenario: Scenario, suggestion: Suggestion, ends: Sequence[Sequence[Advice]]
) -> Scenario:
    """`[settings]` has the grid's, and what the ends have in common or else the most of."""
    values = [{k: v for k, v, _ in end if k not in _NOT_SIMULATED} for end in ends]
    shared = {k: v for k, v in values[0].items() if all(own.get(k) == v for own in values)}
    shared |= {name: suggestion.settings()[name] for name in _OF_THE_GRID}
    shared["trip_poles"] = max(
        (own["trip_poles"].lower() for own in values), key=_BY_POLES_ALLOWED.index
    )
    shared.pop("ct_scale", None)
    tables = suggestion.applied_to(scenario).model_dump(by_alias=True, exclude_unset=True)
    tables["settings"] = shared
    for terminal, own in zip(tables["terminal"], values, strict=True):
        terminal["settings"] = {k: v for k, v in own.items() if shared.get(k) != v}
    return parse_scenario(tables)
