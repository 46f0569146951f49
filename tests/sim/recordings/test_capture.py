import json
import struct

import numpy as np
import pytest
from open61850.pcap import PcapWriter

from tieline.cli import main
from tieline_gateware.errors import BadInput
from tieline_sim.recordings.ends import choose_ends
from tieline_sim.recordings.reader import read_recording
from tieline_sim.sampled_values import Sample, encode

EPOCH_S = 1_750_000_000.3  # the capture's clock is not the streams'


def wave(t_s, phase):
    return np.sqrt(2) * np.cos(2 * np.pi * (60 * t_s - phase / 3))


def stream(name, sign, rate=4800, asdus=1, delay_s=1e-3, synch=2, ahead=0, span_s=(0.9, 1.3)):
    """500 A of load, and from 1.2 s a fault in phase a."""

    def sample(n):
        t_s = n / rate
        amps = [(500 * sign + 4000 * (k == 0 and t_s > 1.2)) * wave(t_s, k) for k in range(3)]
        volts = [132e3 * wave(t_s, k) for k in range(3)]
        counts = [*(1e3 * a for a in amps), 0, *(100 * v for v in volts), 0]
        data = tuple(word for count in counts for word in (round(count), 0))
        return Sample(name, (n + ahead) % rate, synch, data)

    return [
        (EPOCH_S + (n + asdus - 1) / rate + delay_s, encode([*map(sample, range(n, n + asdus))]))
        for n in range(round(span_s[0] * rate), round(span_s[1] * rate), asdus)
    ]


def save(path, frames):
    if path.suffix == ".pcap":
        with PcapWriter(path) as file:
            for t_s, frame in sorted(frames):
                file.write(frame, t_s)
        return path
    blocks = [(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1)), (1, b"\1" + bytes(7))]
    for t_s, frame in sorted(frames):
        head = struct.pack("<5I", 0, *divmod(round(t_s * 1e6), 2**32), len(frame), len(frame))
        blocks.append((6, head + frame + bytes(-len(frame) % 4)))
    sized = [(kind, struct.pack("<I", len(body) + 12), body) for kind, body in blocks]
    path.write_bytes(b"".join(struct.pack("<I", k) + n + body + n for k, n, body in sized))
    return path


@pytest.mark.parametrize("name", ["bus.pcap", "bus.pcapng"])
def test_times_come_from_the_counts_whatever_befalls_the_frames(tmp_path, name):
    north, south = stream("N", 1), stream("S", -1, 14400, 6, 2.5e-3, span_s=(1.05, 1.3))
    north[50] = (north[50][0] + 0.004, north[50][1])
    north[70] = (north[70][0], north[70][1][:60])
    path = save(tmp_path / name, north + north[:9] + south + [(EPOCH_S, bytes(60))])
    local, remote = choose_ends(path, None, ["N"], ["S"])
    for end, sign, count in ((local, 1, 1919), (remote, -1, 3600)):
        b = end.channels[1]
        assert len(b.t_s) == count
        assert b.read() == pytest.approx(500 * sign * wave(b.t_s + 0.9, 1), abs=0.01)
    assert [w.split()[-2:] for w in local.recording.warnings] == [["is", "wrong"], ["1", "samples"]]


@pytest.mark.parametrize("rate", [4000, 4800, 12800, 14400, 15360])
def test_the_rate_is_found_before_the_count_wraps(tmp_path, rate):
    path = save(tmp_path / "a.pcap", stream("N", 1, rate, 2, span_s=(0.1, 0.15)))
    assert np.diff(read_recording(path).t_s) == pytest.approx(1 / rate, abs=2e-9)


def test_streams_with_no_common_clock_are_lined_up_by_arrival(tmp_path):
    frames = stream("N", 1, synch=0) + stream("S", -1, synch=0, ahead=1234)
    recording = read_recording(save(tmp_path / "a.pcap", frames))
    assert recording.channels[8].t_s == pytest.approx(recording.channels[0].t_s, abs=1e-6)
    assert "do not share a clock" in recording.warnings[0]


def test_flaws_are_named(tmp_path):
    path = save(tmp_path / "a.pcap", stream("N", 1))
    with pytest.raises(BadInput, match="no stream 'X'; its streams are: N"):
        choose_ends(path, None, ["X"], None)
    path.write_bytes(path.read_bytes()[:-9])
    assert "only up to a flaw" in read_recording(path).warnings[0]
    with pytest.raises(BadInput, match="holds no stream"):
        read_recording(save(path, [(0, bytes(60))]))
    path.write_text("time,Ia")
    with pytest.raises(BadInput, match="not a pcap"):
        read_recording(path)


def test_replay_trips_on_a_captured_fault_and_analyse_finds_it(tmp_path, capsys):
    path = save(tmp_path / "a.pcap", stream("N", 1) + stream("S", -1))
    options = [str(path), "--local", "N", "--remote", "S", "--base-amps", "1000", "--json"]
    options += ["--out", str(tmp_path)]
    assert main(["analyse", *options]) == 0
    [fault] = json.loads(capsys.readouterr().out)["faults"]
    assert (fault["zone"], fault["phases"]) == ("internal", "a")
    assert main(["replay", *options, "--engine", "fast"]) == 0
    trips = json.loads(capsys.readouterr().out)["trips"]
    assert {trip["terminal"] for trip in trips} == {1, 2}
    assert all(0.3 < trip["t_s"] < 0.33 for trip in trips)
