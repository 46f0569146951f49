"""A digest of the settings that must be the same at all ends."""

from collections.abc import Sequence
from typing import Any

from .frames import SYNC_FRAME
from .registers import SETTINGS

DIGEST_BITS = SYNC_FRAME["note"].width
MULTIPLIER = 0x2C1B3C6D


def mix(words: Sequence[Any], multiplier: Any = MULTIPLIER) -> Any:
    """The hash whose top bits are the digest. Serves Python's integers and the datapath's.

    A setting that is newer than the first release adds nothing at its default, so that terminals
    of different releases agree.
    """
    shared = [(register, word) for register, word in SETTINGS.located(words) if register.shared]
    first = [word for register, word in shared if SETTINGS.index_of(register.name) < SETTINGS.size]
    value = first[0] * multiplier
    for word in first[1:]:
        value = (value + word) * multiplier
    changes: Any = 0
    for register, word in shared[len(first) :]:
        changes = (word - register.encode(register.default) + changes) * multiplier
    return value + changes


def settings_digest(words: Sequence[int]) -> int:
    """The digest of a settings block, as the signed number that `note` carries."""
    return ((mix(words) + 2**31) % 2**32 - 2**31) >> 32 - DIGEST_BITS
