import ctypes
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tieline_gateware.errors import Unavailable
from tieline_sim.engines.rtl.verilator import compile_library
from tieline_sim.toolchain import cached, find_compiler


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("TIELINE_CACHE", str(tmp_path / "a cache"))
    return tmp_path / "a cache"


def test_two_runs_at_once_make_an_entry_once_and_see_it_whole():
    made = []

    def make(folder):
        made.append(folder)
        time.sleep(0.1)
        (folder / "done").touch()

    with ThreadPoolExecutor() as pool:
        whole = pool.map(lambda key: (cached("thing", [key], make) / "done").exists(), "aab")
    assert list(whole) == [True] * 3
    assert len(made) == 2


def test_a_failure_leaves_nothing_behind(cache):
    def fail(folder):
        (folder / "half").touch()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cached("thing", ["a"], fail)
    assert not list(cache.rglob("half"))


def test_a_cache_that_cannot_be_made_says_what_to_set(cache):
    cache.touch()
    with pytest.raises(Unavailable, match="TIELINE_CACHE"):
        cached("thing", ["a"], print)


def test_a_missing_compiler_gets_one_line(monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("CXX", raising=False)
    with pytest.raises(Unavailable, match=r"^[^\n]*C\+\+ compiler[^\n]*$"):
        find_compiler()


def test_a_library_builds_in_a_folder_with_a_space_and_then_needs_no_compiler(
    tmp_path, monkeypatch
):
    verilog = "module twice(input [7:0] i, output [7:0] o); assign o = 2 * i; endmodule"
    driver = tmp_path / "the driver.cpp"
    driver.write_text(
        '#include "Vtwice.h"\nextern "C" __attribute__((visibility("default")))\n'
        "int twice(int i) { Vtwice top; top.i = i; top.eval(); return top.o; }\n"
    )
    library = compile_library(verilog, "twice", [driver])
    assert ctypes.CDLL(str(library)).twice(21) == 42
    monkeypatch.setenv("CXX", "no-such-compiler")
    assert compile_library(verilog, "twice", [driver]) == library
