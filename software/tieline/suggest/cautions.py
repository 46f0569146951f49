"""What no setting can mend."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from tieline_gateware.formats import COUNTS_PER_PU_CURRENT
from tieline_gateware.wire.registers import SETTINGS

from ..characteristic import Characteristic
from .study import LEAST_LINEAR_MS, Study

_FULL_SCALE_PU = 2**15 / COUNTS_PER_PU_CURRENT / math.sqrt(2)
#: A bolted fault should operate the phase element this many times over.
_LEAST_RATIO = 1.25


def cautions(study: Study, settings: Mapping[str, Any]) -> Iterator[str]:
    for number in study.scenario.numbers:
        yield from _of_the_cts(study, number)

    if len({terminal.vt for terminal in study.scenario.terminals}) > 1:
        yield "only some ends have voltages, so the charging current is not compensated"
    limits = SETTINGS["charging_pu"].limits
    if limits and study.capacitive_pu - study.reactors_pu > limits[1]:
        yield "the charging current is beyond what charging_pu can be: raise the CTs' ratio"
    if study.asymmetry_ms > settings["max_asymmetry_ms"]:
        yield f"the channel's {study.asymmetry_ms:g} ms of asymmetry is beyond max_asymmetry_ms"

    characteristic = Characteristic(*(settings[name] for name in Characteristic.__annotations__))
    if (ratio := characteristic.ratio(study.lightest_fault_pu)) < _LEAST_RATIO:
        yield (
            f"a bolted fault may draw only {abs(study.lightest_fault_pu.sum()):.2f} pu, which is "
            f"{ratio:.2f} times the restraint: the phase element may not see it"
        )


def _of_the_cts(study: Study, number: int) -> Iterator[str]:
    ct, whose = study.cts[number - 1], f"terminal {number}'s CTs"
    amps, rating = study.heaviest_pu(number) * study.data.base_amps, study.primary_amps(ct)
    if ct.class_volts and (needed := study.least_class_volts(ct, number)) > ct.class_volts:
        remedy = "less remanence"
        if needed < math.inf:
            remedy = f"{needed / ct.class_volts:.2f} times their class, or {math.ceil(needed)} V"
        yield (
            f"{whose} are too small: at {amps / 1e3:.1f} kA they may saturate after "
            f"{study.linear_ms(number):.1f} ms, and the relay needs {LEAST_LINEAR_MS:g} ms. "
            f"That takes {remedy}. Less burden or a higher ratio also helps"
        )
    if amps > _FULL_SCALE_PU * rating:
        yield (
            f"{whose} have too low a ratio: {amps / 1e3:.1f} kA is {amps / rating:.0f} times their "
            f"rating, and the ADC clips at {_FULL_SCALE_PU:.0f}"
        )
    scale, limits = rating / study.data.base_amps, SETTINGS["ct_scale"].limits
    assert limits is not None
    if not limits[0] <= scale <= limits[1]:
        yield f"{whose} are rated {rating:g} A, which is too far from the base for ct_scale"


def unequal_cts(study: Study) -> Iterator[str]:
    """What the file that all ends share leaves out."""
    for number, ct in enumerate(study.cts, 1):
        if (rating := study.primary_amps(ct)) != study.data.base_amps:
            yield (
                f"terminal {number}'s CTs are rated {rating:g} A, so that end needs ct_scale = "
                f"{rating / study.data.base_amps:.4g}. Its own file has that: --terminal {number}"
            )
