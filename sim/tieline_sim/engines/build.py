"""Compiles the harness around a `Terminal`, which is elaborated only if a source has changed."""

import gc
import json
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args

from amaranth.hdl import UnusedElaboratable

from tieline_gateware.datapath.state import Reading
from tieline_gateware.errors import BadInput
from tieline_gateware.pins import Config

from ..toolchain import cached, compile_native, gateware_digest

Engine = Literal["rtl", "fast"]

_T = TypeVar("_T")
_FOLDER = Path(__file__).parent


def compile_terminal(config: Config, waves: bool = False, engine: Engine = "rtl") -> Path:
    """The harness's shared library.

    For `waves` the Verilog is compiled just as Amaranth emits it, and runs at half the speed.
    """
    if engine not in get_args(Engine):
        raise BadInput(f"the engine must be rtl or fast, not {engine!r}")
    if waves and engine == "fast":
        raise BadInput("the fast engine has no signals to dump: use the rtl engine for waves")
    own = _FOLDER / engine
    makers = [path.read_bytes() for path in [_FOLDER / "flags.py", *sorted(own.glob("*.py"))]]
    key: list[str | bytes] = [gateware_digest(), repr(config), repr(waves), *makers]
    sources = [_FOLDER / "harness.cpp", *sorted([*_FOLDER.glob("*.h"), *own.glob("*.h")])]
    if engine == "fast":
        headers = cached("headers", key, lambda folder: _write_headers(config, folder))
        return compile_native("fast", [*sources, *sorted(headers.iterdir())], quick=["program.cpp"])

    from .rtl.verilator import compile_library

    design = cached("verilog", key, lambda folder: _write_verilog(config, waves, folder))
    verilog = (design / "fixture.v").read_text(encoding="utf-8")
    options = ["--savable", "--trace-vcd"] if waves else ["--savable"]
    return compile_library(verilog, "fixture", sources, options)


def program_sizes(config: Config) -> dict[str, int]:
    """How many `steps` there are, of how many `step_bits`, and `temporaries` and `constants`."""

    def write(folder: Path) -> None:
        schedule = _look_at(config, lambda terminal: terminal.datapath.schedule)
        sizes = {"steps": len(schedule.words), "step_bits": schedule.layout.size}
        sizes |= {"constants": len(schedule.constants)}
        sizes |= {"temporaries": len(schedule.table) - len(schedule.constants)}
        (folder / "sizes.json").write_text(json.dumps(sizes))

    folder = cached("sizes", [gateware_digest(), repr(config)], write)
    return dict(json.loads((folder / "sizes.json").read_text()))


def program_variables(config: Config) -> dict[str, Reading]:
    """Each variable that can be watched, by its name."""
    return _look_at(config, lambda terminal: terminal.variables)


def _write_verilog(config: Config, waves: bool, folder: Path) -> None:
    from tieline_gateware.terminal import Terminal

    from .rtl.fixture import Fixture
    from .rtl.regroup import emit_fast_verilog
    from .rtl.verilator import emit_verilog

    verilog = (emit_verilog if waves else emit_fast_verilog)(Fixture(Terminal(config)), "fixture")
    (folder / "fixture.v").write_text(verilog, encoding="utf-8")


def _write_headers(config: Config, folder: Path) -> None:
    from .fast.headers import generate

    _look_at(config, lambda terminal: generate(terminal, folder))


def _look_at(config: Config, look: Callable[[Any], _T]) -> _T:
    """Make a `Terminal` that is never elaborated, without Amaranth's warning of that."""
    from tieline_gateware.terminal import Terminal

    with warnings.catch_warnings(action="ignore", category=UnusedElaboratable):
        found = look(Terminal(config))
        gc.collect()
    return found
