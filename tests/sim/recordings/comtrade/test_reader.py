import re
import tracemalloc
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tieline_gateware.errors import BadInput
from tieline_sim.recordings.playback import load_playback
from tieline_sim.recordings.reader import read_recording

from ..recorder import RATE_HZ, T_S, counts_of, load, write_comtrade

KINDS = ["ASCII", "BINARY", "BINARY32", "FLOAT32"]


@pytest.fixture
def cfg(tmp_path):
    return tmp_path / "event.cfg"


def assert_clean(path):
    recording = read_recording(path)
    assert recording.t_s == pytest.approx(T_S, abs=2e-7)
    assert np.abs([channel.read() for channel in recording.channels] - load(T_S)).max() < 0.051
    return recording


def edit(path, pattern, replacement):
    edited, count = re.subn(pattern, replacement, path.read_bytes(), flags=re.S)
    assert count
    path.write_bytes(edited)


@pytest.mark.parametrize("revision", ["1991", "1997", "1999", "2000", "2001", "2013"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["event.cfg", "event.cff"])
def test_every_revision_and_type(tmp_path, revision, kind, name):
    recording = assert_clean(write_comtrade(tmp_path / name, revision=revision, kind=kind))
    assert recording.warnings == ()
    assert recording.nominal_hz == 50
    day, month = (8, 9) if revision == "1991" else (9, 8)
    assert recording.start == datetime(2019, month, day, 15, 51, tzinfo=UTC)


@pytest.mark.parametrize("names", [("E.CFG", "E.DAT"), ("e.cfg", "E.DAT"), ("e.1.Cfg", "e.1.dat")])
def test_either_file_may_be_named_in_any_case(cfg, names):
    write_comtrade(cfg)
    paths = [
        path.rename(path.with_name(name))
        for path, name in zip([cfg, cfg.with_suffix(".dat")], names, strict=True)
    ]
    for path in paths:
        assert_clean(path)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("gbk", "电流"), ("cp1251", "Ток"), ("cp866", "Ток"), ("latin-1", "Côté"), ("utf-16", "Ток")],
)
def test_names_in_any_encoding_beside_a_header_in_another(cfg, encoding, name):
    cfg.with_suffix(".hdr").write_bytes("Заметки".encode("koi8-r"))
    write_comtrade(cfg, names=[f"{name} I{phase}" for phase in "abc"], encoding=encoding)
    assert assert_clean(cfg).channels[1].name == f"{name} Ib"


@pytest.mark.parametrize(
    ("pattern", "replacement"),
    [
        (rb",0,0,-32767,32767,100,5,P", b",,,,,,,"),
        (rb"1,Trip,,,0", b"1,Trip,,,"),
        (rb"\n2,IB", b"\n,IB"),
        (rb"IB", b"IB, line 2, north"),
        (rb"Station", b"Station, bay 4"),
        (rb"Station,Recorder,1999", b""),
        (rb"4,3A,1D", b" 4 , 3a , 1d"),
        (rb"\n50\r", b"\n\r"),
        (rb"\n1\r\n1600", b"\n\r\n1600"),
        (rb"1600,480", b"1600.000,480.0"),
        (rb"1600,480", b"1600,"),
        (rb"09/08/2019", b"31/02/2019"),
        (rb"09/08/2019", b"00/00/0000"),
        (rb"15:51:00.000000", b"25:61:61"),
        (rb"09/08/2019,15:51:00.000000", b","),
        (rb"ASCII\r\n1\r\n", b"ascii"),
        (rb"ASCII\r\n1\r\n", b"ASCII\r\n0\r\n\x1a\x1a\x1a"),
        (rb"\r\n", b"\r\n\r\n"),
        (rb"\r\n", b",\n"),
        (rb"\A", b"\r\n"),
        (rb"\A[^\n]*\n", b""),
        (rb"4,3A,1D", b"3A,1D"),
        (rb"4,3A,1D", b"4,1D,3A"),
        (rb"4,3A,1D", b"9,3A,1D"),
        (rb"-32767,32767,100,5,P", b"-inf,inf,nan,n/a,Primary"),
        (rb"0\.1,0,0", b"1.0D-01,0,-"),
        (rb"IB,,,A", b'"IB","","","A"'),
        (rb"IB,,,A", b"IB,,north, 2,A"),
        (rb"\n50\r", b"\n50 Hz\r"),
        (rb"\n50\r", b"\n50,00\r"),
        (rb"\n50\r", b"\nnan\r"),
        (rb"09/08/2019,15:51:00.000000", b"2019-08-09 15:51:00"),
        (rb"ASCII\r\n1", b"Ascii;\r\n1,000"),
    ],
)
def test_a_bent_configuration_reads_as_a_clean_one(cfg, pattern, replacement):
    edit(write_comtrade(cfg), pattern, replacement)
    assert_clean(cfg)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("tail", [b"\x1a", b"\x1a" * 200, b"\0" * 200, b"\r\n\r\n", b"17,3"])
def test_trailing_bytes_are_passed_over(cfg, kind, tail):
    edit(write_comtrade(cfg, kind=kind).with_suffix(".dat"), rb"\Z", tail)
    assert assert_clean(cfg).warnings == ()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("held", [400, 500])
def test_more_or_fewer_rows_than_declared(cfg, kind, held):
    write_comtrade(cfg, t_s=np.arange(held) / RATE_HZ, rates=[(RATE_HZ, 480)], kind=kind)
    recording = read_recording(cfg)
    assert len(recording.t_s) == len(recording.channels[0].read()) == min(held, 480)
    assert f"declares 480 samples and holds {held}" in recording.warnings[0]


@pytest.mark.parametrize(
    ("revision", "kind", "marker"),
    [
        ("1991", "ASCII", ""),
        ("1991", "ASCII", 999999),
        ("1991", "BINARY", -1),
        ("1991", "BINARY", -32768),
        ("1999", "ASCII", 99999),
        ("1999", "ASCII", " 99999.0"),
        ("1999", "ASCII", -32768),
        ("1999", "BINARY", -32768),
        ("1999", "BINARY32", 2**31 - 1),
        ("2013", "ASCII", ""),
        ("2013", "BINARY32", -(2**31)),
        ("2013", "FLOAT32", -3.4028234e38),
        ("2013", "FLOAT32", float("nan")),
    ],
)
def test_a_missing_value_never_becomes_a_current(cfg, revision, kind, marker):
    counts = counts_of(load(T_S)).astype(object)
    counts[0, [94, 95, 222]] = marker
    playback = load_playback(
        write_comtrade(cfg, counts, revision=revision, kind=kind), base_amps=100
    )
    assert np.abs(playback(T_S)[0, :3] - load(T_S, 1)).max() < 0.005
    assert "IA of event.cfg has 3 missing values" in playback.warnings[0]


@pytest.mark.parametrize(
    ("kind", "counts"),
    [
        ("ASCII", np.clip(counts_of(load(T_S, 2500)), -32768, 32767)),
        ("ASCII", counts_of(load(T_S, 9000)) - counts_of(load(T_S, 9000))[0, 9] + 99999),
        ("BINARY", counts_of(load(T_S, 0.2))),
    ],
    ids=["clipped", "passing 99999", "flickering about -1"],
)
def test_a_value_that_only_looks_like_a_marker_is_kept(cfg, kind, counts):
    assert np.isin(counts[0], [-1, -32768, 99999]).any()
    recording = read_recording(write_comtrade(cfg, counts, revision="1991", kind=kind))
    assert recording.channels[0].read() == pytest.approx(counts[0] / 10)


@pytest.mark.parametrize(
    ("suffix", "pattern", "replacement", "cause"),
    [
        (".cfg", rb".+", b"", "no channels"),
        (".cfg", rb"4,3A,1D", b"hello", "line 2: expected COMTRADE's channel counts"),
        (".cfg", rb"4,3A,1D", b"5,4A,1D", "line 6: expected an analog channel"),
        (".cfg", rb"4,3A,1D", b"4,3000000000A,1D", "over the limit of 10,000"),
        (".cfg", rb"1600,480", b"1600,4000000000", "over the limit of 50,000,000"),
        (".cfg", rb"1600,480", b"-1600,480", "negative"),
        (".cfg", rb"A,0\.1", b"A,lots", "line 3: the multiplier is 'lots'"),
        (".cfg", rb"A,0\.1", b"A,inf", "line 3: the multiplier is 'inf'"),
        (".cfg", rb"A,0\.1", b"A,0,1", "line 3 has too many fields.*decimal comma"),
        (".cfg", rb"A,0\.1,0", b"A,0,1,0,0", "line 3 has too many fields.*decimal comma"),
        (".cfg", rb"A,0\.1", b",0,1", "line 3 has too many fields.*decimal comma"),
        (".cfg", rb"0\.1([^\n]*),100,5,P", rb"0,1\1", "line 3 has too many fields"),
        (".cfg", rb"0\.1,0([^\n]*),100,5,P", rb"0,1,0,0\1", "line 3 has too many fields"),
        (".cfg", rb"1600,480", b"1600,0,480", "line 9 has too many fields"),
        (".cfg", rb"3,IC.*", b"", "ends before its 4 channels"),
        (".cfg", rb"ASCII", b"MORSE", "data file's type"),
        (".cfg", rb"ASCII", b"BINARY", "does not fit its configuration"),
        (".dat", rb",(-?1)(\d{3}),", rb',"\1,\2",', "line \\d+: '.*1,\\d{3}' is not a number"),
        (".dat", rb",-(\d+)", rb",(\1)", "line \\d+: .* is not a number"),
        (".dat", rb".+", b"", "no whole row"),
        (".dat", rb"\n7,3750,", b"\n7\n", "line 7: 1 fields are too few"),
    ],
)
def test_a_broken_file_is_refused_with_its_cause(cfg, suffix, pattern, replacement, cause):
    edit(write_comtrade(cfg).with_suffix(suffix), pattern, replacement)
    with pytest.raises(BadInput, match=cause):
        load_playback(cfg)


@pytest.mark.parametrize("separator", [";", "\t"])
def test_files_that_a_spreadsheet_saved_again(cfg, separator):
    for path in (write_comtrade(cfg), cfg.with_suffix(".dat")):
        path.write_text(path.read_text().replace(",", separator).replace(".", ","))
    assert_clean(cfg)


@pytest.mark.parametrize("flaw", [b"inf", b"lots", b"0,1"])
def test_a_flaw_in_a_channel_that_is_not_used_does_no_harm(cfg, flaw):
    counts = counts_of(load(T_S))[[0, 1, 2, 0]]
    write_comtrade(cfg, counts, names=["IA", "IB", "IC", "spare"])
    edit(cfg, rb"(spare,,,A,)0\.1", rb"\g<1>" + flaw)
    assert load_playback(cfg).warnings == ()


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
def test_a_lone_peak_at_the_top_of_the_declared_range_is_kept(cfg, kind):
    counts = counts_of(load(T_S))
    counts[0, 100] = 32767
    assert read_recording(write_comtrade(cfg, counts, kind=kind)).channels[0].read()[100] > 3276


@pytest.mark.parametrize("declared", [b"0,65535", b"-32767,32767"])
@pytest.mark.parametrize("revision", ["1991", "1999"])
def test_unsigned_samples(cfg, declared, revision):
    counts = counts_of(load(T_S))
    counts[0, 6] = 0  # mid-scale, which is the marker of a signed file
    write_comtrade(cfg, (counts + 2**15).astype(np.int16), kind="BINARY", revision=revision)
    edit(cfg, rb"0\.1,0,0,-32767,32767", b"0.1,-3276.8,0," + declared)
    values = [channel.read() for channel in read_recording(cfg).channels]
    assert np.abs(values - counts / 10).max() < 1e-9


def test_signed_samples_under_an_unsigned_range_stay_signed(cfg):
    edit(write_comtrade(cfg, kind="BINARY"), rb"-32767,32767", b"0,65535")
    assert_clean(cfg)


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
@pytest.mark.parametrize(
    ("pattern", "replacement"),
    [
        (rb"--- file type: ", b"---File Type:"),
        (rb"--- file type: ", b"-- filetype = "),
        (rb"--- file type: ", "— file_type :\t".encode()),
        (rb" ---\r\n", b"\r\n"),
        (rb" ---\r\n", b" -----  \r\n\r\n"),
        (rb"DAT \w+: \d+", b"dat"),
        (rb"\A[^\n]*\n", b""),
        (rb"\A", b"\xef\xbb\xbf\r\n"),
        (rb"HDR ---\r\n", b"HDR ---\r\nThe file type: dat is below\r\n"),
        (rb"\Z", b"--- file type: INF ---\r\n1,2,3,4,5,6\r\n"),
    ],
)
def test_bent_headings_in_a_combined_file(tmp_path, kind, pattern, replacement):
    path = write_comtrade(tmp_path / "event.cff", kind=kind)
    edit(path, pattern, replacement)
    assert assert_clean(path).warnings == ()


def test_a_missing_companion_is_named(cfg):
    write_comtrade(cfg).with_suffix(".dat").rename(cfg.with_name("other.dat"))
    with pytest.raises(BadInput, match=r"data file event\.dat is missing"):
        read_recording(cfg)
    with pytest.raises(BadInput, match=r"configuration file other\.cfg is missing"):
        read_recording(cfg.with_name("other.dat"))


def test_memory_follows_the_rows_held_and_not_those_declared(cfg):
    write_comtrade(cfg, rates=[(RATE_HZ, 49_000_000)])
    tracemalloc.start()
    assert_clean(cfg)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak_bytes < 2e6


@settings(derandomize=True, deadline=None, max_examples=100)
@given(
    kind=st.sampled_from(KINDS),
    edits=st.dictionaries(
        st.integers(0, 60),
        st.sampled_from(["", "0", "-1", "3", "x", "nan", "1e308", "1e-308", "1,2", "\n", "9" * 40]),
        max_size=3,
    ),
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_any_damaged_configuration_is_replayed_or_refused(tmp_path_factory, kind, edits):
    cfg = write_comtrade(tmp_path_factory.getbasetemp() / "damaged.cfg", t_s=T_S[:100], kind=kind)
    parts = re.split("([,\n])", cfg.read_text())
    for field, text in edits.items():
        parts[2 * field % (len(parts) - 1)] = text
    cfg.write_text("".join(parts))
    try:
        playback = load_playback(cfg)
    except BadInput as error:
        assert str(error)
    else:
        assert np.isfinite(playback(T_S - 0.1)).all()


def test_a_total_of_channels_may_carry_a_letter(tmp_path):
    path = write_comtrade(tmp_path / "e.cfg")
    path.write_text(path.read_text().replace("4,3A,1D", "4A,3A,1D"))
    assert len(read_recording(path).channels) == 3
