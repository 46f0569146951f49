"""What the ADC gives and the DFT takes."""

from amaranth.hdl import signed
from amaranth.lib import data

SAMPLE_BITS = 16

#: One phase at one instant, in ADC counts.
SAMPLE = data.StructLayout({"current": signed(SAMPLE_BITS), "voltage": signed(SAMPLE_BITS)})
