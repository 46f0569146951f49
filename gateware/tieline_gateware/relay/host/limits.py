"""Checking words against their registers' ranges."""

from collections.abc import Sequence

from ...datapath import Expr, clamp, leave_if, let, repeat
from ...pins import Config
from ...wire.registers import Block


def first_out_of_range(config: Config, block: Block, words: Sequence[Expr], start: int = 0) -> Expr:
    """The index of the first word from `start` on that this build does not accept, or −1."""
    index, last = let(0), 0
    with repeat(1):
        for register, word in block.located(words, secrets=True):
            if block.index_of(register.name) < start:
                continue
            if limits := config.word_limits(register):
                # Counting on takes a clock more than naming the index, and saves a constant.
                place = block.index_of(register.name)
                index.set(index + (place - last))
                last = place
                leave_if(
                    word != limits[0] if len(set(limits)) == 1 else clamp(word, *limits) != word
                )
            for refused in config.words_refused(register):
                leave_if(word == refused)
        index.set(-1)
    return index
