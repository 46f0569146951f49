"""The files that a study leaves."""

import json
from collections.abc import Collection
from pathlib import Path

from tieline_sim.scenario import scenario_toml

from ..files import write_atomically
from .findings import Findings
from .report import report_html

REPORT, FAILURES, WITH_SETTINGS = "study.html", "failures", "with-settings.toml"
_FAILURE_HEADING = "# A case that failed its study: "


def write_files(
    findings: Findings, folder: Path, title: str, inputs: Collection[Path]
) -> list[str]:
    """Returns the names of those that were not written, because they are among the `inputs`."""
    warnings = findings.warnings
    if findings.failures:
        warnings = [f"these settings failed their study, with {findings.verdict}", *warnings]
    contents = {
        f"{FAILURES}/{outcome.case.name}.toml": (
            f"{_FAILURE_HEADING}{outcome.case.words}.\n# Here, {outcome.failure}.\n\n"
            + scenario_toml(outcome.case.scenario)
        )
        for outcome in findings.failures
    }
    for number in findings.line.scenario.numbers:
        contents[f"terminal{number}.toml"] = findings.choice.toml(number, warnings)
    contents[WITH_SETTINGS] = scenario_toml(findings.choice.scenario)
    contents["study.json"] = json.dumps(findings.as_json(), indent=2, allow_nan=False) + "\n"
    contents[REPORT] = report_html(findings, title)

    kept = {path.resolve() for path in inputs}
    for path in (folder / FAILURES).glob("*.toml"):
        if path.resolve() not in kept and _is_a_failure(path):
            path.unlink()
    if findings.failures:
        (folder / FAILURES).mkdir(exist_ok=True)
    spared = [name for name in contents if (folder / name).resolve() in kept]
    for name, content in contents.items():
        if name not in spared:
            write_atomically(folder / name, content)
    return spared


def _is_a_failure(path: Path) -> bool:
    """Whether an earlier study wrote this file."""
    return path.is_file() and path.read_bytes().startswith(_FAILURE_HEADING.encode())
