"""How fault records are kept. A record is a header, a ring of blocks, and a ring of rows.

A READ from `RECORD_ADDRESS` on gives these words of the record whose number is in data[1]. With 0
there, it gives the first record as rows of `RECORD_ROW`, which is all that released hosts know.
"""

from typing import NamedTuple

from amaranth.hdl import signed
from amaranth.lib import data

from ..formats import PHASES, SAMPLES_PER_CYCLE
from .protocol import DATA_WORDS
from .registers import RECORD_ADDRESS, RECORD_ROWS, RECORD_ROWS_AFTER_TRIP

#: Its words in order: three as the `record_` registers, and the others as those of `TIME`.
HEADER = ("trigger", "next", "rows", "second", "second_at", "crystal_ppm", "origin")

#: A block describes half a cycle of rows.
BLOCK_SAMPLES = SAMPLES_PER_CYCLE // 2
SAMPLES_PER_STATE = 8
FAR_ENDS = 2
BLOCK = data.StructLayout(
    {
        "first_at": 32,  # the times of its first and last rows, in ticks
        "last_at": 32,
        "number": 6,  # of its first row, within the cycle that phasors are referred to
        "age": signed(26),  # samples from the end of the phasors' window to that row
        "phasors": data.ArrayLayout(32, FAR_ENDS * len(PHASES)),  # each a `PHASOR`
        "states": data.ArrayLayout(32, BLOCK_SAMPLES // SAMPLES_PER_STATE),
    }
)
BLOCK_WORDS = BLOCK.size // 32
#: The first six bits are as in `RECORD_ROW`.
RECORD_STATE = data.StructLayout(
    {
        "tripping": 3,
        "armed": 1,
        "locked": 1,
        "testing": 1,
        "picked_up": 3,
        "external": 3,
        "element": 5,
        "alarms": 15,  # the first of them
    }
)
#: A row is the first words of `RECORD_ROW`.
ROW_WORDS = len(PHASES)


class Shape(NamedTuple):
    """A row is kept of `every` so many samples. A record ends with a block."""

    every: int
    rows: int
    rows_after_trip: int

    @property
    def block_rows(self) -> int:
        return BLOCK_SAMPLES // self.every

    @property
    def state_rows(self) -> int:
        return SAMPLES_PER_STATE // self.every

    @property
    def rows_offset(self) -> int:
        return len(HEADER) + self.rows // self.block_rows * BLOCK_WORDS

    @property
    def words(self) -> int:
        return self.rows_offset + self.rows * ROW_WORDS


#: The first record has every sample of 32 cycles. The others have 16 samples in each of 16 cycles.
FIRST = Shape(1, RECORD_ROWS, RECORD_ROWS_AFTER_TRIP)
SHORT = Shape(4, 16 * 16, 10 * 16)
SHORT_ADDRESS = RECORD_ADDRESS + FIRST.words
assert SHORT_ADDRESS + SHORT.words + DATA_WORDS <= 2 * RECORD_ADDRESS
#: Five words among the registers say how far the short record has come, so they outlast a restart.
SHORT_STATE_ADDRESS = 237

#: With the feature `eight_records`, the short ones lie in a memory of their own.
ARCHIVED_RECORDS = 7
ARCHIVE_WORDS = ARCHIVED_RECORDS * SHORT.words + DATA_WORDS
