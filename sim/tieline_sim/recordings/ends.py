"""Each end of the line: its file, its channels, and their samples in pu."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from tieline_gateware.errors import BadInput

from .channels import (
    CurrentSet,
    amperes_per_unit,
    choose,
    is_probe,
    rated_amps,
    ratio_match,
    require_currents,
)
from .coverage import require_two_cycles
from .reader import read_recording
from .recording import Channel, Floats, Recording
from .traces import Trace

#: A recorder's channels are all sampled within one period, so a skew beyond this is no skew.
_MAX_SKEW_S = 0.02
_MAX_PU = 1e9


@dataclass(frozen=True)
class End:
    """Three phases of a recording. With two breakers, the line's current is a sum of sets."""

    recording: Recording
    channels: CurrentSet
    added: tuple[CurrentSet, ...] = ()

    def __str__(self) -> str:
        phases = zip(self.channels, *self.added, strict=True)
        names = (" + ".join(channel.name for channel in phase) for phase in phases)
        return f"{', '.join(names)} of {self.recording.path.name}"

    @property
    def summands(self) -> list["End"]:
        """Each breaker's set by itself."""
        return [End(self.recording, found) for found in (self.channels, *self.added)]

    @property
    def all_channels(self) -> CurrentSet:
        return tuple(chain(self.channels, *self.added))

    @property
    def last_s(self) -> float:
        return max(float(self._times_s(channel)[-1]) for channel in self.channels)

    def traces(self, scales: Sequence[float], warnings: list[str]) -> list[Trace]:
        """`scales` take each channel from its own unit."""
        traces = []
        for channel, scale in zip(self.channels, scales, strict=True):
            which = f"channel {channel.name} of {self.recording.path.name}"
            with np.errstate(over="ignore", invalid="ignore"):
                t_s, pu = self._times_s(channel), channel.read() * scale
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
                    f"{t_s[~known][0]:.4f} s; they are filled from their neighbours"
                )
            traces.append(Trace(t_s[known] + channel.skew_s, pu[known]))
        return traces

    def currents(self, like: Channel, pu_per_amp: float, warnings: list[str]) -> list[list[Trace]]:
        """By summand and phase, on the scale of the CT that `like` comes from."""
        return [
            part.traces(
                [
                    pu_per_amp * ratio_match(like, part.channels[0]) * amperes_per_unit(channel)
                    for channel in part.channels
                ],
                warnings,
            )
            for part in self.summands
        ]

    def probe_warnings(self) -> list[str]:
        warning = (
            f"{self} are in volts, as a current probe is logged; each volt is taken as an ampere, "
            "so give --base-amps as the probe's volts at 1 pu"
        )
        return [warning] * any(map(is_probe, self.channels))

    def base_amps(self, given: float | None) -> float:
        base_amps = rated_amps(self.channels[0]) if given is None else given
        if base_amps is None:
            self.channels[0].read()  # a flaw in its description is the truer cause
            raise BadInput(
                f"{self.recording.path} gives no CT rating; say how many amperes are 1 pu "
                "with --base-amps"
            )
        if not 0 < base_amps < math.inf:
            raise BadInput(f"--base-amps must be more than 0, not {base_amps:g}")
        return base_amps

    def _times_s(self, channel: Channel) -> Floats:
        return self.recording.t_s if channel.t_s is None else channel.t_s


def choose_ends(
    file: Path, remote_file: Path | None, local: Sequence[str] | None, remote: Sequence[str] | None
) -> tuple[End, End | None]:
    """The local currents, and the remote ones if there are any."""
    near = read_currents(file)
    if remote_file:
        return choose_end(near, local, "--local"), choose_end(
            read_currents(remote_file), remote, "--remote"
        )
    if remote is None:
        return choose_end(near, local, "--local"), None
    far = choose_end(near, remote, "--remote")
    return choose_end(near, local, "--local", far.all_channels), far


def choose_end(
    recording: Recording, wanted: Sequence[str] | None, option: str, besides: CurrentSet = ()
) -> End:
    first, *added = choose(recording, wanted, option, besides)
    return End(recording, first, tuple(added))


def read_currents(path: Path) -> Recording:
    recording = read_recording(path)
    require_currents(recording)
    require_two_cycles(path, recording.t_s[-1], 60)
    return recording
