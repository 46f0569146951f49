"""The kinds of value that a scenario holds, with their ranges."""

from collections.abc import Iterable
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

MAX_DURATION_S = 3600


class Table(BaseModel):
    """A TOML table. It has no keys but its own, and does not change."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    #: The keys that need a `[circuit]`; and those that it replaces, each with what to use instead.
    circuit_keys: ClassVar[tuple[str, ...]] = ()
    ideal_keys: ClassVar[dict[str, str]] = {}

    def changed(self, keys: Iterable[str]) -> list[str]:
        """Those of these keys that do not have their defaults."""
        fields = type(self).model_fields
        return [key for key in keys if getattr(self, key) != fields[key].default]

    def written(self, key: str) -> str:
        """A key as a file has it."""
        return type(self).model_fields[key].alias or key


def within(low: float, high: float) -> Any:
    """A number in this range. Text and booleans do not pass for one."""
    return Field(ge=low, le=high, strict=True)


def _check_phases(phases: str) -> str:
    phases = phases.lower()
    if not phases or len(set(phases)) != len(phases) or not set(phases) <= set("abc"):
        hint = "; for a fault to ground, add ground = true" if set(phases) & set("gn") else ""
        raise ValueError(f'must name phases, as "a", "bc" or "abc", not {phases!r}{hint}')
    return phases


def _check_ends(ends: tuple[int, int]) -> tuple[int, int]:
    if ends[0] == ends[1]:
        raise ValueError("must be two different terminals")
    return ends


Seconds = Annotated[float, within(0, MAX_DURATION_S)]
Duration = Annotated[float, Field(gt=0, le=MAX_DURATION_S, strict=True)]
Hertz = Annotated[float, within(10, 100)]
Current = Annotated[float, within(-100, 100)]
TapCurrent = Annotated[float, within(0, 100)]
Degrees = Annotated[float, within(-360, 360)]
Ratio = Annotated[float, within(0, 1)]
Delay = Annotated[float, within(0, 1000)]
TerminalNumber = Annotated[int, within(1, 3)]
Ends = Annotated[tuple[TerminalNumber, TerminalNumber], AfterValidator(_check_ends)]
Phases = Annotated[str, AfterValidator(_check_phases)]
