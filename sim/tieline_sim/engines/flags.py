"""The trip and status pins whose changes are logged, as one word."""

from typing import Any

from amaranth.lib import data

from tieline_gateware.pins import OutputPin
from tieline_gateware.wire.registers import ELEMENT_BITS, Alarm

FLAGS = data.StructLayout(
    {
        "trip": 3,
        "outputs": len(OutputPin),
        "locked": 1,
        "armed": 1,
        "testing": 1,
        "source": 2,
        "alarms": len(Alarm),
        "healthy": 1,
        "element": ELEMENT_BITS,
    }
)
_FIELDS = {name: (field.offset, 2**field.width - 1) for name, field in FLAGS}


def flag(flags: Any, name: str) -> Any:
    """One field of a word of `FLAGS`, or of an array of them."""
    offset, mask = _FIELDS[name]
    return flags >> offset & mask
