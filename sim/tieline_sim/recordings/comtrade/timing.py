"""When each row was sampled.

Declared rates are exact, and stamps are rounded, sometimes cumulatively. So the rates give the
time, and the stamps only show where it jumps. Without rates, the stamps are all there is.
"""

from pathlib import Path

import numpy as np
from comtrade import Cfg
from scipy.ndimage import median_filter

from tieline_gateware.errors import BadInput

from ..recording import Floats, rising
from .data import Rows

#: Stamps are compared with the rates over this many rows, so that coarse ones average out.
_PACE_ROWS = 64
#: No stamp is later than this, even one that counts from 1970.
_LATEST_S = 1e10


def sample_times(path: Path, rows: Rows, config: Cfg, warnings: list[str]) -> Floats:
    """Seconds from the first sample, for the rows that belong to the recording."""
    rates = np.array([rate for rate, _ in config.sample_rates])
    ends = _segment_ends(config, len(rows.numbers))
    count = min(len(rows.numbers), ends[-1])
    if not 0 <= len(rows.numbers) - ends[-1] <= 1:  # some recorders count from 0
        warnings.append(
            f"{path.name} declares {ends[-1]} samples and holds {len(rows.numbers)}; "
            f"the first {count} are used"
        )
    with np.errstate(over="ignore", invalid="ignore"):
        stamps_s = rows.stamps[:count] * config.time_base * config.timemult
    stamps_s[np.abs(stamps_s) > _LATEST_S] = np.nan
    stamped = not np.isnan(stamps_s).any() and np.all(np.diff(stamps_s) > 0)
    if not rates.all() or (config.timestamp_critical and stamped):
        return _from_stamps(path, stamps_s, warnings)

    index = _sample_index(rows.numbers[:count], ends[-1])
    knots = np.append(0, ends - 1)
    with np.errstate(over="ignore", invalid="ignore"):
        knots_s = np.append(0, np.cumsum(np.diff(knots) / rates))
    if not np.isfinite(knots_s[-1]):
        raise BadInput(f"{path}: a sample rate of {rates.min():g} a second is impossible")
    t_s = np.interp(index, knots, knots_s)
    return t_s + _hidden_time(path, t_s, stamps_s, warnings)


def _segment_ends(config: Cfg, held: int) -> Floats:
    """The number of each rate's last sample. Some recorders give counts, and some nothing."""
    ends = np.array([end for _, end in config.sample_rates])
    if np.any(np.diff(ends[ends > 0]) < 0) or (ends[-1] < held == ends.sum()):
        ends = np.cumsum(ends)
    if not ends[-1]:
        ends[-1] = held
    return np.maximum.accumulate(np.maximum(ends, 1))


def _sample_index(numbers: Floats, declared: float) -> Floats:
    """Each row's place. Sample numbers that skip show lost rows, if the count bears that out."""
    if np.all(np.diff(numbers) > 0) and numbers[-1] - numbers[0] < declared:
        return numbers - numbers[0]
    return np.arange(len(numbers), dtype=np.float64)


def _from_stamps(path: Path, stamps_s: Floats, warnings: list[str]) -> Floats:
    known = np.flatnonzero(~np.isnan(stamps_s))
    if len(known) < 2 or not np.ptp(stamps_s[known]):
        raise BadInput(f"{path} has neither a sample rate nor time stamps")
    rows = np.arange(known[-1] + 1)
    t_s = np.interp(rows, known, stamps_s[known])
    if known[0]:
        t_s[: known[0]] -= (known[0] - rows[: known[0]]) * (t_s[known[0] + 1] - t_s[known[0]])
    if (stuck := np.flatnonzero(np.diff(t_s) < 0)).size:
        raise BadInput(
            f"{path} has no sample rate, and its time stamps do not rise at sample {stuck[0] + 2}"
        )
    return rising(path, t_s - t_s[0], warnings)


def _hidden_time(path: Path, t_s: Floats, stamps_s: Floats, warnings: list[str]) -> Floats:
    """For each row, the time that the stamps show to have passed beyond what the rates say."""
    hidden_s = np.zeros_like(t_s)
    known = np.flatnonzero(~np.isnan(stamps_s))
    if len(known) < 3:
        return hidden_s
    t_s, stamps_s = t_s[known], stamps_s[known]
    span = min(_PACE_ROWS, max(1, len(known) // 8))
    pace = np.median((stamps_s[span:] - stamps_s[:-span]) / (t_s[span:] - t_s[:-span]))
    if abs(pace - 1) > 0.1:
        if pace > 0:
            warnings.append(
                f"the time stamps of {path.name} run at {pace:.3g} times the pace of its "
                "sample rate; the rate is followed"
            )
        return hidden_s

    # The median filter passes a lasting jump, and not one wild stamp.
    jumps_s = np.diff(median_filter(stamps_s - t_s, 3, mode="mirror"))
    steps_s = np.diff(t_s)
    # Where the rate changes, recorders differ on which of the two rates the step belongs to.
    shortest_s = np.minimum(steps_s, np.append(steps_s[0], steps_s[:-1]))
    stamped_s = np.diff(stamps_s)
    noise_s = 3 * np.percentile(np.abs(stamped_s - steps_s)[stamped_s > 0], 80)
    real = (np.abs(jumps_s) > np.maximum(shortest_s / 2, noise_s)) & (stamped_s > 0)
    hidden_s[known[1:][real]] = (stamped_s - steps_s)[real]
    if (gaps := np.flatnonzero(hidden_s > 0)).size:
        first_s = t_s[np.searchsorted(known, gaps[0]) - 1] + hidden_s[: gaps[0]].sum()
        more = f", and {len(gaps) - 1} more" if len(gaps) > 1 else ""
        warnings.append(
            f"the time stamps of {path.name} show a gap of {hidden_s[gaps[0]] * 1e3:.4g} ms at "
            f"{first_s:.4f} s that its sample rates hide{more}; the stamps are followed"
        )
    return np.cumsum(hidden_s)
