import dataclasses
from collections import Counter
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from open61850 import scl

from tieline.bus import goose
from tieline.bus.channel import GRAIN_S, Channel
from tieline.bus.station_file import Goose, Input
from tieline.bus.stream import Stream
from tieline.bus.terminal import halving
from tieline.cli import main
from tieline_gateware.formats import TICK_HZ
from tieline_gateware.wire import frames
from tieline_sim.sampled_values import Sample, encode

seeded = settings(derandomize=True, deadline=None, max_examples=200, database=None)
STATION = """
[settings]
terminal_id = 1
[sampled_values]
interface = "absent0"
sv_id = "NORTHMU0101"
rate = 4800
base_amps = 1000.0
[goose]
interface = "absent0"
ied = "NORTH"
appid = 1
[link]
listen = "127.0.0.1:8791"
peer = "127.0.0.1:8792"
"""


def published(**outputs):
    publisher = goose.Publisher(Goose(interface="lo", ied="NORTH", appid=1), "02:00:00:00:00:01", 0)
    return publisher.change(goose.Outputs(**outputs), 1e9, 0.0)[0]


def contact(**keys):
    table = Input(number=1, gocb_ref="NORTHLD0/LLN0$GO$gcb", member=1, **keys)
    return goose.Subscription(table, test_mode=False)


def test_resampling_errs_by_under_a_two_thousandth_at_the_worst_rate_and_frequency():
    rate, hz = 4000, 72
    points = np.cos(2 * np.pi * hz * np.arange(200) / rate) @ halving(200)
    known_s = (1 + np.arange(len(points)) / 2) / rate
    t_s = np.linspace(known_s[0], known_s[-1], 5000)
    assert abs(np.interp(t_s, known_s, points) - np.cos(2 * np.pi * hz * t_s)).max() < 5e-4


def test_three_lost_samples_are_bridged_within_a_third_of_a_percent(make_station):
    stream, got = Stream(make_station(1, rate=4000).sampled_values, 0.0, Counter()), {}
    wave = 1e6 * np.cos(2 * np.pi * 60 * np.arange(1000) / 4000)
    for n, value in enumerate(wave):
        if n < 500 or n % 7 > 2:
            stream.hear(encode([Sample("MU1", n, 2, (round(value), 0) * 8)]), n / 4000)
        while (block := stream.take(n / 4000, np.inf)).values:
            if not block.trouble:
                got |= dict(enumerate(block.values, stream.next - len(block.values)))
    errors = [abs(values[0] - wave[n % 4000]) for n, values in got.items()]
    assert len(errors) > 550
    assert max(errors) < 1e6 / 300


@seeded
@given(st.lists(st.floats(0, 0.02), min_size=1, max_size=30), st.integers(0, 2**32 - 1))
def test_a_sync_frame_keeps_only_a_grain_of_its_lateness(lateness_s, first_stamp):
    channel = Channel(2e-3, Counter())
    for k, late_s in enumerate([0.0, *lateness_s]):
        stamp = first_stamp + k * TICK_HZ // 1000
        frame = frames.encode(stamp % 2**32 << frames.SYNC_FRAME["sent_at"].offset)
        due_s = channel.due_s(frame, 5 + k * 1e-3 + late_s, terminal_s=0)
        assert -1e-8 < due_s - (5 + k * 1e-3 + 2e-3) < GRAIN_S + 1e-8


@seeded
@given(st.dictionaries(st.integers(0, 130), st.integers(0, 255), max_size=4), st.integers(0, 400))
def test_damaged_goose_is_dropped_or_read_and_then_expires(damage, length):
    frame = bytes(damage.get(k, byte) for k, byte in enumerate(published(trip=True)))[:length]
    subscription = contact(quality=8)
    if message := goose.read(frame):
        subscription.hear(message, 0.0)
    assert subscription.level(60.0) is None


def test_a_contact_ignores_old_simulated_and_foreign_messages_but_follows_a_restart():
    (frame, on), (_, off) = goose.read(published(trip=True)), goose.read(published())
    subscription = contact(conf_rev=1)
    subscription.hear((frame, dataclasses.replace(off, st_num=5)), 0.0)
    for change in ({}, {"simulation": True}, {"nds_com": True}, {"conf_rev": 2}, {"gocb_ref": "X"}):
        subscription.hear((frame, dataclasses.replace(on, st_num=6 if change else 4, **change)), 0)
        assert subscription.level(0.0) is False
    restarted = dataclasses.replace(on, timestamp=on.timestamp + timedelta(seconds=1))
    subscription.hear((frame, restarted), 0.0)
    assert subscription.level(0.0) is True


@pytest.mark.parametrize(
    ("old", "new", "status", "cause"),
    [
        ("rate = 4800", "rate = 4801", 2, "sampled_values.rate"),
        ("sv_id", "svid", 2, "sampled_values.sv_id is missing; unknown key sampled_values.svid"),
        ("terminal_id = 1", "pickup = 1", 2, "pickup_pu"),
        ("terminal_id = 1", "terminals = 3", 2, "one link"),
        (":8792", "", 2, "link.peer: must be an IPv4 address and a port"),
        ("[link]", '[[input]]\nnumber=2\ngocb_ref="A"\nmember=1\n[link]', 2, "set input_2"),
        ("", "", 3, "no interface 'absent0'"),
    ],
)
def test_serve_names_what_is_wrong(tmp_path, capsys, old, new, status, cause):
    (path := tmp_path / "north.toml").write_text(STATION.replace(old, new))
    assert main(["serve", str(path)]) == status
    assert cause in capsys.readouterr().err


def test_another_reader_finds_in_the_icd_what_the_goose_holds(tmp_path, capsys):
    (path := tmp_path / "north.toml").write_text(STATION)
    assert main(["icd", str(path)]) == 0
    (icd := tmp_path / "north.icd").write_text(capsys.readouterr().out)
    [ied] = scl.load_ieds(icd)
    [block], [data_set] = ied.goose_controls, ied.data_sets
    frame, pdu = goose.read(published())
    assert f"{block.domain}/LLN0$GO${block.name}" == pdu.gocb_ref
    assert (block.address.mac.lower(), block.address.app_id) == (frame.dst_mac, frame.app_id)
    assert len(data_set.members) == len(pdu.all_data)
    assert [m.da_name for m in data_set.members[:4]] == ["general", "phsA", "phsB", "phsC"]
    assert scl.load_model(icd)
