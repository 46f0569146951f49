"""The fault recorder."""

from collections.abc import Sequence

from ...datapath import Elif, Expr, If, Parts, Plain, Ring, State, leave_if, minimum, pack, routine
from ...wire.registers import (
    RECORD_ADDRESS,
    RECORD_ROW,
    RECORD_ROWS,
    RECORD_ROWS_AFTER_TRIP,
    Recording,
)
from ..state.view import status


class _Row(State):
    contents = Parts(Plain, RECORD_ROW.size // 32)


class Recorder:
    """Writes a row a sample, and stops 21 cycles after a trip until the host clears it.

    Its state is in the status registers, so a record survives a restart.
    """

    def __init__(self, samples: Sequence[Expr], sampled_at: Expr) -> None:
        self._samples, self._sampled_at = samples, sampled_at
        self._rows = Ring(_Row, RECORD_ADDRESS, RECORD_ROWS)

    @routine
    def record(self) -> None:
        leave_if(status.recorder == Recording.FULL)
        [flags] = pack(
            RECORD_ROW,
            tripping=status.tripping,
            armed=status.armed,
            locked=status.locked,
            testing=status.testing,
        )
        flags |= self._sampled_at & -(2 ** (RECORD_ROW["sampled_at"].offset % 32))
        row = self._rows[status.record_next]
        for word, value in zip(row.all_words(), [*self._samples, flags], strict=True):
            word.set(value)

        with If(status.recorder == Recording.WAITING):
            with If(status.tripping != 0):
                status.recorder = Recording.TRIGGERED
                status.record_trigger = status.record_next
        with Elif(_row(status.record_next - status.record_trigger) == RECORD_ROWS_AFTER_TRIP):
            status.recorder = Recording.FULL
        status.record_next = _row(status.record_next + 1)
        status.record_rows = minimum(status.record_rows + 1, RECORD_ROWS)


def clear_record() -> None:
    status.recorder = Recording.WAITING
    status.record_rows = 0


def _row(index: Expr) -> Expr:
    return index & RECORD_ROWS - 1
