"""Symmetrical components."""

import math

from ...datapath import (
    Array,
    Condition,
    Expr,
    If,
    Phasor,
    PhasorField,
    State,
    Word,
    for_each,
    routine,
)
from ..state.phasor_word import unpack_phasor


class OnePhasor(State):
    value = PhasorField()


class _Phase(OnePhasor):
    packed = Word()


class Sequences(State):
    """Positive and negative sequence of the three phasors that it was last given.

    I⁺ = (Ia + a·Ib + a²·Ic) / 3 and I⁻ = (Ia + a²·Ib + a·Ic) / 3, with a = exp(j2π/3).
    With ACB rotation b and c change places.
    """

    positive = PhasorField()
    negative = PhasorField()

    def __init__(self, acb: Condition) -> None:
        self._acb = acb
        self._phases = Array(_Phase, 3)

    @routine
    def _resolve(self) -> None:
        a, b, c = (phase.value for phase in self._phases)
        along = ((a - (b + c) * 0.5) * (1 / 3)).kept()
        across = OnePhasor()
        across.value = (b - c) * (math.sqrt(3) / 6)
        with If(self._acb):
            across.value = -across.value
        self.positive = along.plus_j(across.value)
        self.negative = along.minus_j(across.value)

    def balanced(self) -> list[Phasor]:
        """The positive sequence, as it is in each phase."""
        half, across = (self.positive * -0.5).kept(), OnePhasor()
        across.value = self.positive * (math.sqrt(3) / 2)
        with If(self._acb):
            across.value = -across.value
        return [self.positive, half.minus_j(across.value), half.plus_j(across.value)]

    def of(self, phasors: list[Phasor]) -> None:
        for phase, phasor in zip(self._phases, phasors, strict=True):
            phase.value = phasor
        self._resolve()

    def of_words(self, words: list[Expr]) -> None:
        """The same, for phasors as frames carry them."""
        for phase, word in zip(self._phases, words, strict=True):
            phase.packed = word
        self._unpack()

    @routine
    def _unpack(self) -> None:
        with for_each(self._phases) as phase:
            phase.value = unpack_phasor(phase.packed)
        self._resolve()
