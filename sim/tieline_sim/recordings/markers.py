"""The values that recorders write in place of a sample that they do not have."""

import numpy as np

from .recording import Floats, runs

#: COMTRADE's markers in text. A channel may use every value up to them.
_STANDARD = (99_999, 999_999)
#: Markers by custom, or left by a converter. A sound channel may hold these values too.
_CUSTOMARY = (-9_999, 9_999, -32_768, 32_767, -99_999, -999_999, -(2**31), 2**31 - 1)
#: No measurement is this large; the markers of floating-point files are.
_HUGE = 1e30


def without_markers(
    raw: Floats, declared: tuple[float, float] = (0, 0), text: bool = True
) -> Floats:
    """A copy with NaN for each marker. Values that the waveform itself passes are kept.

    So are those in the `declared` range, unless the standard makes them markers in `text`.
    """
    values = np.where(np.abs(raw) < _HUGE, raw, np.nan)
    allowed = (declared[0] <= values) & (values <= declared[1])
    standard = np.isin(values, _STANDARD) & (text | ~allowed)
    customary = np.isin(values, _CUSTOMARY) & ~allowed
    sound = values[~(standard | customary | np.isnan(values))]
    if not sound.size:
        return np.full_like(values, np.nan)
    low, high = sound.min(), sound.max()
    margin = 0.1 * (high - low)  # a clipped waveform stops just short of its limit
    values[standard & (values > high + margin * allowed)] = np.nan
    values[customary & ((values < low - margin) | (values > high + margin))] = np.nan
    return values


def without_lowest(counts: Floats, lowest: int, declared_min: float) -> Floats:
    """The same for a binary file's most negative count, unless a clipped wave holds it."""
    marked = counts == lowest
    clipped = declared_min <= lowest and counts[~marked].min(initial=0) < 0.8 * lowest
    return counts if clipped else np.where(marked, np.nan, counts)


def without_minus_ones(counts: Floats) -> Floats:
    """The same for binary files of 1991. Their marker, 0xFFFF, is also a count of −1.

    It is taken as a marker only where the samples on either side are nowhere near it.
    """
    values = counts.copy()
    near = max(8, 0.05 * np.abs(counts).max())
    for start, stop in runs(counts == -1):
        if start == 0 or stop == len(counts):
            continue
        before, after = counts[start - 1], counts[stop]
        distance = abs(before + after) / 2 if stop - start == 1 else min(abs(before), abs(after))
        if distance > near:
            values[start:stop] = np.nan
    return values
