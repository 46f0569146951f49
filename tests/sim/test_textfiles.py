import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tieline_gateware.errors import BadInput
from tieline_sim.textfiles import MAX_FILE_BYTES, decode, read_table, read_text, read_toml

CLEAN = "t,ia,ib\n0.0,1.5,-2.25\n0.001,1234.5,0.125\n0.002,3,4\n"
VALUES = [[0, 1.5, -2.25], [0.001, 1234.5, 0.125], [0.002, 3, 4]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "file.csv"

    def save(content, encoding="utf-8"):
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *(("Ток IA,电流,A", encoding) for encoding in UNICODE),
        *(
            (text, encoding)
            for text in ("1,Ia,,,А,0.1", "1,Ia,,,кА,0.1", "Ток фазы А,А", "ВЛ-110 Южная,Iа,мА")
            for encoding in ("cp1251", "cp866")
        ),
        ("1,线路保护A相电流,A", "gbk"),
        ("1,电流Ia,安", "gbk"),
        ("Estação de Medição,A", "latin-1"),
        ("Courant côté ligne,°", "latin-1"),
        ("Zeit (µs),Strom Süd", "cp1252"),
    ],
)
def test_a_few_words_are_enough_to_find_the_encoding(text, encoding):
    assert decode(text.encode(encoding)) == text


@pytest.mark.parametrize("encoding", UNICODE)
def test_toml_as_windows_saves_it(saved, encoding):
    assert read_toml(saved('name = "Süd"\r\nx = 1.5\r\n\x1a', encoding)) == {
        "name": "Süd",
        "x": 1.5,
    }


def test_utf_8_that_is_cut_in_a_character_is_still_utf_8():
    assert decode("Ток фазы".encode()[:-1] + b",A") == "Ток фаз\ufffd,A"


def test_bad_toml_is_quoted_with_its_line(saved):
    with pytest.raises(BadInput, match=r"file.csv is not valid TOML.*line 2.*'slope1 = 0,3'"):
        read_toml(saved("seed = 1\nslope1 = 0,3\n"))


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "  "),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("\n", "\n\n,,\n"),
        CLEAN.replace("-", "−"),
        CLEAN.replace("1234.5", '"1,234.5"'),
        CLEAN.replace("0.002", "# a remark\n0.002"),
        "# " + CLEAN,
        "Fault of 9 August, feeder 2,,\nRate,1000\n\n" + CLEAN + "\x1a\x1a",
        EUROPEAN,
        EUROPEAN.replace(";", "\t"),
        EUROPEAN.replace("1234,5", "1.234,5"),
        EUROPEAN.replace("1234,5", "1\xa0234,5"),
        "sep=;\nStörung;;\n" + EUROPEAN,
        "".join('"' + line.replace(";", '","') + '"\n' for line in EUROPEAN.split()),
    ],
)
def test_tables_as_spreadsheets_save_them(saved, text):
    table = read_table(saved(text))
    assert table.names == ("t", "ia", "ib")
    assert table.values.tolist() == VALUES


def test_a_row_of_units_joins_the_header_and_scales_the_time(saved):
    table = read_table(saved("t,ia\nms,kA\n10,1\n12,2\n"))
    assert table.names == ("t (ms)", "ia (kA)")
    assert table.times_s().tolist() == [0, 0.002]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("2019-08-09T23:59:59Z", "2019-08-10T01:00:00.5+01:00"),
        ("2019-08-09 15:51:00", "2019-08-09 15:51:01.500"),
        ("09.08.2019 15:51:00", "09.08.2019 15:51:01,5"),
        ("8/19/2019 11:59:59 AM", "8/19/2019 12:00:00.5 PM"),
        ("9:59:59", "10:00:00.5"),
        ("23:59:59", "00:00:00.5"),
        ("0 days 00:00:00", "0 days 00:00:01.500000"),
        ("0 sec", "1.5 sec"),
        ("-500us", "1499,5 ms"),
        ("0", "1500m"),
    ],
)
def test_times_may_be_stamps(saved, first, second):
    assert read_table(saved(f"t;f\n{first};50\n{second};50\n")).times_s().tolist() == pytest.approx(
        [0, 1.5]
    )


def test_words_in_a_column_matter_only_when_it_is_used(saved):
    table = read_table(saved("t,ia,note\n0,1,\n1,,oops\n"))
    assert table.column(1).tolist() == pytest.approx([1, math.nan], nan_ok=True)
    with pytest.raises(BadInput, match="line 3, column 'note': 'oops' is not a number"):
        table.column(2)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no rows"),
        ("t,ia\n", "no rows"),
        (b"PK\3\4 and so on", "workbook"),
        (bytes(range(256)), "not a text file"),
        ("t,ia\n0,1\n1,2\n2,3,4\n", "line 4: 3 cells under a header of 2"),
        ("t,ia\n0,1\n0,2\n", "line 3: the time does not rise"),
        ("t,ia\n0,1\n2,2\n1,2\n", "line 4: the time does not rise, but goes back"),
        ("t (ms),ia\nNaN,1.5\n1,2\n2,1\n", "line 2: the time is missing"),
        ("x,y\n1,1\n-1,-2\n1,2\n", "no column of times"),
        ('"FID","0000"\n1,2\n', "SEL event report.*export it as COMTRADE"),
        ("t,ia\n#REF!,1.5\n1,2\n", "line 2, column 't': '#REF!' is not a number"),
        ("t,ia\n0,1\n,2\n2,1\n", "line 3: the time is missing"),
        ("t;ia\n0,5;1,5\n1.234;2,5\n", "line 3.*decimal mark or a thousands separator"),
        ("t,f\n8/9/2019 23:59:59,1\n8/10/2019 0:00:00,1\n", "line 3.*write dates as"),
        ("0" + ",1" * 10_001, "limit of 10000 columns"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_bad_table_is_refused_with_its_cause(saved, content, cause):
    with pytest.raises(BadInput, match=cause):
        read_table(saved(content)).times_s()


def test_what_is_no_file_is_named(tmp_path):
    with pytest.raises(BadInput, match=r"cannot read .*absent"):
        read_text(tmp_path / "absent")
    with pytest.raises(BadInput, match="is a folder"):
        read_text(tmp_path)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    tracemalloc.start()
    with pytest.raises(BadInput, match="limit of 500 MB"):
        read_text(tmp_path / "huge")
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak_bytes < 1e6


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    rows=st.lists(st.tuples(*[st.floats(-1e9, 1e9)] * 3), min_size=1, max_size=5),
    form=st.sampled_from([",.", ";.", ";,", "\t.", "\t,"]),
    encoding=st.sampled_from(UNICODE),
)
def test_any_numbers_come_back_exactly(saved, rows, form, encoding):
    separator, mark = form
    lines = [separator.join(map(repr, row)).replace(".", mark) for row in rows]
    table = read_table(saved("\r\n".join([separator.join("txy"), *lines]), encoding))
    assert np.array_equal(table.values, rows)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.text('0123456789,;.:-/" \t\n#eT', max_size=60))
def test_any_text_is_a_table_or_is_refused(saved, text):
    try:
        times_s = read_table(saved("t,x\n" + text)).times_s()
    except BadInput as error:
        assert "file.csv" in str(error)
    else:
        assert times_s[0] == 0
        assert np.all(np.diff(times_s) >= 0)
