"""One wave, in the tables that solvers, loggers and oscilloscopes write."""

import numpy as np
import pytest

from tieline_gateware.errors import BadInput
from tieline_sim.recordings.playback import load_playback

from .recorder import T_S, load, through

INSIDE_S = np.linspace(0.03, 0.27, 500)
ABC = "{a},{b},{c}"


@pytest.fixture
def play(tmp_path):
    def play(header, row, t_s=T_S, footer="", name="e.csv", **options):
        rows = (
            row.format(
                n=n, t=t, ms=1e3 * t, us=1e6 * t, ns=1e9 * t, a=a, b=b, c=c, ka=a / 1e3, late=n > 99
            )
            for n, (t, (a, b, c)) in enumerate(zip(t_s, load(t_s).T.round(4), strict=True))
        )
        (tmp_path / name).write_text("\n".join([header, *rows, footer]), encoding="utf-8")
        return load_playback(tmp_path / name, base_amps=100, **options)

    return play


def assert_load(playback):
    assert (
        np.abs(playback(INSIDE_S)[:, :3].reshape(6, -1) - through(load(INSIDE_S, 1))).max() < 3e-3
    )


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (",time,ia,ib,ic", "{n},{t}," + ABC),
        ("Sample,Time (us),IA,IB,IC", "{n},{us}," + ABC),
        ("No.,x,IA,IB,IC", "{n},{t}," + ABC),
        ("", "{n},{t}," + ABC),
        ("ia,ib,ic,t", ABC + ",{t}"),
        ("ia,Zeit [s],ib,ic", "{a},{t},{b},{c}"),
        ("bay,time,ia,ib,ic", "north,{t}," + ABC),
        ("Date,Time,IA,IB,IC", "09.08.2019,15:51:{t:09.6f}," + ABC),
        ("stamp,time_ms,IA,IB,IC", "2019-08-09 15:51:00,{ms}," + ABC),
        ("t_s,t1_ia,t1_trip,t1_ib,t1_ic", "{t},{a},{late:d},{b},{c}"),
        ("t,IR,IS,IT", "{t}," + ABC),
        ("Time (msec),Ia,Ib,Ic", "{ms}," + ABC),
        ("time in milliseconds,Ia,Ib,Ic", "{ms}," + ABC),
        ("TimeMs,Ia,Ib,Ic", "{ms}," + ABC),
        ("ms,Ia,Ib,Ic", "{ms}," + ABC),
        ("t/µs,Ia,Ib,Ic", "{us}," + ABC),
        ("Time [usec],Ia,Ib,Ic", "{us}," + ABC),
        ("time_ns,Ia,Ib,Ic", "{ns}," + ABC),
        ("Time (ms),Ia (kA),Ib,Ic", "{ms} ms,{ka}kA,{b} A,{c}"),
        ("time,Ia,Ib,Ic", "{us}u," + ABC),
        ("time,I(a),I(b),I(c),V(n1)", "{t}," + ABC + ",0"),
        ("time,ia,time,ib,time,ic", "{t},{a},{t},{b},{t},{c}"),
        ("", "{t} {a} {t} {b} {t} {c}"),
        ("% Time (s)   Ia (A)   Ib (A)   Ic (A)", "{t} {a} {b} {c}"),
        ("Index  time  ia  ib  ic\n-----------", "{n}\t{t}\t{a}\t{b}\t{c}".replace("\t", " ")),
        ("Sample rate,1600\nia,ib,ic", ABC),
        ("# dt = 625 us\nn,ia,ib,ic", "{n}," + ABC),
    ],
)
def test_the_time_anywhere_and_in_any_unit(play, header, row):
    for local in (None, "134" if "trip" in header else "123"):
        playback = play(header, row, footer="END", local=local)
        assert_load(playback)
        assert playback.warnings == ()


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Time (s),Channel 1 (V),Channel 2 (V),Channel 3 (V)", "{t}," + ABC),
        ("x-axis,1,2,3\nsecond,Volt,Volt,Volt", "{t:+E}," + ABC),
        ("Time,Channel A,Channel B,Channel C\n(ms),(V),(V),(V)\n", "{ms}," + ABC),
        ("Record Length,480\nScale,0.5,0.5,0.5\nSource,CH1,CH2,CH3\nSecond,V,V,V", "{t}," + ABC),
        (
            "X,CH1,CH2,CH3,Start,Increment,\nSequence,Volt,Volt,Volt,-0.1,6.25e-4",
            "{n}," + ABC + ",",
        ),
        (
            '"TraceName","CH1","CH2","CH3"\n"BlockSize",480,480,480\n"VUnit","V","V","V"\n'
            '"HResolution",6.25e-4,6.25e-4,6.25e-4\n"HUnit","s","s","s"',
            "," + ABC,
        ),
    ],
)
def test_oscilloscopes_log_their_probes_in_volts(play, header, row):
    playback = play(header, row, local=["1", "2", "3"])
    assert_load(playback)
    assert ["in volts" in warning for warning in playback.warnings] == [True]


def test_an_oscilloscope_with_its_settings_beside_the_samples(play):
    assert_load(play("", ",,,{t},{a},,,,,{t},{b},,,,,{t},{c},"))


def test_a_solvers_dat_file_is_a_table(play):
    assert_load(play("time ia ib ic", "{t} {a} {b} {c}", name="e.dat"))


@pytest.mark.parametrize("remote", ["456", "567", ["IA2", "IB2", "IC2"]])
def test_each_end_takes_its_own_times_and_may_be_shorter(tmp_path, remote):
    far_s = 0.004 + np.arange(290) / 1000
    near, far = np.c_[T_S, load(T_S).T].tolist(), np.c_[1e3 * far_s, -load(far_s).T].tolist()
    far += [[""] * 4] * (len(near) - len(far))
    rows = (",".join(map(str, one + other)) for one, other in zip(near, far, strict=True))
    path = tmp_path / "e.csv"
    path.write_text("\n".join(["time,IA1,IB1,IC1,time (ms),IA2,IB2,IC2", *rows]))
    assert_load(load_playback(path, local="123", remote=remote, base_amps=100))


@pytest.mark.parametrize(
    "t_s",
    [
        np.sort(np.r_[0, 0, T_S, T_S[[100, 100, 230]], T_S[-1]]),
        np.repeat(T_S, 2),
        np.insert(T_S, 101, T_S[100] - 1e-12),
        np.sort(np.r_[T_S, 1e-9 * 2.0 ** np.arange(18), 0.1 + 1e-12 * 2.0 ** np.arange(28)]),
    ],
    ids=["events", "all twice", "a hair back", "shrinking steps"],
)
def test_a_solvers_repeated_and_crowded_times(play, t_s):
    playback = play("time,ia,ib,ic", "{t}," + ABC, t_s)
    assert_load(playback)
    assert playback.warnings == ()


def test_times_with_too_few_digits_are_evened_and_told(play):
    playback = play("time,ia,ib,ic", "{t:.3f}," + ABC, np.arange(1200) / 4000)
    assert_load(playback)
    assert "rounded to 1 ms" in playback.warnings[0]


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        ("time,ia,ib,ic", "{ms}," + ABC, r"give its unit in the header"),
        ("time,ia,ib,ic", "{t:.1f}," + ABC, "rounded to 0.1 s"),
        ("sample,ia,ib,ic", "{n}," + ABC, "only counts the samples"),
        ("ia,ib,ic,in", ABC + ",0", "no column of times"),
        ("time,VA (V),VB (V),VC (V)", "{t}," + ABC, "no currents"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_true_cause(play, header, row, cause):
    with pytest.raises(BadInput, match=cause):
        play(header, row)
