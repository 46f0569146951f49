"""A CT's ratio and accuracy class, as its nameplate gives them."""

import re

_NUMBER = r"(\d+(?:\.\d+)?)"
#: A CT's exciting current goes with this power of its flux, and is so many times its rated current
#: at its `class_volts`. That is the 10 % error at 20 times the rating of IEEE C57.13.
_SATURATION_POWER, _EXCITING_PU, _IEEE_LIMIT_FACTOR = 20, 2.0, 20
#: IEC 61869-2 rates a CT with a burden at a power factor of 0.8, or of 1 if it is below 5 VA.
_IEC_BURDEN, _IEC_RESISTIVE_BELOW_VA = 0.8 + 0.6j, 5


def rated_amps(ratio: str) -> tuple[float, float]:
    """The primary and the secondary rating of a ratio such as `1200:5` or `1000/1 A`."""
    found = re.fullmatch(rf"\s*{_NUMBER}\s*A?\s*[:/]\s*{_NUMBER}\s*A?\s*", ratio)
    if not (found and 1 <= float(found[1]) <= 100_000 and 0.1 <= float(found[2]) <= 10):
        raise ValueError(
            f'ratio must be primary and secondary amperes, as "1200:5" or "1000:1", not {ratio!r}'
        )
    return float(found[1]), float(found[2])


def class_volts(
    name: str, secondary_amps: float, winding_ohm: float, rated_va: float | None
) -> float:
    """The winding's emf at which the poorest CT of this class draws twice its rated current."""
    squeezed = name.upper().replace(" ", "")
    if ieee := re.fullmatch(r"[CKT]([1-9]\d{1,3})", squeezed):
        if rated_va is not None:
            raise ValueError(f"rated_va is for an IEC class such as 5P20; {name} names its volts")
        return float(ieee[1]) + _IEEE_LIMIT_FACTOR * secondary_amps * winding_ohm
    if iec := re.fullmatch(r"(5|10)PR?([1-9]\d{0,2})", squeezed):
        if rated_va is None:
            raise ValueError(f"class {name} needs rated_va, the burden at which it is rated")
        error, limit_factor = float(iec[1]) / 100, float(iec[2])
        burden = 1 if rated_va < _IEC_RESISTIVE_BELOW_VA else _IEC_BURDEN
        loop_ohm = abs(winding_ohm + burden * rated_va / secondary_amps**2)
        further = (_EXCITING_PU / (error * limit_factor)) ** (1 / _SATURATION_POWER)
        return float(limit_factor * secondary_amps * loop_ohm * further)
    raise ValueError(
        f'class must be as "C400", "5P20" or "10P10", not {name!r}; for any other, give class_volts'
    )
