"""The states of the system in which a line is tried: its fault levels, its load and its CTs."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from tieline_sim.scenario import Scenario, parse_scenario
from tieline_sim.scenario.model import Ct

from ..suggest.study import Study, loaded

#: What a CT that can saturate is taken to have, where its table does not say. IEC 61869-2 limits
#: the remanence of class PR. The ratio errors of neighbouring ends are opposed.
REMANENCE, PR_REMANENCE, RATIO_ERROR = 0.6, 0.1, 0.01
_CRYSTALS_PPM = (50.0, -50.0, 0.0)


class Condition(NamedTuple):
    """`line` has the settings, and no events."""

    name: str
    words: str
    line: Scenario


def as_studied(scenario: Scenario) -> Scenario:
    """The line in service, with the imperfections that its data leave out."""
    tables = scenario.model_dump(by_alias=True, exclude_unset=True)
    tables.get("line", {}).pop("energised_s", None)
    for k, (table, terminal) in enumerate(zip(tables["terminal"], scenario.terminals, strict=True)):
        table.pop("start_s", None)
        table.setdefault("ppm", _CRYSTALS_PPM[k])
        if terminal.ct and terminal.ct.class_volts:
            table["ct"] = _assumed(terminal.ct, k) | table["ct"]
    return parse_scenario(tables)


def _assumed(ct: Ct, k: int) -> dict[str, Any]:
    is_gapped = "PR" in (ct.accuracy_class or "").upper()
    remanence = PR_REMANENCE if is_gapped else REMANENCE
    return {"remanence": remanence, "ratio_error": RATIO_ERROR * (-1) ** k}


def conditions(study: Study) -> list[Condition]:
    """The first has the most fault level and the full load. No two are the same."""
    found: list[Condition] = []
    for condition in _conditions(study):
        if all(condition.line != other.line for other in found):
            found.append(condition)
    return found


def _conditions(study: Study) -> Iterator[Condition]:
    numbers = study.scenario.numbers
    most, least = study.weakened(()), study.weakened(numbers)
    yield Condition("most", "most fault level", most)
    yield Condition("least", "least fault level", least)
    yield Condition("unloaded", "no load", _without_remanence(loaded(least, 0.0)))
    yield Condition("reversed", "reversed load", loaded(most, -most.line.load_pu))
    for number in numbers:
        yield Condition(f"weak{number}", f"terminal {number} weak", study.weakened([number]))


def _without_remanence(line: Scenario) -> Scenario:
    return with_cts(line, lambda ct: {"remanence": 0.0})


def with_cts(line: Scenario, changes: Callable[[Ct], dict[str, Any]]) -> Scenario:
    """The line, with some keys of each CT changed."""
    terminals = tuple(
        t.model_copy(update={"ct": t.ct.model_copy(update=changes(t.ct))}) if t.ct else t
        for t in line.terminals
    )
    return line.model_copy(update={"terminals": terminals})
