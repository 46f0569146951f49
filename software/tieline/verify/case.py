"""What a case is: something to run, and limits on what is measured of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from tieline_sim.engines.build import Engine
from tieline_sim.scenario import Scenario


@dataclass(frozen=True)
class Check:
    """`measure` must give at most `limit`. It gives NaN if what it waits for never happens.

    A row of cases is judged by its worst, or with `on_average` by their mean.
    """

    name: str
    measure: Callable[[Any], float]
    limit: float
    unit: str = ""
    on_average: bool = False


@dataclass(frozen=True)
class Case:
    """One run. Cases can be pickled, so that they can run anywhere.

    `name` is `group/row/variant`. `subject` is a scenario, or a function that does the experiment
    on the `engine` that it is given, and returns what the checks measure. With `after_lock_s`, a
    scenario ends that long after lock. `plot` names a curve of the report, and the place of this
    case on it. A case that `is_repeat` only widens its row's search for the worst: it runs on the
    RTL only if the fast engine finds it the worst of them.
    """

    name: str
    subject: Scenario | Callable[..., Any]
    checks: Sequence[Check]
    after_lock_s: float | None = None
    plot: tuple[str, float] | None = None
    engine: Engine = "rtl"
    is_repeat: bool = False

    @property
    def row(self) -> str:
        return self.name.rpartition("/")[0]
