"""Checking words against their registers' ranges."""

from collections.abc import Sequence

from ...datapath import Expr, clamp, leave_if, let, repeat
from ...pins import Config
from ...wire.registers import Block


def first_out_of_range(config: Config, block: Block, words: Sequence[Expr]) -> Expr:
    """The index of the first word that this build does not accept, or −1."""
    index = let(0)
    with repeat(1):
        for register, word in block.located(words):
            if limits := config.word_limits(register):
                index.set(block.index_of(register.name))
                leave_if(clamp(word, *limits) != word)
        index.set(-1)
    return index
