import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from open61850 import sv as theirs
from open61850.pcap import PcapWriter

from tieline.bus import goose
from tieline.bus.benchmark import closed_loop, make_loop
from tieline.bus.merging_units import MergingUnits
from tieline.bus.station_file import Goose
from tieline.cli import main
from tieline_sim.scenario import Scenario, parse_scenario

FAULT = {
    "duration_s": 0.2,
    "circuit": {"kv": 230.0, "base_amps": 1200.0, "length_km": 50.0},
    "event": [{"at_s": 0.05, "kind": "fault", "phases": "a", "location": 0.3, "ohms": 5.0}],
}


def test_the_fault_waits_for_the_relays_and_their_goose_clears_it():
    units, relays = make_loop(parse_scenario(FAULT), 4800)
    for _ in zip(range(3000), closed_loop(units, relays), strict=False):
        if units.played_s > 0.15:
            break
    assert sorted(trip[1:] for trip in units.trips) == [(1, "a"), (2, "a")]
    assert all(0.05 < trip[0] < 0.08 for trip in units.trips)
    assert sorted(move[1:] for move in units.plant.pole_moves) == [(1, "a", False), (2, "a", False)]


@pytest.mark.parametrize(("rate", "asdus"), [(4000, 1), (4800, 2), (14400, 6)])
def test_another_decoder_reads_an_unbroken_wave_while_the_scenario_waits(rate, asdus):
    units = MergingUnits(Scenario(), ["A", "B"], 0.95, rate=rate, wait=True)
    frames = [frame for ms in range(950, 1050) for frame in units.frames(ms / 1000)]
    messages = [theirs.decode_sv_frame(frame)[1].asdus for frame in frames[::2]]
    assert {len(message) for message in messages} == {asdus}
    samples = [asdu for message in messages for asdu in message]
    assert set(np.diff([asdu.smp_cnt for asdu in samples])) == {1, 1 - rate}
    amps = np.array([theirs.decode_int32_samples(asdu.sample)[0][0] for asdu in samples]) / 1e3
    assert amps.max() == pytest.approx(1414, abs=3)
    assert abs(amps[2:] + amps[:-2] - 2 * np.cos(2 * np.pi * 60 / rate) * amps[1:-1]).max() < 0.1


@pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")
def test_tshark_reads_every_kind_of_frame_without_complaint(tmp_path):
    publisher = goose.Publisher(Goose(interface="lo", ied="N", appid=1), "02:00:00:00:00:01", True)
    with PcapWriter(path := tmp_path / "all.pcap") as file:
        file.write(publisher.change(goose.Outputs(True, False, True), 1e9, 0.0)[0])
        for rate in (4000, 4800, 14400, 15360):
            file.write(MergingUnits(Scenario(), ["A", "B"], 0.0, rate=rate).frames(0.01)[0])
    fields = ["_ws.expert", "goose.gocbRef", "goose.boolean", "sv.smpCnt"]
    command = ["tshark", "-r", path, "-Tfields", *(f"-e{name}" for name in fields)]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert [line.replace("True", "1").replace("False", "0").split("\t") for line in lines] == [
        ["", "NLD0/LLN0$GO$gcb", "1,0,1,0,0,0,0", ""],
        *(["", "", "", ",".join(map(str, range(asdus)))] for asdus in (1, 2, 6, 8)),
    ]


def test_publish_sends_nothing_unless_an_interface_is_named(capsys):
    assert main(["publish", "lock"]) == 2
    assert "--interface" in capsys.readouterr().err


ON_SOCKETS = """
import json, subprocess, sys, time
from pathlib import Path
from tieline.bus import goose, sockets
from tieline.bus.merging_units import MergingUnits
from tieline.bus.playing import write_stations
from tieline.bus.service import Service
from tieline.bus.station_file import Host, load_station
from tieline_gateware.wire.protocol import Command
from tieline_sim.scenario import Scenario
from tieline_sim.station import replies, request

subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
line = Scenario(settings={"link_key": "ab" * 16})
file = load_station(write_stations(line, ["A", "B"], 4800, "lo", Path(sys.argv[1]))[0])
file = file.model_copy(update={"host": Host(listen="127.0.0.1:8781")})
bus, peer = sockets.raw_socket("lo", 0x88B8), sockets.udp_socket(file.link.peer)
host, heard, found = sockets.udp_socket(("127.0.0.1", 8780)), [], {}
with Service(file) as service:
    service.relay.hear_samples = lambda frame, at_s: heard.append(frame)
    frames, start_s = MergingUnits(line, ["A", "B"], 0.0).frames(0.002), time.monotonic()
    for frame in frames:
        sockets.send(bus, frame)
    for ms in range(300):
        service.step(start_s + ms / 1e3, 1e9)
        if ms == 100:
            sockets.send(host, request(Command.READ, 0, [0]), file.host.listen)
    found["samples"] = [frame[-64:] for frame in heard] == [frame[-64:] for frame in frames]
found["goose"] = goose.read(next(sockets.received(bus, 0))[0])[1].gocb_ref
found["sync"] = len(next(sockets.received(peer, 0))[0])
[answer] = replies(next(sockets.received(host, 0))[0])
found["host"] = answer.data[0].to_bytes(4, "little").decode()
print(json.dumps(found))
"""


def test_every_socket_carries_its_frames_in_a_network_of_its_own(tmp_path, monkeypatch):
    tools = shutil.which("unshare") and shutil.which("ip")
    trial = ["unshare", "-rn", "ip", "link", "set", "lo", "up"]
    if not tools or subprocess.run(trial, capture_output=True).returncode:
        pytest.skip("no network namespace can be made here")
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    command = ["unshare", "-rn", sys.executable, "-c", ON_SOCKETS, tmp_path]
    found = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    assert found == {"samples": True, "goose": "END1LD0/LLN0$GO$gcb", "sync": 51, "host": "TIEL"}
    assert (tmp_path / "tieline" / "END1.starts").read_bytes()[:2] == b"\0\xff"
