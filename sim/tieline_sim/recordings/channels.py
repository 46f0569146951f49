"""Which channels are three phases of current or voltage, and what their scales are."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tieline_gateware.errors import BadInput

from .capture import is_capture
from .recording import Channel, Recording

#: Phases a, b and c.
CurrentSet = tuple[Channel, ...]

_LISTED = 40
_MOST_CT_SCALE = 5.0
_LOOKALIKES = str.maketrans("авскм", "abckm")
_PHASE_LETTERS = ("abc", "rst", "ryb", "rwb", "uvw")
_RESIDUAL_NAME = re.compile(
    r"(?<![a-z])[iuv][ _]?([neg0o]|res\w*)(?![a-z])|neutr|earth|ground|resid"
)
#: Two cycles at 50 Hz, over which a set's balance is judged.
_OPENING_S = 0.04
#: Three phases of load trace a circle. Anything flatter than this ellipse is not plainly that.
_LEAST_ROUNDNESS = 0.6
_AMPERES = re.compile(
    r"(?:(k|kilo|千)|(m|milli|毫))? ?(?:a|amp(?:[eè]re)?s?|amпер|安培?)(?:\W.*|rms|pk)?"
)
_NO_UNIT = ("", "-", "none", "pu", "p.u.")
_VOLTS = re.compile(r"(?:(k|kilo|千)|(m|milli|毫))? ?(?:v|b|volts?|伏特?)(?:\W.*|rms|pk)?")
_OTHER_UNIT = re.compile(r"[km]?(w|va|var|hz|ohms?)|deg\w*|°")
_VOLTAGE_NAME = re.compile(
    r"(?<![a-z])[uv](?![a-z]{3})|(?<![a-z])[abc][uv](?![a-z])|volt(?!s?\W*$)|spann|tens|напр|电压"
)
#: Only a name with a phase in it says that volts are the line's, and not a probe's.
_PHASE_VOLTAGE_NAME = re.compile(r"(?<![a-z])([uv]|voltage)[ _(-]?([abcrsty]|l[123])")
_BETWEEN_PHASES = re.compile(r"[uv][ _]?(ab|bc|ca|l?12|l?23|l?31|l1-?l2|l2-?l3|l3-?l1|rs|st|tr)")
_CURRENT_NAME = re.compile(
    r"(?<![a-z])i(?![a-z]{3})|(?<![a-z])[abc]i(?![a-z])|cur|amp|str[oö]m|corr|courant|тоk|电流"
)


def _plain(text: str) -> str:
    """Lower case and single spaces, with Latin letters for the Cyrillic ones that look alike."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split()).translate(_LOOKALIKES)


def _prefix(match: re.Match[str] | None) -> float:
    return 1e3 if match and match[1] else 1e-3 if match and match[2] else 1.0


def amperes_per_unit(channel: Channel) -> float:
    """No unit, an unknown one, and a probe's volts are all taken as amperes."""
    unit = _plain(channel.unit)
    return _prefix(_AMPERES.fullmatch(unit) or _VOLTS.fullmatch(unit))


def volts_per_unit(channel: Channel) -> float:
    return _prefix(_VOLTS.fullmatch(_plain(channel.unit)))


def is_probe(channel: Channel) -> bool:
    """Whether a channel may be a current that was logged as the volts of its probe or shunt."""
    return (
        bool(_VOLTS.fullmatch(_plain(channel.unit)))
        and volts_per_unit(channel) <= 1
        and not _PHASE_VOLTAGE_NAME.search(_without_unit(channel))
    )


def _is_current(channel: Channel) -> bool:
    unit = _plain(channel.unit)
    if unit in _NO_UNIT or is_probe(channel):
        return bool(_CURRENT_NAME.search(_plain(channel.name)))
    return bool(_AMPERES.fullmatch(unit))


def _may_be_current(channel: Channel) -> bool:
    unit = _plain(channel.unit)
    return is_probe(channel) or not (_VOLTS.fullmatch(unit) or _OTHER_UNIT.fullmatch(unit))


def _is_voltage(channel: Channel) -> bool:
    name, unit = _without_unit(channel), _plain(channel.unit)
    if _is_current(channel) or _BETWEEN_PHASES.search(name):
        return False
    if unit in _NO_UNIT or is_probe(channel):
        return bool(_VOLTAGE_NAME.search(name) or (channel.phase and unit not in _NO_UNIT))
    return bool(_VOLTS.fullmatch(unit))


def _may_be_voltage(channel: Channel) -> bool:
    unit = _plain(channel.unit)
    return not (_AMPERES.fullmatch(unit) or _OTHER_UNIT.fullmatch(unit))


class Quantity(NamedTuple):
    name: str
    marks: Callable[[Channel], bool]  # whether a channel's unit or name says that it is one
    admits: Callable[[Channel], bool]  # whether the user may choose it as one


CURRENT = Quantity("current", _is_current, _may_be_current)
VOLTAGE = Quantity("voltage", _is_voltage, _may_be_voltage)


def require_currents(recording: Recording) -> None:
    """Refuse a recording in which no three channels could be the phase currents."""
    if sum(map(_may_be_current, recording.channels)) < 3:
        raise BadInput(
            f"{recording.path} has no currents in three phases; "
            f"its analog channels are: {_listing(recording.channels)}"
        )


def phase_sets(recording: Recording, quantity: Quantity) -> list[CurrentSet]:
    """The three-phase sets of waveforms, found by the channels' units, names and phase fields."""
    free = [channel for channel in recording.channels if quantity.marks(channel)]
    sets: list[CurrentSet] = []

    def take(candidates: Iterable[CurrentSet]) -> None:
        taken: set[Channel] = set()
        for found in candidates:
            if taken.isdisjoint(found):
                taken.update(found)
                sets.append(found)
        free[:] = [channel for channel in free if channel not in taken]

    for phases in _PHASE_LETTERS:
        for find in (_named_alike, _labelled_in_a_row):
            take(find(free, phases))
    # Digits also number branches, ends and feeders, so the waveforms have the first word.
    from_1, from_0 = (
        [*_named_alike(free, digits), *_labelled_in_a_row(free, digits)]
        for digits in ("123", "012")
    )
    balance = {found: _roundness(recording, found) for found in from_1 + from_0}
    balanced = [found for found, roundness in balance.items() if roundness > _LEAST_ROUNDNESS]
    # One phase of three branches may be balanced by chance, but its columns are seldom neighbours.
    take(sorted(balanced, key=lambda found: found[2].position - found[0].position != 2))
    has_sets = bool(sets)
    take(
        found
        for found in from_1
        if set(found) <= set(free)
        and not _RESIDUAL_NAME.search(_plain(found[0].name))
        and not (has_sets and balance[found] > 0)
    )
    sets.sort(key=lambda found: found[0].position)
    if len(sets) > 1:
        return [found for found in sets if not _holds_magnitudes(found)] or sets
    return sets


def _roundness(recording: Recording, found: CurrentSet) -> float:
    """1 for three balanced phases as the record opens, and 0 if those samples say nothing."""
    count = max(3, int(np.searchsorted(recording.t_s, _OPENING_S)))
    try:
        values = [channel.read() for channel in found]
    except BadInput:
        return 0.0
    opening = np.array([np.resize(one, count) for one in values])
    if not np.isfinite(opening).all() or np.ptp(opening) <= 0.01 * np.nanmax(np.abs(values[0])):
        return 0.0
    major, minor, _ = np.linalg.svd(opening, compute_uv=False)
    residual = np.linalg.norm(opening.sum(axis=0)) / np.sqrt(3)
    return float(max(minor - residual, 1e-3 * major) / major)


def named_like(voltages: CurrentSet, currents: CurrentSet) -> bool:
    """Whether the names differ only as those of VA2 and IA2 do."""
    voltage, current = (
        re.sub("current|voltage|电流|电压|[iuv]", "", _without_unit(found[0]))
        for found in (voltages, currents)
    )
    return voltage == current


def _named_alike(channels: list[Channel], phases: str) -> Iterator[CurrentSet]:
    """Channels whose names differ in the phase alone: IA1, IB1 and IC1."""
    groups: dict[tuple[str, str], list[list[Channel]]] = defaultdict(lambda: [[], [], []])
    for channel in channels:
        name = _plain(channel.name)[:100]
        for index, letter in enumerate(name):
            if letter in phases:
                groups[name[:index], name[index + 1 :]][phases.index(letter)].append(channel)
    for group in groups.values():
        yield from zip(*group, strict=False)


def _labelled_in_a_row(channels: list[Channel], phases: str) -> Iterator[CurrentSet]:
    """Neighbours whose phase fields, or the ends of whose names, give the phases: F1-IA, F2-IB."""
    labels = [(_plain(channel.phase) or _without_unit(channel))[-1:] for channel in channels]
    for first in range(len(channels) - 2):
        if sorted(labels[first : first + 3]) == sorted(phases):
            yield tuple(channels[labels.index(phase, first)] for phase in phases)


def choose(
    recording: Recording, wanted: Sequence[str] | None, option: str, besides: CurrentSet = ()
) -> list[CurrentSet]:
    """The sets whose sum the user gave with `option`, or else the recording's only set."""
    if wanted is not None:
        return _summands(recording, wanted, option)
    sets = [found for found in phase_sets(recording, CURRENT) if set(found).isdisjoint(besides)]
    if len(sets) == 1:
        return sets
    if sets:
        raise BadInput(
            f"{recording.path} has {len(sets)} three-phase current sets; "
            f"choose one:{offered(sets, option)}"
        )
    channels = recording.channels
    if len(channels) == 3 and not besides and not any(map(_is_named_voltage, channels)):
        return [channels]
    raise BadInput(
        f"{recording.path} has no currents that are marked as a three-phase set; name them with "
        f"{option} A,B,C. Its analog channels are: {_listing(channels)}"
    )


def _summands(recording: Recording, wanted: Sequence[str], option: str) -> list[CurrentSet]:
    """`1+4,2+5,3+6` is two sets. A plus sign within a channel's own name adds nothing."""
    names = {
        form(channel) for channel in recording.channels for form in (_plain_name, _without_unit)
    }
    terms = [[phase] if _plain(phase) in names else phase.split("+") for phase in wanted]
    if len(set(map(len, terms))) > 1:
        raise BadInput(f"{option}: each phase must add as many channels, as in 1+4,2+5,3+6")
    sets = [
        find_set(recording, one, option, CURRENT) for one in list(zip(*terms, strict=True)) or [()]
    ]
    if len({channel for found in sets for channel in found}) < 3 * len(sets):
        raise BadInput(f"{option} names a channel twice")
    return sets


def offered(sets: Sequence[CurrentSet], option: str) -> str:
    """A line for each set, with the option that chooses it."""
    return "".join(
        f"\n  {option} {','.join(str(channel.position) for channel in found)}   "
        + ", ".join(channel.name for channel in found)
        for found in sets[:_LISTED]
    )


def find_set(
    recording: Recording, wanted: Sequence[str], option: str, quantity: Quantity
) -> CurrentSet:
    """By names or positions. Further columns of times have positions, but need not be counted.

    A single name is that of a stream of sampled values.
    """
    if len(wanted) == 1 and is_capture(recording.path):
        streams = dict.fromkeys(channel.name[:-3] for channel in recording.channels)
        if wanted[0] not in streams:
            raise BadInput(
                f"{option}: {recording.path} has no stream {wanted[0]!r}; "
                f"its streams are: {', '.join(streams)}"
            )
        wanted = [f"{wanted[0]} {'I' if quantity is CURRENT else 'V'}{phase}" for phase in "abc"]

    def found(positions: dict[int, Channel]) -> CurrentSet:
        return tuple(_find(recording, positions, name, option, quantity) for name in wanted)

    try:
        chosen = found({channel.position: channel for channel in recording.channels})
    except BadInput:
        chosen = found(dict(enumerate(recording.channels, 1)))
    if len(chosen) != 3 or len(set(chosen)) != 3:
        raise BadInput(f"{option} takes three different channels, for phases A, B and C")
    return chosen


def _is_named_voltage(channel: Channel) -> bool:
    return not _is_current(channel) and _plain(channel.name).startswith(("v", "u"))


def _holds_magnitudes(found: CurrentSet) -> bool:
    """Relays record rms values beside their waveforms, under like names and in the same unit."""
    try:
        values = found[0].read()
    except BadInput:
        return False
    return bool(np.any(values > 0) and not np.any(values < 0))


def _find(
    recording: Recording,
    positions: dict[int, Channel],
    wanted: str,
    option: str,
    quantity: Quantity,
) -> Channel:
    channels = recording.channels
    wanted = wanted.strip()
    if wanted.isdecimal() and len(wanted) < 9 and int(wanted) in positions:
        matches = [positions[int(wanted)]]
    else:
        matches = (
            [channel for channel in channels if channel.name == wanted]
            or [channel for channel in channels if _plain(channel.name) == _plain(wanted)]
            or [channel for channel in channels if _without_unit(channel) == _plain(wanted)]
        )
    if not matches:
        raise BadInput(
            f"{option}: {recording.path} has no channel {wanted!r}; "
            f"its analog channels are: {_listing(channels)}"
        )
    if len(matches) > 1:
        raise BadInput(
            f"{option}: several channels are named {wanted!r}; give a position: {_listing(matches)}"
        )
    if not quantity.admits(matches[0]):
        raise BadInput(f"{option}: channel {_listing(matches)} is not a {quantity.name}")
    return matches[0]


def _plain_name(channel: Channel) -> str:
    return _plain(channel.name)


def _without_unit(channel: Channel) -> str:
    return re.sub(r"(?<=..) ?[(\[][^(\[]*$", "", _plain(channel.name))


def _listing(channels: Sequence[Channel]) -> str:
    shown = [
        f"{channel.position} {channel.name}"
        + (f" ({channel.unit})" if channel.unit not in channel.name else "")
        for channel in channels[:_LISTED]
    ]
    return ", ".join(shown + ["…"] * (len(channels) > _LISTED)) or "none"


def _ratings_amps(channel: Channel) -> tuple[float, float]:
    """The CT's primary and secondary. Recorders give them in amperes or in the channel's unit."""
    primary, secondary, scale = channel.primary, channel.secondary, amperes_per_unit(channel)
    in_own_unit = (scale > 1 and secondary < 0.01) or (scale < 1 and secondary >= 100)
    if in_own_unit:
        return primary * scale, secondary * scale
    return primary * scale if scale > 1 and primary < 25 else primary, secondary


def rated_amps(channel: Channel) -> float | None:
    """The CT's rating on the side that the values are on. A primary 1:1 is a placeholder."""
    if _plain(channel.unit) in ("pu", "p.u."):
        return 1.0
    if min(channel.primary, channel.secondary) <= 0:
        return None
    primary, secondary = _ratings_amps(channel)
    if channel.is_secondary:
        return secondary
    return None if channel.primary == channel.secondary == 1 else primary


def ct_ratio(channel: Channel) -> float | None:
    """Primary amperes for each ampere of the channel, if the file says."""
    if min(channel.primary, channel.secondary) <= 0:
        return None
    primary, secondary = _ratings_amps(channel)
    return primary / secondary if channel.is_secondary else 1.0


def is_nominal(channel: Channel) -> bool:
    """Whether a secondary's ratio is no real CT's: 1:1, or our own records' `ct_scale`."""
    return channel.is_secondary and (ct_ratio(channel) or 1) <= _MOST_CT_SCALE


def ratio_match(local: Channel, remote: Channel) -> float:
    """What puts the remote amperes on the local scale, if the files give both CTs' ratios."""
    near, far = ct_ratio(local), ct_ratio(remote)
    return far / near if near and far and is_nominal(local) == is_nominal(remote) else 1.0


def vt_match(local: Channel, remote: Channel) -> float:
    """The same for volts, where the files give both VTs' ratios."""
    to_primary = []
    for channel in (local, remote):
        if not channel.is_secondary:
            to_primary.append(1.0)
        elif 0 < channel.secondary < channel.primary:
            to_primary.append(channel.primary / channel.secondary)
        else:
            return 1.0
    return to_primary[1] / to_primary[0]
