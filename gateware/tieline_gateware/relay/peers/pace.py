"""How many samples lie between a link's frames: the fewest that hold one, and its pause."""

from typing import NamedTuple

from ...datapath import (
    FRACTION,
    Condition,
    Expr,
    If,
    Parts,
    Plain,
    State,
    Word,
    leave,
    let,
    routine,
    where,
)
from ...formats import TICK_HZ
from ...pins import Config
from ...wire.bits import MAX_SLOTS
from ..state.clock import SAMPLES_PER_BEAT


class Gap(NamedTuple):
    """So many samples, and a beat more above each of these frequencies."""

    samples: int
    longer_above_hz: tuple[int, ...] = ()


#: A UART, as so many slots. At 64 kbit/s it is slower than one, with ten bits to the byte.
SLOW_UART, FAST_UART = 0, MAX_SLOTS

#: For plain frames and for sealed ones, from so many slots of 64 kbit/s on.
GAPS = {
    9: (Gap(4), Gap(4)),
    7: (Gap(4), Gap(8)),
    5: (Gap(8), Gap(8)),
    4: (Gap(8), Gap(12)),
    3: (Gap(12), Gap(12)),
    2: (Gap(16), Gap(20)),
    1: (Gap(28), Gap(28, (61, 68))),
    SLOW_UART: (Gap(28, (66,)), Gap(32, (61, 68))),
}


class _Chosen(State):
    samples = Word()
    periods = Parts(Plain, 2)  # at which the gap grows. 0 if it does not


class Pace:
    """The gaps that a build may need, and a link's choice among them."""

    def __init__(self, config: Config) -> None:
        self._chosen = _Chosen()
        self._rows = tuple(
            (slots, gaps[: 1 + config.authentication])
            for slots, gaps in GAPS.items()
            if config.carriers or slots in (SLOW_UART, max(GAPS))
        )
        gaps = [gap for _, row in self._rows for gap in row]
        self._steps = max(len(gap.longer_above_hz) for gap in gaps)
        self._possible = tuple(
            sorted(
                {
                    gap.samples + SAMPLES_PER_BEAT * beats
                    for gap in gaps
                    for beats in range(1 + len(gap.longer_above_hz))
                }
            )
        )

    def choose(self, slots: Expr, sealed: Condition) -> None:
        """Once after each start."""
        _choose(self._rows, let(self._chosen.address), let(sealed), slots)

    def gap(self, period: Expr) -> Expr:
        gap = self._chosen.samples
        for limit in self._chosen.periods[: self._steps]:
            gap = where(period > limit.value, 0, SAMPLES_PER_BEAT) + gap
        return gap

    def reciprocal(self, gap: Expr) -> Expr:
        """Rounded up."""
        return _reciprocal(self._possible, gap)


@routine
def _choose(
    rows: tuple[tuple[int, tuple[Gap, ...]], ...], address: Expr, sealed: Expr, slots: Expr
) -> None:
    chosen = _Chosen.pointed_at(address)

    def take(gap: Gap) -> None:
        chosen.samples = gap.samples
        for period, hz in zip(chosen.periods, gap.longer_above_hz, strict=False):
            period.value = round(TICK_HZ / hz)
        leave()

    for least, (plain, *others) in rows:
        with If(slots >= least):
            for gap in set(others) - {plain}:
                with If(sealed != 0):
                    take(gap)
            take(plain)


@routine
def _reciprocal(gaps: tuple[int, ...], gap: Expr) -> Expr:
    result = let((2**32 // gaps[0] + 1) / 2**32, FRACTION)
    for possible in gaps[1:]:
        with If(gap == possible):
            result.set((2**32 // possible + 1) / 2**32)
    return result
