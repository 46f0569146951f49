"""Switches each of protection's rules off in turn, and counts what then goes wrong.

python -m tieline.verify.bulk.ablation --cases 260 --file CASE.toml direction inrush
"""

from collections.abc import Iterator
from ipaddress import IPv4Address
from pathlib import Path
from typing import Annotated

import typer

from tieline_gateware.errors import BadInput
from tieline_gateware.relay.state.rules import SWITCH, Rule
from tieline_sim.results import Result
from tieline_sim.scenario import Scenario, load_scenario
from tieline_sim.scenario.events import Fault
from tieline_sim.simulation import Simulation

from .. import checks
from .cases import name_of, scenario_of
from .findings import examine
from .trials import SWITCHABLE, run_fast

#: What `trip/internal` allows a fault on the ideal line.
_IDEAL_CYCLES = 2.0
_MOST_NAMED = 3


def flaws(
    scenario: Scenario, without: Rule | None = None, cycles: float | None = None
) -> list[str]:
    """What goes wrong in a case: in the product's own build, or in one with a rule switched off.

    A circuit is judged as the campaign judges it. `cycles` is a closer limit on its trip times.
    """
    if without:
        settings = scenario.settings | {SWITCH: str(IPv4Address(without.value))}
        scenario = scenario.model_copy(update={"settings": settings})
    if scenario.circuit:
        finding = examine(0, run_fast(scenario, switchable=bool(without)))
        late = [f"tripped after {one} cycles" for one in finding.cycles if cycles and one > cycles]
        return [*finding.flaws.values(), *late]
    simulation = Simulation(scenario, engine="fast", config=SWITCHABLE if without else None)
    simulation.advance(scenario.duration_s)
    return list(_on_the_ideal_line(simulation.result(read_status=False), cycles or _IDEAL_CYCLES))


def _on_the_ideal_line(result: Result, cycles: float) -> Iterator[str]:
    faulted = "".join(f.phases for f in result.scenario.events_of(Fault) if f.zone == "internal")
    for number, phase, t_s in result.trips:
        if phase not in faulted:
            yield f"terminal {number} tripped {phase} at {t_s:.4f} s"
    if faulted and not (taken := checks.trip_time(cycles).measure(result)) <= cycles:
        yield f"tripped after {taken:.2f} cycles"


def main(
    rules: Annotated[list[str] | None, typer.Argument(help="By default, all of them.")] = None,
    cases: Annotated[int, typer.Option(min=0, help="So many of the campaign's.")] = 0,
    seed: int = 0,
    file: Annotated[list[Path] | None, typer.Option(help="A scenario. May be repeated.")] = None,
) -> None:
    """For each rule, print the cases that are right with it and wrong without it."""
    known = {rule.name.lower(): rule for rule in Rule}
    if unknown := [name for name in rules or () if name not in known]:
        raise typer.BadParameter(f"{unknown[0]} is not one of {', '.join(known)}")
    try:
        scenarios = {path.stem: load_scenario(path) for path in file or ()}
    except BadInput as error:
        raise typer.BadParameter(str(error)) from None
    scenarios |= {name_of(number): scenario_of(seed, number) for number in range(cases)}
    if not scenarios:
        raise typer.BadParameter("give --cases or --file")

    sound = {name: scenario for name, scenario in scenarios.items() if not flaws(scenario)}
    typer.echo(f"{len(sound)} of {len(scenarios)} cases are right with every rule.")
    for name in rules or known:
        broken = [case for case, scenario in sound.items() if flaws(scenario, known[name])]
        typer.echo(f"{name:24}{len(broken):6}  {' '.join(broken[:_MOST_NAMED])}")


if __name__ == "__main__":
    typer.run(main)
