import pytest

from tieline_gateware.errors import BadInput
from tieline_sim.plant.frequency import read_frequency


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "log.csv").write_text(text)
        return [column.tolist() for column in read_frequency(tmp_path / "log.csv")]

    return read


@pytest.mark.parametrize(
    "text",
    [
        "t_s,hz\n10,50.013\n12,49.9\n",
        "# Source: a log\nutc,f\n2019-08-09T15:51:59Z,50.013\n2019-08-09T15:52:01Z,49.9\n",
        "Zeit;Frequenz\n0;50,013\n1;\n2;49,900\n",
        "time,volts,Frequency (Hz)\n0,230,50.013\n2,231,49.9\n",
        "hz,time\n50.013,10\n49.9,12\n",
        ",time (min),f\n0,0,50.013\n1,0.0333333333333333333,49.9\n",
        "t,hz\n0,50.013\n2,49.8\n2,49.9\n",
    ],
)
def test_times_start_at_zero(read, text):
    assert read(text) == [[0, 2], [50.013, 49.9]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t,hz\n0,50\n1,50013\n", "line 3: 50013 Hz"),
        ("t,north,south\n0,50,50\n", "which of north, south"),
        ("t,volts,hz\n0,230,\n", "empty"),
    ],
)
def test_refusals(read, text, cause):
    with pytest.raises(BadInput, match=cause):
        read(text)
