"""From a user's files and options to the currents that the two terminals see."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tieline_gateware.errors import BadInput

from . import diagnosis
from .channels import (
    CurrentSet,
    amperes_per_unit,
    choose,
    rated_amps,
    ratio_match,
    require_currents,
)
from .coverage import playable_spans, require_two_cycles
from .reader import read_recording
from .recording import Floats, Recording
from .traces import Span, Stretch, Trace
from .waveform import Waveform

#: A recorder's channels are all sampled within one period, so a skew beyond this is no skew.
_MAX_SKEW_S = 0.02
_MAX_PU = 1e9


@dataclass(frozen=True)
class Playback:
    """A recording made ready to replay. Its times are the first file's, from its first sample."""

    waveform: Waveform
    span: Span  # the part that was recorded; before it comes the lead-in
    two_ended: bool  # whether the far end has currents of its own
    nominal_hz: int
    phase_rotation: str
    base_amps: float
    notes: tuple[str, ...]  # what was chosen
    warnings: tuple[str, ...]  # what the user should look into

    def __call__(self, t_s: Floats) -> Floats:
        """Instantaneous pu by terminal, ADC input and time. There are no voltages."""
        currents = self.waveform(t_s)
        inputs = np.zeros((2, 6, len(t_s)))
        inputs[0, :3] = currents[:3]
        inputs[1, :3] = currents[3:] if self.two_ended else -currents
        return inputs


@dataclass(frozen=True)
class _End:
    recording: Recording
    channels: CurrentSet

    def __str__(self) -> str:
        return (
            f"{', '.join(channel.name for channel in self.channels)} of {self.recording.path.name}"
        )

    def traces(self, pu_per_amp: float, warnings: list[str]) -> list[Trace]:
        traces = []
        for channel in self.channels:
            which = f"channel {channel.name} of {self.recording.path.name}"
            with np.errstate(over="ignore", invalid="ignore"):
                pu = channel.read() * (amperes_per_unit(channel) * pu_per_amp)
            known = ~np.isnan(pu)
            if not known.any():
                raise BadInput(f"every value of {which} is marked as missing")
            if np.abs(pu[known]).max() > _MAX_PU:
                raise BadInput(f"{which} is over {_MAX_PU:g} pu; check its scale and --base-amps")
            if abs(channel.skew_s) > _MAX_SKEW_S:
                raise BadInput(f"{which} has an impossible skew of {channel.skew_s:g} s")
            if not known.all():
                warnings.append(
                    f"{which} has {np.count_nonzero(~known)} missing values, from "
                    f"{self.recording.t_s[~known][0]:.4f} s; they are filled from their neighbours"
                )
            traces.append(Trace(self.recording.t_s[known] + channel.skew_s, pu[known]))
        return traces


def load_playback(
    file: Path,
    remote_file: Path | None = None,
    *,
    local: Sequence[str] | None = None,
    remote: Sequence[str] | None = None,
    invert_remote: bool = False,
    base_amps: float | None = None,
    shift_ms: float | None = None,
    window_s: tuple[float, float] | None = None,
) -> Playback:
    """The arguments are those of `tieline replay`. Raises `BadInput` with the cause."""
    near, far = _choose_ends(file, remote_file, local, remote)
    if not far and (invert_remote or shift_ms):
        raise BadInput("--invert-remote and --shift-ms need remote currents: FILE2 or --remote")
    if shift_ms is not None and not math.isfinite(shift_ms):
        raise BadInput(f"--shift-ms must be a number, not {shift_ms}")
    base_amps = _base_amps(near, base_amps)
    notes = [f"Local currents: {near}; 1 pu is {base_amps:g} A."]
    warnings = list(near.recording.warnings)

    traces = near.traces(1 / base_amps, warnings)
    if far:
        if remote_file:
            warnings += far.recording.warnings
        match = ratio_match(near.channels[0], far.channels[0])
        scaled = "" if math.isclose(match, 1) else f", times {match:.4g} to match the CT ratios"
        notes.append(f"Remote currents: {far}{', inverted' * invert_remote}{scaled}.")
        far_traces = far.traces((-match if invert_remote else match) / base_amps, warnings)
        if shift_ms is None and remote_file:
            shift_ms = _shift_by_clocks_ms(near, far, traces, far_traces, notes)
        traces += [trace.later(1e-3 * (shift_ms or 0)) for trace in far_traces]
    else:
        notes.append(
            "No remote currents: the local current is taken to flow through the line, "
            "so the far end sees its negative."
        )

    spans = playable_spans(traces, window_s, near.recording.t_s[-1], warnings)
    stretches = [Stretch(traces, span) for span in spans]
    grid = diagnosis.survey(stretches)
    nominal_hz = 50 if (grid.hz or _declared_hz(near.recording)) < 55 else 60
    require_two_cycles(near.recording.path, sum(span.length_s for span in spans), nominal_hz)
    rotation = grid.rotation or "abc"
    waveform = Waveform(stretches, grid.hz or nominal_hz)

    played = Span(spans[0].from_s, spans[-1].to_s)
    warnings += diagnosis.range_warnings(max(trace.peak_pu(played) for trace in traces), base_amps)
    warnings += diagnosis.opening_warnings(stretches[0], waveform.opening, grid)
    if far:
        warnings += diagnosis.remote_warnings(
            stretches[0], waveform.opening, rotation, shift_ms or 0, invert_remote
        )
    return Playback(
        waveform, played, bool(far), nominal_hz, rotation, base_amps, tuple(notes), tuple(warnings)
    )


def _choose_ends(
    file: Path, remote_file: Path | None, local: Sequence[str] | None, remote: Sequence[str] | None
) -> tuple[_End, _End | None]:
    near = _read(file)
    if remote_file:
        far = _read(remote_file)
        return _End(near, choose(near, local, "--local")), _End(
            far, choose(far, remote, "--remote")
        )
    if remote is None:
        return _End(near, choose(near, local, "--local")), None
    far_channels = choose(near, remote, "--remote")
    return _End(near, choose(near, local, "--local", far_channels)), _End(near, far_channels)


def _read(path: Path) -> Recording:
    recording = read_recording(path)
    require_currents(recording)
    require_two_cycles(path, recording.t_s[-1], 60)
    return recording


def _declared_hz(recording: Recording) -> float:
    """The file's own word, for when its currents show no frequency."""
    hz = recording.nominal_hz or 60
    if not 40 <= hz <= 70:
        raise BadInput(f"{recording.path} is of a {hz:g} Hz system; the relay serves 50 and 60 Hz")
    return hz


def _base_amps(end: _End, given: float | None) -> float:
    base_amps = rated_amps(end.channels[0]) if given is None else given
    if base_amps is None:
        raise BadInput(
            f"{end.recording.path} gives no CT rating; say how many amperes are 1 pu "
            "with --base-amps"
        )
    if not 0 < base_amps < math.inf:
        raise BadInput(f"--base-amps must be more than 0, not {base_amps:g}")
    return base_amps


def _shift_by_clocks_ms(
    near: _End, far: _End, traces: list[Trace], far_traces: list[Trace], notes: list[str]
) -> float:
    """The difference of the files' start times, unless the currents show a clock to be wrong."""
    start, far_start = near.recording.start, far.recording.start
    if not start or not far_start or start == far_start:
        return 0.0
    clocks_s = (far_start - start).total_seconds()
    by_clocks, by_first_samples = (
        diagnosis.disagreement_pu(traces + [trace.later(shift_s) for trace in far_traces])
        for shift_s in (clocks_s, 0.0)
    )
    if by_clocks < math.inf and by_clocks <= by_first_samples + diagnosis.NORMAL_DIFFERENTIAL_PU:
        notes.append(f"The files are aligned by their start times: --shift-ms {1e3 * clocks_s:g}.")
        return 1e3 * clocks_s
    notes.append(
        f"The files' start times differ by {clocks_s:g} s, which their currents do not bear out, "
        "so they are aligned by their first samples."
    )
    return 0.0
