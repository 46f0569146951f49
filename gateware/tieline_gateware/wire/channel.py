"""What a frame port needs of whatever carries its bytes."""

from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out


class ByteChannel(wiring.Signature):
    """Bytes to and from a UART or a UDP socket, seen from the frame port.

    Time stamps are exact if the carrier keeps two promises. A frame starts on the wire a fixed
    time after `tx` hands over its first byte. And `rx_start` pulses a fixed time after a frame
    starts on the wire, before that frame's first byte and after the first byte of the last.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                "tx": Out(stream.Signature(8)),
                "rx": In(stream.Signature(8)),
                "rx_start": In(1),
                "rx_idle": In(1),  # a pulse: the line has gone quiet, so no frame is under way
            }
        )
