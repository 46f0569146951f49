"""A terminal of today, on one line with the very program of the last release."""

import contextlib
import json
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

from tieline_gateware.wire.frames import NEEDS_VERSION_2

from . import released_end

RELEASE = "4c19ea0"
FOLDERS = ("gateware", "sim")
DELAY_S, STEP_S = 0.012, 0.005  # a frame that has left whole is still on its way

pytestmark = pytest.mark.xdist_group("released-peer")


@pytest.fixture(scope="module")
def release_path(tmp_path_factory):
    folder = tmp_path_factory.mktemp(RELEASE)
    command = ["git", "archive", "--output", folder / "sources.tar", RELEASE, *FOLDERS]
    if subprocess.run(command, cwd=Path(__file__).parents[2], check=False).returncode:
        pytest.skip(f"this checkout does not have commit {RELEASE}")
    with tarfile.open(folder / "sources.tar") as sources:
        sources.extractall(folder, filter="data")
    return os.pathsep.join(str(folder / name) for name in FOLDERS)


@contextlib.contextmanager
def released(path, keys, number):
    command = [sys.executable, released_end.__file__, json.dumps([keys, number])]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=os.environ | {"PYTHONPATH": path}, **pipes) as process:

        def call(*words):
            print(json.dumps(words), file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield call


@pytest.mark.parametrize(
    ("number", "bit_rate", "asymmetry_s"), [(1, 1_000_000, 0), (2, 64_000, 0), (2, 1_000_000, 4e-3)]
)
def test_it_locks_and_protects_with_a_released_terminal(
    release_path, number, bit_rate, asymmetry_s
):
    fault = {"kind": "fault", "at_s": 1.5, "phases": "b", "current_pu": [3, 1]}
    keys = {
        "line": {"frequency_hz": 59.7},
        "settings": {"shunt_allowance_pu": 0.1},
        "link": [{"bit_rate": bit_rate}],
        "event": [fault],
    }
    new, to_new, to_old = released_end.End(keys, number), [], []
    with released(release_path, keys, 3 - number) as old:
        for _ in range(round(1.56 / STEP_S)):
            from_new, from_old = new.step(STEP_S, to_new), old("step", STEP_S, to_old)
            to_new = [(t_s + DELAY_S + asymmetry_s, frame) for t_s, frame in from_old]
            to_old = [(t_s + DELAY_S, frame) for t_s, frame in from_new]
        ours, theirs = new.outcome(), old("outcome")

    for end in (ours, theirs):
        assert end["status"]["armed"] and not end["alarms"]
        assert [phase for phase, t_s in end["trips"] if t_s > 1.5] == ["b"] == [*dict(end["trips"])]
    assert "off_for_older_peer" not in theirs["status"]
    assert ours["status"]["off_for_older_peer"] == list(NEEDS_VERSION_2)
    lags_s = [
        t_s - theirs["sampled_s"][sample]
        for sample, t_s in ours["sampled_s"].items()
        if 1.3 < t_s < 1.5 and sample in theirs["sampled_s"]
    ]
    assert len(lags_s) > 5 and max(map(abs, lags_s)) < 5e-6
