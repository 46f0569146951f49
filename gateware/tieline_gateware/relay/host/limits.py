"""Checking words against their registers' ranges."""

from collections.abc import Sequence

from ...datapath import Expr, clamp, leave_if, let, repeat
from ...pins import Config
from ...wire.registers import SETTINGS, Block

FIRST_OF_LINKS = SETTINGS.index_of("carrier")


def first_out_of_range(
    config: Config, block: Block, words: Sequence[Expr], left_out: bool = False
) -> Expr:
    """The index of the first word that this build does not accept, or −1.

    It looks either at the registers that the build has, or at those that it has `left_out`.
    """
    index, last = let(0), 0
    with repeat(1):
        for register, word in block.located(words, secrets=True):
            if config.leaves_out(register) != left_out:
                continue
            if limits := config.word_limits(register):
                place = block.index_of(register.name)
                # Counting on takes a clock more than naming the index, and saves a constant.
                index.set(index + (place - last) if last and place >= FIRST_OF_LINKS else place)
                last = place
                leave_if(clamp(word, *limits) != word)
            for refused in config.words_refused(register):
                leave_if(word == refused)
        index.set(-1)
    return index
