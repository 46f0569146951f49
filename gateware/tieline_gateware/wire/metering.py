"""The phasors of every end, as they lie among the status registers."""

from amaranth.hdl import signed
from amaranth.lib import data

#: Rms, and referred to the sample counter that the ends share.
METERED_CURRENT = data.StructLayout({"re": signed(32), "im": signed(32)})
METERED_VOLTAGE = data.StructLayout({"re": signed(16), "im": signed(16)})
CURRENT_PU, VOLTAGE_PU = 2**-16, 2**-13

METERED_END = data.StructLayout(
    {
        "terminal": 32,  # its ID, or 0 if it is not heard
        "ct_scale": 32,  # with 16 fraction bits, or 0 if it is not known
        "voltages": data.ArrayLayout(METERED_VOLTAGE, 3),
        "currents": data.ArrayLayout(METERED_CURRENT, 3),
    }
)
END_WORDS = METERED_END.size // 32
#: This end, and the far end of each link.
METERING_WORDS = 3 * END_WORDS
