"""Which bit an upset flips."""

import numpy as np

from tieline_gateware.pins import Config
from tieline_gateware.relay.state.memory_map import GUARDED_WORDS

from .engines.build import program_sizes
from .scenario.events import Upset
from .station import Memory


def chosen_bit(upset: Upset, seed: int, config: Config) -> tuple[Memory, int, int]:
    """The memory, the address and the bit. Every word that the relay acts on is as likely.

    The event log and the fault record lie above those in the RAM, and only a host reads them.
    """
    random = np.random.default_rng([seed, upset.terminal, round(upset.at_s * 1e9)])
    sizes = program_sizes(config)
    temporaries = sizes["temporaries"]
    if upset.memory == "ram":
        memory, words, bits, entries = Memory.RAM, GUARDED_WORDS, 32, range(1, temporaries)
    else:
        memory, words, bits = Memory.STEPS, sizes["steps"], sizes["step_bits"]
        entries = range(temporaries, temporaries + sizes["constants"])
    place = int(random.integers(words + len(entries)))
    if place < words:
        return memory, place, int(random.integers(bits))
    return Memory.TABLE, entries[place - words], int(random.integers(32))
