"""Two relays in simulated time, under a load at which misplaced samples would trip."""

import random
from itertools import pairwise

import pytest

from tieline.bus import goose
from tieline.bus.station_file import Goose
from tieline_gateware.wire.protocol import Command
from tieline_gateware.wire.registers import IDENTITY, MAGIC, STATUS, Alarm
from tieline_gateware.wire.time import TIME
from tieline_sim.sampled_values import TEST, Sample, encode
from tieline_sim.station import replies, request


def never_tripped(rig):
    return all(end.first_s("trip") is None for end in rig.ends)


def clears_a_fault(rig):
    rig.fault_s = rig.now_s + 0.003
    rig.run(0.04)
    for end in rig.ends:
        assert end.outputs[:4] == (True, False, True, False)
        assert rig.fault_s < end.first_s("trip") < rig.fault_s + 0.025
    return True


def test_a_fault_is_published_with_its_time_and_the_usual_repeats(rig):
    assert clears_a_fault(rig)
    end = rig.run(0.1).ends[0]
    state = end.goose[-1][1].st_num
    times_s, messages = zip(*((t, m) for t, m in end.goose if m.st_num == state), strict=True)
    assert [m.sq_num for m in messages[:5]] == [0, 1, 2, 3, 4]
    gaps_ms = [1e3 * (b - a) for a, b in pairwise(times_s[:5])]
    assert gaps_ms == pytest.approx([4, 8, 16, 32], abs=1.2)
    assert 0 < 1_750_000_000 + times_s[0] - messages[0].timestamp.timestamp() < 2e-3
    assert messages[0].gocb_ref == "END1LD0/LLN0$GO$gcb"


@pytest.mark.parametrize(
    "options",
    [
        {
            "first": {"rate": 4000, "synch": 0, "ppm": 100, "delay_s": 0.2e-3},
            "second": {"rate": 14400, "asdus": 6, "synch": 0, "ppm": -100, "delay_s": 1.9e-3},
            "settings": {"nominal_hz": 50},
            "hz": 49.7,
        },
        {
            "first": {"asdus": 2, "base_volts": 1e5},
            "second": {"synch": 1, "base_volts": 1e5},
            "settings": {"link_key": "0123456789abcdef" * 2},
        },
    ],
    ids=["free-running", "keyed"],
)
def test_unlike_streams_lock_and_trip(make_rig, options):
    rig = make_rig(**options).arm().run(0.3)
    assert never_tripped(rig)
    assert clears_a_fault(rig)


def damaged(n, at_s, frame):
    cut = frame[: random.Random(n).randrange(len(frame))]
    other = encode([Sample("OTHER", n % 4800, 2, (2**30, 0) * 8)])
    simulated = encode([Sample("MU1", n % 4800, 2, (2**30, 0) * 8, True)])
    return [(at_s, data) for data in (cut, other, simulated, frame)]


@pytest.mark.parametrize(
    "network",
    [
        lambda n, at_s, frame: [(at_s, frame)] * (n % 10 > 2),
        lambda n, at_s, frame: [(at_s, frame), (at_s + 0.003, frame)],
        lambda n, at_s, frame: [(at_s + random.Random(n).uniform(0, 1.5e-3), frame)],
        lambda n, at_s, frame: [(at_s + (-n % 400 if n % 400 > 300 else 0) / 4800, frame)],
        damaged,
    ],
    ids=["three-lost", "repeated", "reordered", "late", "malformed"],
)
def test_it_protects_through_a_poor_network(rig, network):
    rig.ends[0].network = network
    rig.run(0.25)
    assert never_tripped(rig)
    assert all(end.first_s("armed", False) is None for end in rig.ends)
    rig.ends[0].network = None
    assert clears_a_fault(rig.run(0.03))


@pytest.mark.parametrize(
    ("cause", "name", "value", "seconds"),
    [
        ("samples_lost", "network", lambda n, at_s, frame: [(at_s, frame)] * (n % 20 > 3), 0.02),
        ("no_stream", "network", lambda *_: [], 0.3),
        ("bad_quality", "quality", 1, 0.001),
        ("bad_quality", "quality", 2, 0.02),
        ("test", "quality", TEST, 0.02),
        ("simulated", "simulated", True, 0.08),
    ],
)
def test_trouble_disarms_by_name_and_hides_a_fault_until_it_ends(rig, cause, name, value, seconds):
    end = rig.ends[0]
    before = getattr(end, name)
    setattr(end, name, value)
    rig.fault_s = rig.now_s + 0.003
    rig.run(seconds)
    setattr(end, name, before)
    rig.fault_s = float("inf")
    rig.run(0.02)
    assert f"stream: {cause}" in end.news
    assert Alarm.ADC_FAULT in end.relay.terminal.station.pins.alarms
    assert not end.outputs.armed
    assert end.goose[-1][1].all_data[7].value == b"\x40\x00"
    assert never_tripped(rig.arm())


@pytest.mark.parametrize(
    "change",
    [{"count_ahead": 10}, {"count_ahead": -10}, {"count_ahead": 2000}, {"synch": 1}],
    ids=str,
)
def test_a_clock_that_steps_is_found_again(rig, change):
    vars(rig.ends[0]).update(change)
    rig.run(0.3)
    assert not rig.ends[0].outputs.armed
    assert never_tripped(rig.arm().run(0.2))
    assert clears_a_fault(rig)


def test_a_count_that_steps_back_during_a_gap_is_found_again(rig):
    end = rig.ends[0]
    end.network = lambda *_: []
    rig.run(0.03)
    end.network, end.count_ahead = None, -20
    assert not rig.run(0.2).ends[0].outputs.armed
    assert never_tripped(rig.arm().run(0.1))


@pytest.mark.parametrize(("seconds", "which"), [(0.02, [0]), (0.15, [0, 1]), (0.4, [0])])
def test_a_stall_never_trips(rig, seconds, which):
    for k in which:
        rig.ends[k].stalled_until_s = rig.now_s + seconds
    rig.run(seconds + 0.1)
    assert ("stream: stalled" in rig.ends[0].news) == (seconds > 0.25)
    assert never_tripped(rig.arm().run(0.1))
    assert clears_a_fault(rig)


def test_a_stream_of_another_rate_is_never_used(make_rig):
    rig = make_rig()
    rig.ends[0].rate = 4000
    assert rig.run(0.4).ends[0].relay.trouble == "wrong_rate"
    assert "stream: good" not in rig.ends[0].news


def test_in_test_mode_flagged_samples_are_used_and_the_goose_says_so(make_rig):
    rig = make_rig(first={"test_mode": True})
    rig.ends[0].quality, rig.ends[0].simulated = TEST, True
    assert clears_a_fault(rig.arm())
    assert rig.ends[0].goose[-1][1].all_data[7].value == b"\x00\x10"


@pytest.mark.parametrize("healthy", [True, False])
def test_goose_of_good_quality_drives_a_contact_until_it_expires(rig, healthy):
    bay = goose.Publisher(Goose(interface="lo", ied="BAY", appid=9), "02:00:00:00:00:09", False)
    [frame] = bay.change(goose.Outputs(trip=True, healthy=healthy), 1e9, 0.0)
    rig.post(rig.ends[0], "hear_goose", rig.now_s, frame)
    assert rig.run(0.04).ends[1].outputs.trip == healthy
    assert not rig.run(0.25).ends[1].outputs.trip
    assert "input 1: expired" in rig.ends[0].news


def test_a_host_is_answered_and_global_streams_keep_the_time(rig):
    end = rig.run(2.0).ends[0]
    for address in (IDENTITY.address, TIME.address):
        end.relay.hear_host(request(Command.READ, address, [0]))
        rig.run(0.01)
    identity, time = replies(b"".join(end.host))
    assert identity.data[0] == MAGIC
    now = TIME.decode(list(time.data))
    assert (now["outside_clock"], now["origin"]) == ("good", "pps")
    assert end.relay.terminal.station.ram[STATUS.address_of("jitter_us")] < 300
    assert now["second"] == pytest.approx(1_750_000_000 + rig.now_s, abs=0.6)
