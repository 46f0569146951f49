"""Number formats that gateware, simulator and host share."""

import math

SAMPLES_PER_CYCLE = 64
SAMPLE_NUMBER_BITS = 14
#: A sample is the mean of so many conversions.
CONVERSIONS_PER_SAMPLE = 4

#: Every terminal counts time in ticks of its own crystal, at this rate whatever its clock.
#: 32 bits of them wrap after 14.3 s.
TICK_HZ = 300_000_000
MICROSECOND = TICK_HZ // 1_000_000
MILLISECOND = TICK_HZ // 1_000

#: The NCO takes the length of a cycle in ticks, with this many fraction bits.
PERIOD_FRACTION_BITS = 8

#: The sampling clock's range, in cycles a second. The datapath's budget is a sample at the top.
MIN_CLOCK_HZ = 37.0
MAX_CLOCK_HZ = 72.0

#: ADC counts of an instantaneous value of 1 pu. A sine of 1 pu rms peaks at √2 times as many.
#: Full scale is 46 pu rms of current and 2 pu rms of voltage.
COUNTS_PER_PU_CURRENT = 2**15 / (46 * math.sqrt(2))
COUNTS_PER_PU_VOLTAGE = 2**15 / (2 * math.sqrt(2))
#: With `second_ct`, a current of 1 pu gives a voltage input as many counts as this voltage.
CURRENT_ON_VOLTAGE_INPUT = COUNTS_PER_PU_CURRENT / COUNTS_PER_PU_VOLTAGE

PHASES = "abc"
