"""Which parts of a recording are replayed, and what the user is told about the rest."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from tieline_gateware.errors import BadInput

from .recording import MAX_REPLAY_S
from .traces import MAX_STEP_S, Span, Trace, overlaps, shared_spans

#: A longer gap ends the replay: simulating a made-up current for longer tells nothing.
MAX_GAP_S = 10.0

#: A cycle at 40 Hz. Less cannot be continued.
SHORTEST_SPAN_S = 0.025
#: At the ends, skew and a missing sample or two lose this much without it being worth a word.
TRIFLE_S = 2 * MAX_STEP_S
_MAX_SPANS = 1000
_MAX_TOLD = 5


def require_two_cycles(path: Path, length_s: float, hz: float) -> None:
    if length_s < 2 / hz - 1e-6:
        raise BadInput(
            f"{path} is too short: {1e3 * length_s:.1f} ms of waveform is under two cycles"
        )


def playable_spans(
    traces: Sequence[Trace],
    window_s: tuple[float, float] | None,
    length_s: float,
    warnings: list[str],
) -> list[Span]:
    """The spans inside the window in which every trace holds a waveform, up to any long gap."""
    wanted = _window(window_s, length_s)
    spans = overlaps(shared_spans(traces), [wanted])
    spans = [span for span in spans if span.length_s >= SHORTEST_SPAN_S]
    if not spans:
        raise BadInput(f"there is nothing to replay: {_cause(traces, wanted)}")

    gaps = [Span(before.to_s, after.from_s) for before, after in pairwise(spans)]
    count = next((n for n, gap in enumerate(gaps, 1) if gap.length_s > MAX_GAP_S), len(spans))
    played = Span(spans[0].from_s, spans[count - 1].to_s)
    if played.length_s > MAX_REPLAY_S or count > _MAX_SPANS:
        raise BadInput(
            f"{played.length_s:.0f} s with {count - 1} gaps is over the limit of "
            f"{MAX_REPLAY_S:g} s and {_MAX_SPANS - 1} gaps; choose a part with --window FROM,TO"
        )

    ends = Span(wanted.from_s, played.from_s), Span(spans[-1].to_s, wanted.to_s)
    warnings += [
        f"{_times(end)} is left out: {_cause(traces, end)}"
        for end in ends
        if end.length_s > TRIFLE_S
    ]
    warnings += [
        f"{_times(gap)} is left out: {_cause(traces, gap)}; the cycle before it fills the gap"
        for gap in gaps[: min(count - 1, _MAX_TOLD)]
    ]
    if count - 1 > _MAX_TOLD:
        warnings.append(f"{count - 1 - _MAX_TOLD} more gaps are filled in the same way")
    if count < len(spans):
        gap = gaps[count - 1]
        warnings.append(
            f"the replay stops at the gap from {_times(gap)}, where {_cause(traces, gap)}; "
            f"replay the rest with --window {gap.to_s:.4f},{spans[-1].to_s:.4f}"
        )
    return spans[:count]


def _window(window_s: tuple[float, float] | None, length_s: float) -> Span:
    from_s, to_s = window_s or (0.0, length_s)
    if not from_s < to_s:
        raise BadInput(f"--window must run forward, not from {from_s:g} to {to_s:g} s")
    if from_s >= length_s or to_s <= 0:
        raise BadInput(f"--window is outside the recording, which runs from 0 to {length_s:.4f} s")
    window = Span(max(from_s, 0.0), min(to_s, length_s))
    if window.length_s < SHORTEST_SPAN_S:
        raise BadInput(f"--window is too short: {_times(window)} is under two cycles")
    return window


def _times(span: Span) -> str:
    return f"{span.from_s:.4f} to {span.to_s:.4f} s"


def _cause(traces: Sequence[Trace], span: Span) -> str:
    """Why a span cannot be replayed, judged by the trace with the fewest samples in it."""
    inside = (trace.t_s[slice(*np.searchsorted(trace.t_s, span))] for trace in traces)
    t_s = min(inside, key=len)
    if len(t_s) > 3 and (step_s := np.median(np.diff(t_s))) > MAX_STEP_S:
        return f"{1 / step_s:.3g} samples a second are too slow to hold a waveform"
    if len(t_s) > 3:
        return "its unbroken waveform is under two cycles long"
    if len(traces) > 3 and not shared_spans(traces):
        return "the two ends do not overlap in time; check --shift-ms"
    return "a current has no samples there"
