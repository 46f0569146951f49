"""The inverse-time curves of IEC 60255-151 and IEEE C37.112."""

from typing import NamedTuple

#: A larger multiple of the pickup counts as this.
LARGEST_MULTIPLE = 30


class Curve(NamedTuple):
    """t = TMS·(k / (M^α − 1) + c) seconds, where M is the current over the pickup."""

    k: float
    alpha: float
    c: float = 0.0

    def seconds(self, multiple: float, tms: float) -> float:
        return tms * (self.k / (min(multiple, LARGEST_MULTIPLE) ** self.alpha - 1) + self.c)


CURVES = {
    "iec-normal": Curve(0.14, 0.02),
    "iec-very": Curve(13.5, 1),
    "iec-extremely": Curve(80, 2),
    "ieee-moderately": Curve(0.0515, 0.02, 0.114),
    "ieee-very": Curve(19.61, 2, 0.491),
    "ieee-extremely": Curve(28.2, 2, 0.1217),
}
