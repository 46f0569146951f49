"""A digest of the settings that must be the same at all ends."""

from collections.abc import Sequence
from typing import Any

from .frames import SYNC_FRAME
from .registers import SETTINGS

DIGEST_BITS = SYNC_FRAME["note"].width
MULTIPLIER = 0x2C1B3C6D


def polynomial(words: Sequence[Any], multiplier: Any = MULTIPLIER) -> Any:
    """Any change of one word changes it. Serves Python's integers and the datapath's."""
    value = words[0] * multiplier
    for word in words[1:]:
        value = (value + word) * multiplier
    return value


def mix(words: Sequence[Any], multiplier: Any = MULTIPLIER) -> Any:
    """The hash whose top bits are the digest.

    A setting that is newer than the first release adds nothing at its default, so that terminals
    of different releases agree.
    """
    first: list[Any] = []
    second: list[Any] = []
    later: list[Any] = []
    for register, word in SETTINGS.located(words):
        index = SETTINGS.index_of(register.name)
        if register.shared and index < SETTINGS.size:
            first.append(word)
        elif register.shared:
            change = word - register.encode(register.default)
            (second if index < 2 * SETTINGS.size else later).append(change)
    value = polynomial(first, multiplier) + polynomial(second, multiplier)
    # The newest comes first, where one more that is zero changes nothing.
    return value + polynomial([*reversed(later), 0, 0, 0], multiplier) if later else value


def settings_digest(words: Sequence[int]) -> int:
    """The digest of a settings block, as the signed number that `note` carries."""
    return ((mix(words) + 2**31) % 2**32 - 2**31) >> 32 - DIGEST_BITS
