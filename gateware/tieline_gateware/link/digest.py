"""A digest of the settings that must be the same at all ends."""

from collections.abc import Sequence
from typing import Any

from ..host.registers import SETTINGS
from .frames import SYNC_FRAME

DIGEST_BITS = SYNC_FRAME["note"].width
MULTIPLIER = 0x2C1B3C6D


def mix(words: Sequence[Any], multiplier: Any = MULTIPLIER) -> Any:
    """The hash whose top bits are the digest. Serves Python's integers and the datapath's."""
    shared = [word for register, word in zip(SETTINGS, words, strict=False) if register.shared]
    value = shared[0] * multiplier
    for word in shared[1:]:
        value = (value + word) * multiplier
    return value


def settings_digest(words: Sequence[int]) -> int:
    """The digest of a settings block, as the signed number that `note` carries."""
    return ((mix(words) + 2**31) % 2**32 - 2**31) >> 32 - DIGEST_BITS
