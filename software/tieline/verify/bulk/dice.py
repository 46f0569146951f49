"""Seeded draws, rounded so that a saved case reads well."""

import math
import random
from collections.abc import Sequence
from typing import TypeVar

_T = TypeVar("_T")


class Dice:
    """The same labels give the same draws, in any process and any version of Python."""

    def __init__(self, *labels: object) -> None:
        self._random = random.Random("/".join(map(str, labels))).random

    def between(self, low: float, high: float) -> float:
        return rounded(low + (high - low) * self._random())

    def within(self, most: float) -> float:
        return self.between(-most, most)

    def spread(self, low: float, high: float) -> float:
        """Evenly on a logarithmic scale."""
        return rounded(low * math.pow(high / low, self._random()))

    def chance(self, probability: float) -> bool:
        return self._random() < probability

    def one_of(self, choices: Sequence[_T]) -> _T:
        return choices[int(self._random() * len(choices))]

    def shuffled(self, items: Sequence[_T]) -> list[_T]:
        return sorted(items, key=lambda _: self._random())


def rounded(value: float) -> float:
    return float(f"{value:.5g}")
