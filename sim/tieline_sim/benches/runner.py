"""Runs a module of cocotb tests on a component, under Verilator.

cocotb's own build step makes every signal public and compiles Verilator's library afresh for each
design, which is slow twice over. Here only the ports are public, and both parts are cached.
"""

import subprocess
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path

from amaranth.lib import wiring
from cocotb_tools import config
from cocotb_tools.check_results import get_results
from cocotb_tools.runner import get_runner

from tieline_gateware.errors import CheckFailed, Unavailable

from ..engines.rtl.regroup import emit_fast_verilog
from ..engines.rtl.verilator import emit_verilog, tool_environment
from ..toolchain import cached, find_compiler

_TOP = "top"
_PUBLIC_PORTS = f'`verilator_config\npublic_flat_rw -module "{_TOP}" -port "*"\n'
_VERILATE = (
    *("verilator_bin", "--cc", "--vpi", "-O3", "--no-timing", "--timescale", "1ns/1ps"),
    *("-fno-table", "-fno-case", "-fno-split"),
    *("-Wno-fatal", "-Wno-lint", "-Wno-style", "--Mdir", ".", "--top-module", _TOP),
)
_RUNTIME = ("verilated", "verilated_threads", "verilated_dpi", "verilated_vpi", "verilated_vcd_c")


def run_bench(
    module: str,
    design: wiring.Component,
    folder: Path,
    *,
    parameters: Mapping[str, object] | None = None,
    only: str | None = None,
    waves: bool = False,
) -> None:
    """Run the cocotb tests of `module`, and raise `CheckFailed` unless some ran and all passed.

    The bench sees the ports of `design` with `__` for each dot, as in `dut.pins__tx`, and `clk` and
    `rst` for its `sync` domain. It drives the clocks itself, to a precision of 1 ps. `parameters`
    reach it as `cocotb.plusargs`, and `only` is a regular expression that chooses tests by name.
    Results go to `folder`, with `dump.vcd` if `waves` is set.
    """
    emit = emit_verilog if waves else emit_fast_verilog
    results = folder.resolve() / "results.xml"
    try:
        get_runner("verilator").test(
            test_module=module,
            hdl_toplevel=_TOP,
            hdl_toplevel_lang="verilog",
            build_dir=_build(emit(design, _TOP), waves),
            test_dir=folder,
            results_xml=str(results),
            plusargs=[f"+{name}={value}" for name, value in (parameters or {}).items()],
            test_filter=only,
            seed=0,
            waves=waves,
        )
        ran, failed = get_results(results)
    except (SystemExit, RuntimeError) as error:
        raise CheckFailed(f"the bench {module} failed: see its log") from error
    if failed or not ran:
        raise CheckFailed(f"the bench {module} ran {ran} tests, and {failed} failed")


def _build(verilog: str, waves: bool) -> Path:
    """The folder of the program that simulates this design."""
    include = Path(_run("verilator_bin", "--getenv", "VERILATOR_ROOT").strip(), "include")
    compiler = [*find_compiler(), "-std=c++17", "-pthread", "-w", "-I."]
    compiler += [f"-I{include}", f"-I{include / 'vltstd'}"]
    tools = [_run("verilator_bin", "--version"), *compiler, *_RUNTIME]
    tracing = f"-DVM_TRACE={int(waves)}"

    def make_runtime(folder: Path) -> None:
        _gather(folder / "runtime.cc", [include / f"{name}.cpp" for name in _RUNTIME])
        _run(*compiler, "-O1", "-c", "runtime.cc", folder=folder)

    def make_program(folder: Path) -> None:
        (folder / "design.v").write_text(verilog, encoding="utf-8")
        (folder / "ports.vlt").write_text(_PUBLIC_PORTS, encoding="utf-8")
        _run(*_VERILATE, *["--trace-vcd"] * waves, "ports.vlt", "design.v", folder=folder)
        main = config.share_dir / "lib" / "verilator" / "verilator.cpp"
        once = sorted(folder.glob("*__Slow*.cpp"))  # fills the RAMs, and needs no optimising
        _gather(folder / "once.cc", once)
        _gather(folder / "bench.cc", [*sorted({*folder.glob("*.cpp")} - {*once}), main])
        _run(*compiler, tracing, "-c", "once.cc", folder=folder)
        runtime = cached("bench-runtime", tools, make_runtime) / "runtime.o"
        _run(
            *(*compiler, tracing, "-O1", "bench.cc", "once.o", str(runtime), "-o", _TOP),
            *(f"-L{config.libs_dir}", f"-Wl,-rpath,{config.libs_dir}", "-lcocotbvpi_verilator"),
            folder=folder,
        )

    key = [verilog, tracing, *_VERILATE, str(config.libs_dir), metadata.version("cocotb"), *tools]
    return cached("bench", key, make_program)


def _gather(unit: Path, sources: list[Path]) -> None:
    """One unit reads Verilator's headers once."""
    unit.write_text("".join(f'#include "{source}"\n' for source in sources), encoding="utf-8")


def _run(*command: str, folder: Path | None = None) -> str:
    done = subprocess.run(
        command, cwd=folder, env=tool_environment(), capture_output=True, text=True, check=False
    )
    if done.returncode:
        raise Unavailable(f"{command[0]} failed:\n{done.stderr.strip()}")
    return done.stdout
