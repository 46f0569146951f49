"""The P-class frequency tests of IEC/IEEE 60255-118-1, as a yardstick: no claim of conformance."""

from collections.abc import Iterator
from typing import Any

from .. import checks
from ..case import Case
from .conditions import SETTLED_S, scenario

#: What the standard leaves out after a ramp begins: two reports, at ten a second.
_EXCLUDED_S = 0.2


def cases() -> Iterator[Case]:
    for hz in (58, 60, 62):
        yield _case(f"steady/{hz}hz", 5, 0.3, frequency_hz=hz)
    for order in (2, 3, 5, 7, 13, 31, 50):
        yield _case(f"harmonic/order-{order}", 5, 0.3, harmonics={order: 0.01})
    for name, from_hz, to_hz in (("rising", 58, 62), ("falling", 62, 58)):
        start_s = SETTLED_S - _EXCLUDED_S
        yield _case(f"ramp/{name}", 10, 1, frequency_hz=[[start_s, from_hz], [start_s + 4, to_hz]])
    for beat_hz in (0.5, 1, 2):
        for name, depth in (("phase", {"phase_rad": 0.1}), ("amplitude", {"amplitude": 0.1})):
            modulation = {"hz": beat_hz, **depth}
            yield _case(f"modulation/{name}-{beat_hz:g}hz", 60, 1 / beat_hz, modulation=modulation)


def _case(name: str, limit_mhz: float, watched_s: float, **line: Any) -> Case:
    subject = scenario(SETTLED_S + watched_s, terminals=[{"ppm": 0}, {}], voltage_pu=1, **line)
    return Case(f"p-class/{name}", subject, [checks.reported_error(limit_mhz, SETTLED_S)])
