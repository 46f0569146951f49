"""`tieline run`: a scenario through the simulated terminals."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.table import Table

from tieline_gateware.errors import BadInput
from tieline_sim.engines.build import Engine, program_variables
from tieline_sim.plant.line import Source
from tieline_sim.results import Result
from tieline_sim.scenario import Scenario, built_in_scenarios, load_scenario
from tieline_sim.simulation import Simulation, Waves, default_config, make_plant

from ..report import story
from ..report.run import write_results
from ..report.waveforms import waveform_files
from .common import (
    DEFAULT_OUT,
    EngineOption,
    JsonOption,
    OutOption,
    console,
    number_pair,
    prepare_folder,
    print_json,
    progress,
)

_MOST_WAVES_S = 0.2
_MOST_WAVEFORMS_S = 60
_MOST_LINES = 16
_STYLES = {"event": "", "lock": "green", "alarm": "yellow", "trip": "bold red", "breaker": "cyan"}


def run(
    scenario: Annotated[str, typer.Argument(help="A TOML file, or a built-in name.")] = "demo",
    show_list: Annotated[
        bool, typer.Option("--list", help="List the built-in scenarios, and run none.")
    ] = False,
    waves: Annotated[
        str | None,
        typer.Option(metavar="FROM,TO", help="Dump every signal between these seconds, as VCD."),
    ] = None,
    as_json: JsonOption = False,
    out: OutOption = DEFAULT_OUT,
    engine: EngineOption = "rtl",
    waveforms: Annotated[
        bool,
        typer.Option("--waveforms", help="Also write a circuit's waves, as CSV and COMTRADE."),
    ] = False,
    watch: Annotated[
        str | None,
        typer.Option(
            metavar="NAME,NAME", help="Write these variables to watch.csv, and plot them."
        ),
    ] = None,
    list_variables: Annotated[
        bool, typer.Option("--list-variables", help="List what --watch can name, and run nothing.")
    ] = False,
) -> None:
    """Simulate the gateware through a scenario."""
    if show_list:
        _list_scenarios(as_json)
        return
    loaded = load_scenario(scenario)
    if list_variables:
        _list_variables(loaded, as_json)
        return
    if waveforms:
        _check_waveforms(loaded)
    simulate_and_report(
        loaded,
        title=Path(scenario).name,
        out=out,
        as_json=as_json,
        waves=None if waves is None else _waves(waves, loaded, out),
        engine=engine,
        waveforms=waveforms,
        watch=[] if watch is None else _watched_names(watch),
    )


def simulate_and_report(
    scenario: Scenario,
    *,
    title: str,
    out: Path,
    as_json: bool,
    source: Source | None = None,
    begin_s: float = 0.0,
    notes: Sequence[str] = (),
    extra: Mapping[str, Any] | None = None,
    waves: Waves | None = None,
    engine: Engine = "rtl",
    waveforms: bool = False,
    watch: Sequence[str] = (),
) -> Result:
    """Run with progress, write the files and print the summary. `extra` joins `result.json`."""
    source = source or make_plant(scenario)
    prepare_folder(
        out, "result.json", "trace.csv", "report.html", *(["watch.csv"] if watch else [])
    )
    with progress("Loading the gateware, which is compiled the first time"):
        simulation = Simulation(
            scenario, source=source, begin_s=begin_s, waves=waves, engine=engine, watch=watch
        )
    with progress("Simulating", scenario.duration_s) as done:
        simulation.advance(scenario.duration_s, done)
    result = simulation.result()

    summary = {**result.summary(), **(extra or {})}
    write_results(result, out, title, notes, summary, waveform_files(result) if waveforms else {})
    if as_json:
        print_json(summary)
    else:
        print_summary(result, out)
    return result


def _waves(window: str, scenario: Scenario, out: Path) -> Waves:
    from_s, to_s = number_pair("--waves", window)
    if not 0 <= from_s < min(to_s, scenario.duration_s):
        raise BadInput(f"--waves must be a span within the run's {scenario.duration_s:g} s")
    if to_s - from_s > _MOST_WAVES_S + 1e-9:
        raise BadInput(f"--waves may span at most {_MOST_WAVES_S:g} s, which takes gigabytes")
    return Waves(out, from_s, to_s)


def _watched_names(text: str) -> list[str]:
    if not (names := text.replace(",", " ").split()):
        raise BadInput("--watch needs the name of a variable: --list-variables shows them")
    return names


def _list_variables(scenario: Scenario, as_json: bool) -> None:
    names = list(program_variables(default_config(scenario)))
    if as_json:
        print_json({"variables": names})
    else:
        print(*names, sep="\n")


def _check_waveforms(scenario: Scenario) -> None:
    if scenario.circuit is None:
        raise BadInput("--waveforms gives amperes and volts, so the scenario needs a [circuit]")
    if scenario.duration_s > _MOST_WAVEFORMS_S:
        raise BadInput(f"--waveforms takes 8 MB a second: keep duration_s to {_MOST_WAVEFORMS_S}")


def _list_scenarios(as_json: bool) -> None:
    if as_json:
        print_json({"scenarios": built_in_scenarios()})
        return
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    for row in built_in_scenarios().items():
        table.add_row(*row)
    console.print(table)


def print_summary(result: Result, out: Path) -> None:
    log = story.log(result)
    for entry in log[:_MOST_LINES]:
        console.print(f"{entry.t_s:9.4f} s  {entry.text}", style=_STYLES[entry.kind])
    if len(log) > _MOST_LINES:
        console.print(f"{'':13}and {len(log) - _MOST_LINES} more")

    table = Table.grid(padding=(0, 2))
    table.add_column(style="dim")
    for row in story.headline(result):
        table.add_row(*row)
    table.add_row("Speed", f"{result.simulated_s / result.wall_s:.2f} × real time")
    console.print("", table)
    console.print(f"\nReport: {out / 'report.html'}", soft_wrap=True)
