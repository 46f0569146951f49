"""How equations reach the logic around the datapath."""

from .expressions import Expr, Value, expr
from .program import Op, Port, current


class Input(Expr):
    """A wire, read wherever it appears in an expression.

    With a `wait` it is a stream: each reading takes a word, which must be there within that many
    clocks of the program's last transfer on any stream. Steps in between cost nothing.
    """

    def __init__(self, name: str, fraction: int = 0, wait: int | None = None) -> None:
        self.fraction = fraction
        self._port = current().add_port(Port(name, is_input=True, wait=wait))

    def compute(self) -> None:
        current().emit(Op.INPUT, self._port)


class Output:
    """A register of `width` bits. With a `wait` it is a stream, taken within that many clocks."""

    def __init__(
        self, name: str, width: int = 32, fraction: int = 0, wait: int | None = None, init: int = 0
    ) -> None:
        self._fraction = fraction
        self._port = current().add_port(Port(name, False, wait, width, init))

    def write(self, value: Value) -> None:
        expr(value).load(self._fraction)
        current().emit(Op.OUTPUT, self._port)
