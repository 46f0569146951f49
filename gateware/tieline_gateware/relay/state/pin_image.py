"""The contact inputs, the time input and the further outputs, as variables of the program."""

from ...datapath import Condition, Flag, If, Input, Output, Packed, State, Word, let, where
from ...formats import TICK_HZ
from ...pins import CONTACT_INPUTS, EDGE, EDGE_LATENCY, OutputPin


class PinImage(State):
    """Elements read and write this image, and `scan` trades it with the pins once a beat."""

    levels = Word()  # the contacts from the lowest bit up, and then the time input
    edge_is_new = Flag()  # the time input has changed between the last two scans
    edge_rose = Flag()
    edge_at = Word()  # in ticks, as the clock's `sampled_at`. Of several in a beat, the first
    outputs = Word()

    def __init__(self, clock_hz: int) -> None:
        self._levels, self._edge = Input("levels"), Input("edge", wait=0)
        self._outputs = Output("outputs", len(OutputPin))
        # A pin changes half a clock before it is seen, and CONVST rises a clock after its stamp.
        self._latency_ticks = round((EDGE_LATENCY + 1.5) * TICK_HZ / clock_hz)

    def contact(self, number: int) -> Condition:
        """Whether an input is high. They are numbered from 1."""
        if not 1 <= number <= CONTACT_INPUTS:
            raise ValueError(f"the contact inputs are 1 to {CONTACT_INPUTS}, not {number}")
        return self.levels & 1 << number - 1 != 0

    def drive(self, pin: OutputPin, high: Condition) -> None:
        self.outputs = where(high, self.outputs | pin.value, self.outputs & ~pin.value)

    def start(self) -> None:
        """An edge from before the set-up may be none at all, but the pin's level at power-up."""
        let(self._edge)

    def scan(self) -> None:
        self._outputs.write(self.outputs)
        self.levels = self._levels
        word = let(self._edge)
        edge = Packed(EDGE, [word])
        self.edge_is_new = False
        with If(edge.is_new):
            self.edge_is_new = True
            self.edge_rose = edge.rose
            self.edge_at = (word & -4) - self._latency_ticks
