import zipfile

import pytest

from tieline_gateware.errors import BadInput
from tieline_sim.recordings.reader import find_records, read_recording

from .recorder import T_S, load, write_comtrade


def zipped(tmp_path, name, members):
    cfg = write_comtrade(tmp_path / "plain.cfg")
    with zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED) as archive:
        for member in members:
            archive.write(cfg.with_suffix(member[-4:].lower()), member)
    return tmp_path / name


@pytest.mark.parametrize("name", ["event.ZIC", "event.zip", "event.xyz"])
def test_a_zipped_record_is_found_and_read(tmp_path, name):
    path = zipped(tmp_path, name, ["../a/e.CFG", "../a/e.DAT", "__MACOSX/._e.cfg"])
    assert find_records(tmp_path) == [path, tmp_path / "plain.cfg"]
    assert read_recording(path).channels[0].read() == pytest.approx(load(T_S)[0], abs=0.1)


@pytest.mark.parametrize(
    ("members", "cause"), [(["e.cfg"], r"beside .*e.zip/e.cfg"), (["a.cfg", "b.cfg"], "2 records")]
)
def test_an_archive_without_one_whole_record_is_refused(tmp_path, members, cause):
    with pytest.raises(BadInput, match=cause):
        read_recording(zipped(tmp_path, "e.zip", members))


def test_a_damaged_archive_is_refused(tmp_path):
    path = zipped(tmp_path, "e.zip", ["e.dat", "e.cfg"])
    content = path.read_bytes()
    path.write_bytes(content[:200] + bytes(20) + content[220:])
    with pytest.raises(BadInput, match="cannot unpack"):
        read_recording(path)
