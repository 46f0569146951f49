"""Scenarios: what the line, the terminals and the links are, and what happens to them."""

from .files import built_in_scenarios, load_scenario, parse_scenario, scenario_toml
from .model import DERIVED_SETTINGS, Scenario

__all__ = [
    "DERIVED_SETTINGS",
    "Scenario",
    "built_in_scenarios",
    "load_scenario",
    "parse_scenario",
    "scenario_toml",
]
