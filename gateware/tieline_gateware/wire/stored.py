"""The settings as the flash keeps them: two pages, of which the first has a checksum.

    page 1   a header, the first PAGE_SETTINGS words, and at its end the checksums of page 2 and
             of itself
    page 2   the later settings' words, if the header counts any

Words go to the flash highest byte first. There are two copies, each in a block of its own.
"""

from amaranth.lib import data

from .digest import polynomial

#: Beyond the largest bitstream of any board, and within the smallest flash.
STORE_ADDRESS = 0x300000
#: The most that any board's flash erases at once.
BLOCK_BYTES = 0x40000
COPIES = (STORE_ADDRESS, STORE_ADDRESS + BLOCK_BYTES)

#: The next two blocks count the starts with a key: each clears the next byte, and none is erased.
TALLY_ADDRESS, TALLY_BYTES = STORE_ADDRESS + 2 * BLOCK_BYTES, 2 * BLOCK_BYTES
#: The epoch of the first such start. The one below it is the software peer's.
FIRST_EPOCH = 2

STORED_VERSION = 1
#: `words` counts those that held settings in the release that stored them. A later release
#: gives its newer settings the values that it was built with.
STORED_HEADER = data.StructLayout({"words": 8, "version": 8, "magic": 16})
STORED_MAGIC = 0x5453  # "TS"
#: One page of the flash, header and checksum included.
STORED_WORDS = 64
PAGE_SETTINGS = 56

checksum = polynomial
