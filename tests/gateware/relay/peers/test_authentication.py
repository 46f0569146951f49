"""Whole terminals with a key, at their pins."""

from dataclasses import replace

import pytest

from tieline_gateware.pins import Config
from tieline_gateware.wire.frames import SYNC_FRAME, encode
from tieline_gateware.wire.link_settings import CARRIERS
from tieline_gateware.wire.registers import Alarm
from tieline_gateware.wire.seal import COUNT_BITS, Kind, Seal, first_serial
from tieline_gateware.wire.stored import FIRST_EPOCH
from tieline_sim.scenario import parse_scenario, scenario_toml
from tieline_sim.simulation import Simulation

KEY = "8899aabbccddeeff1021324354657687"
KEYED = {"settings": {"link_key": KEY}}
CONFIG = Config(network=True, carriers=CARRIERS[1:], authentication=True)


def line(keys, seconds, engine="fast"):
    simulation = Simulation(parse_scenario(KEYED | keys), config=CONFIG, engine=engine)
    simulation.advance(seconds)
    return simulation


def epochs(simulation, sender, receiver):
    greetings = [
        f.data for f in simulation.sealed_frames(sender, receiver) if f.data[0] != Kind.DATA
    ]
    return list(dict.fromkeys(int.from_bytes(g[1:9], "little") >> COUNT_BITS for g in greetings))


@pytest.mark.parametrize(
    "link", [{}, {"carrier": "synchronous"}, {"carrier": "c37.94", "slots": 5}], ids=str
)
def test_the_engines_agree_and_python_opens_their_frames(link):
    fault = {"kind": "fault", "at_s": 0.42, "phases": "b", "current_pu": [9, 9]}
    results = []
    for engine in ("rtl", "fast"):
        simulation = line({"link": [link], "event": [fault]}, 0.46, engine)
        results.append(simulation.result(read_status=False))
        heard = simulation.sealed_frames(1, 2)
        far = Seal(bytes.fromhex(KEY), 2, 1, first_serial(FIRST_EPOCH) + 500)
        opened = [far.open(frame.data)[1] for frame in heard]
        sent = [encode(frame.body) for frame in simulation.frames(1, 2)]
        assert [frame for frame in opened if frame] == sent != []
    rtl, fast = results
    assert not rtl.alarms and not fast.alarms
    assert fast.lock_s == pytest.approx(rtl.lock_s, abs=0.02)
    assert fast.sync_max_us == pytest.approx(rtl.sync_max_us, abs=1)
    assert sorted(trip[:2] for trip in rtl.trips) == [(1, "b"), (2, "b")]
    for one, other in zip(sorted(rtl.trips), sorted(fast.trips), strict=True):
        assert other.t_s == pytest.approx(one.t_s, abs=1e-3)


def test_plain_altered_reflected_and_replayed_frames_are_counted_and_do_nothing():
    fault = {"kind": "fault", "at_s": 0.5, "duration_s": 0.05, "current_pu": [9, 9]}
    resets = [{"kind": "reset", "at_s": 0.7, "terminal": number} for number in (1, 2)]
    simulation = line({"event": [fault, *resets]}, 1.5)
    assert epochs(simulation, 1, 2) == [FIRST_EPOCH, FIRST_EPOCH + 1]
    assert "authentication" not in {alarm.name for alarm in simulation.result().alarms}

    def tripping(sender, receiver):
        return [f.data for f in simulation.sealed_frames(sender, receiver) if 0.53 < f.t_s < 0.54]

    plain = [encode(f.body) for f in simulation.frames(2, 1) if SYNC_FRAME.from_bits(f.body).trip]
    forger = Seal(bytes(16), 2, 1, first_serial(9))
    forger.live = True
    frames = [*plain[:8], *map(forger.close, plain[:8]), *tripping(1, 2), *tripping(2, 1)]
    before = simulation.result()
    for place, frame in enumerate(frames):
        simulation.inject(2, 1, b"\0" * 60 + frame, simulation.now_s + place * 3e-3)
    simulation.advance(0.15)
    after = simulation.result()
    assert after.status[0]["frames_rejected"] - before.status[0]["frames_rejected"] >= len(frames)
    assert after.trips == before.trips and after.worst_sync_us(1.5) < 2
    assert simulation.terminals[0].pins.alarms == Alarm.AUTHENTICATION
    assert simulation.terminals[0].pins.armed
    simulation.advance(1.1)
    assert not simulation.terminals[0].pins.alarms


def test_noise_and_outages_are_not_taken_for_forgery():
    outage = {"kind": "outage", "at_s": 0.6, "duration_s": 0.8}
    result = line({"link": [{"bit_error_rate": 1e-4}], "event": [outage]}, 2).result()
    assert "authentication" not in {alarm.name for alarm in result.alarms}
    assert all(status["armed"] and status["frames_corrupt"] > 10 for status in result.status)


def test_no_power_cut_makes_an_epoch_repeat():
    cuts_s, at_s = [], 0.0
    for step in range(24):  # the flash is written about 37 ms after power-up
        at_s += 0.08
        cuts_s += [at_s, at_s := at_s + 0.034 + step * 0.0004]
    simulation = line({"event": [{"kind": "reset", "at_s": t_s} for t_s in cuts_s]}, at_s + 0.1)
    serials = [
        int.from_bytes(frame.data[1:9], "little")
        for frame in simulation.sealed_frames(1, 2)
        if frame.data[0] != Kind.DATA
    ]
    assert serials == sorted(set(serials))
    assert 25 <= len(epochs(simulation, 1, 2)) < serials[-1] >> COUNT_BITS


def test_without_an_epoch_the_link_is_silent_and_says_why():
    simulation = line({}, 0.001)
    simulation.terminals[0].flash[2] = 0  # all of the tally that the model keeps
    simulation.advance(0.2)
    assert not simulation.sealed_frames(1, 2) and not simulation.frames(1, 2)
    assert Alarm.AUTHENTICATION in simulation.terminals[0].pins.alarms


def test_a_scenario_is_saved_without_its_keys():
    terminals = [{}, {"settings": {"link_key": "f" * 32}}]
    text = scenario_toml(parse_scenario(KEYED | {"terminal": terminals}))
    assert KEY not in text and "f" * 32 not in text
    assert f"{1:032}" in text and f"{2:032}" in text


def test_a_build_names_what_it_has_left_out():
    for settings in ({"link_key": KEY}, {"carrier": "c37.94"}, {"slots": 2}):
        with pytest.raises(ValueError, match=next(iter(settings))) as refusal:
            Config(settings=settings)
        assert KEY not in str(refusal.value)
    with pytest.raises(ValueError, match="synchronous"):
        replace(CONFIG, carriers=("c37.94",), settings={"carrier": "synchronous"})
