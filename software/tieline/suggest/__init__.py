"""Settings from the data of a line and its channel, each with its reason."""

import textwrap
from dataclasses import dataclass
from typing import Any

import tomli_w

from tieline_sim.scenario import DERIVED_SETTINGS, Scenario

from .cautions import cautions, unequal_cts
from .rules import Advice, own_advice, shared_advice
from .study import Study

__all__ = ["Advice", "Suggestion", "suggest"]

_REASON_COLUMN, _WIDTH = 30, 100


@dataclass(frozen=True)
class Suggestion:
    """`shared` goes to every end, and `own` has what each needs besides, from terminal 1 on."""

    shared: list[Advice]
    own: list[list[Advice]]
    warnings: list[str]

    def advice(self, terminal: int | None = None) -> list[Advice]:
        """What all ends share, or all that one of them needs."""
        return self.shared if terminal is None else self.own[terminal - 1] + self.shared

    def settings(self, terminal: int | None = None) -> dict[str, Any]:
        return {name: value for name, value, _ in self.advice(terminal)}

    def toml(self, terminal: int | None = None) -> str:
        """The text of a settings file."""
        lines = [line for text in self.warnings for line in _comment(f"Warning: {text}", 0)]
        lines.append("[settings]")
        for name, value, reason in self.advice(terminal):
            assignment = tomli_w.dumps({name: value}).strip()
            first, *rest = _comment(reason, _REASON_COLUMN)
            lines += [f"{assignment:{_REASON_COLUMN - 1}} {first.lstrip()}", *rest]
        return "\n".join(lines) + "\n"

    def applied_to(self, scenario: Scenario) -> Scenario:
        """The scenario, with these settings in place of its own."""
        content = scenario.model_dump(by_alias=True, exclude_unset=True)
        content["settings"] = self.settings()
        content["terminal"] = []
        for terminal, own in zip(scenario.terminals, self.own, strict=True):
            table = terminal.model_dump(by_alias=True, exclude_unset=True, exclude={"settings"})
            settings = {name: value for name, value, _ in own if name not in DERIVED_SETTINGS}
            content["terminal"].append(table | ({"settings": settings} if settings else {}))
        return Scenario.model_validate(content)


def suggest(scenario: Scenario) -> Suggestion:
    """It reads the channel's events alone, and of the settings the grid's and `trip_poles`."""
    study = Study(scenario)
    shared = list(shared_advice(study))
    own = [list(own_advice(study, number)) for number in scenario.numbers]
    warnings = cautions(study, {advice.name: advice.value for advice in shared})
    return Suggestion(shared, own, [*warnings, *unequal_cts(study)])


def _comment(text: str, column: int) -> list[str]:
    start = " " * column + "# "
    return textwrap.wrap(text, _WIDTH, initial_indent=start, subsequent_indent=start)
